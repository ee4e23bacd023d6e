"""The variables that a result can hold."""

from dataclasses import dataclass, replace

from gpu_engine.models.definition import Measure, ModelDefinition

KEEP_LEVELS = ("summary", "replicates", "trajectories")
# Arguments of `model()`, and names that results and the kernel's structs already use.
RESERVED_NAMES = (
    *("name", "preset", "census", "scenarios", "year", "site", "quantile", "replicate", "point"),
    *("end", "finished", "backend_used"),
)

ENGINE_MEASURES = (
    Measure("final_total", "final total", "pairs"),
    Measure("lowest_total", "lowest total", "pairs"),
    Measure("highest_total", "highest total", "pairs"),
    Measure(
        "time_to_quasi_extinction",
        "time to quasi-extinction, counting never as the years run plus one",
        "years",
    ),
)


@dataclass(frozen=True)
class Variable:
    name: str
    slot: str
    statistic: str  # a key of statistics.STATISTICS
    row_dims: tuple[str, ...]
    long_name: str
    units: str
    scale: int = 1
    keep: str = "summary"

    @property
    def per_replicate(self) -> bool:
        return self.statistic == "values"

    @property
    def dims(self) -> tuple[str, ...]:
        leading = {"quantiles": ("quantile",), "values": ("replicate",)}
        return leading.get(self.statistic, ()) + self.row_dims

    @property
    def attrs(self) -> dict[str, str]:
        return {"long_name": self.long_name, "units": self.units}


# fmt: off
COUNTED = (
    Variable("counted_total", "counted_total", "quantiles", ("year",),
             "total that a count of every site would find", "pairs"),
    Variable("counted_pairs", "counted_pairs", "values", ("year", "site"),
             "pairs that a count would find", "pairs", keep="trajectories"),
)
# fmt: on


def _with_error(variable: Variable) -> list[Variable]:
    error = replace(
        variable,
        name=f"{variable.name}_se",
        statistic=f"{variable.statistic}_se",
        long_name=f"Monte Carlo standard error of {variable.long_name}",
    )
    return [variable, error]


def _chance(name: str, dims: tuple[str, ...], event: str) -> list[Variable]:
    return _with_error(Variable(name, name, "probability", dims, f"chance {event}", "probability"))


def _of_measure(measure: Measure) -> list[Variable]:
    name, long_name = measure.name, measure.long_name
    dims = ("site",) if measure.by_site else ()
    values = Variable(name, name, "values", dims, long_name, measure.units, measure.scale)
    mean_name = "expected_minimum_abundance" if name == "lowest_total" else f"mean_{name}"
    return [
        *_with_error(
            replace(values, name=mean_name, statistic="mean", long_name=f"mean {long_name}")
        ),
        replace(values, name=f"{name}_quantiles", statistic="quantiles"),
        replace(values, keep="replicates"),
    ]


def catalogue(definition: ModelDefinition) -> dict[str, Variable]:
    return {variable.name: variable for variable in list_variables(definition)}


def names_in_use(definition: ModelDefinition) -> set[str]:
    dimensions = (frequency.dimension for frequency in definition.frequencies)
    parameters = (parameter.name for parameter in definition.parameters)
    return {*RESERVED_NAMES, *definition.tables, *dimensions, *parameters, *catalogue(definition)}


def list_variables(definition: ModelDefinition) -> list[Variable]:
    by_year, by_site = ("year",), ("year", "site")
    return [
        *_with_error(Variable("mean_pairs", "pairs", "mean", by_site, "mean pairs", "pairs")),
        *_with_error(
            Variable("occupancy", "pairs", "positive", by_site, "occupancy", "probability")
        ),
        Variable("total_pairs", "total_pairs", "quantiles", by_year, "total pairs", "pairs"),
        *_with_error(
            Variable("mean_total_pairs", "total_pairs", "mean", by_year, "mean total", "pairs")
        ),
        *_chance("quasi_extinction", by_year, "of being below the threshold"),
        *_chance("quasi_extinction_ever", by_year, "of having been below the threshold"),
        *_chance("decline_probability", (), "of ending below the starting total"),
        *(v for measure in (*ENGINE_MEASURES, *definition.measures) for v in _of_measure(measure)),
        *(
            Variable(f.name, f.name, "shares", (f.dimension,), f.long_name, "fraction")
            for f in definition.frequencies
        ),
        Variable(
            "capped_replicates",
            "capped_replicates",
            "count",
            (),
            "replicates in which a colony was held at 2^24 pairs",
            "replicates",
        ),
        Variable("pairs", "pairs", "values", by_site, "pairs", "pairs", keep="trajectories"),
        *COUNTED * definition.has_count_error,
    ]
