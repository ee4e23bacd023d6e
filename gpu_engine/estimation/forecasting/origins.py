"""A model as it would have been set up in some earlier year, the origin of a forecast."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from gpu_engine.core.arrays import Array
from gpu_engine.data.site_history import filled_counts
from gpu_engine.engine.plan import Plan, make_plan
from gpu_engine.engine.runner import Runner
from gpu_engine.models.definition import Data, Values
from gpu_engine.models.model import Model, build
from gpu_engine.models.start_year import UncountedStartWarning


def remade(model: Model, changes: Values, data: Data | None = None) -> Model:
    """With other values or data. Gaps in a year that the user did not choose need no warning."""
    with warnings.catch_warnings(action="ignore", category=UncountedStartWarning):
        values = {**model.parameters, **changes}
        return build(model._definition, model.preset, values, data or model._data)


@dataclass(frozen=True)
class Origin:
    model: Model  # its census ends at the origin
    first_year: int  # of a run: the origin, unless the model cannot start from counts

    @classmethod
    def at(cls, model: Model, year: int, restarts: bool = True) -> "Origin":
        census = model._data.require_census().up_to(year)
        start = {"start_year": year} if restarts else {}
        known = remade(model, start, replace(model._data, census=census))
        return cls(known, year if restarts else census.years[0])

    def plan(self, variable: str, years: list[int], replicates: int, seed: int) -> Plan:
        """Keeps one variable in some calendar years."""
        length = max(max(years) - self.first_year, self.model.parameters.get("burn_in", 0) + 1)
        plan = make_plan(self.model, replicates, length, seed, variables=[variable])
        return replace(plan, kept_censuses=tuple(year - self.first_year for year in years))


def own_seed(seed: int, *purpose: int) -> int:
    """Draws that are independent of those for any other purpose."""
    sequence = np.random.SeedSequence(seed, spawn_key=[part % 2**32 for part in purpose])
    return int(sequence.generate_state(1, np.uint64)[0])


def can_restart(model: Model, runner: Runner) -> bool:
    """Whether the model starts from the counts of the year that it is told to. Two made-up censuses
    are tried, since a start of the model's own might happen to resemble one."""
    census = model._data.require_census()

    def starts_from(pairs: Array) -> bool:
        other = remade(model, {}, replace(model._data, census=replace(census, pairs=pairs)))
        origin = Origin.at(other, census.counted_years[-1])
        plan = origin.plan("mean_pairs", [origin.first_year], 64, 0)
        start = replace(runner, plan=plan, progress=None).run(origin.model._row[None])["mean_pairs"]
        counts = filled_counts(origin.model._data.require_census())[:, -1]
        return bool(np.allclose(start[0, 0], counts, rtol=0.1, atol=1))

    if model._definition.has_unexplained_change:
        return True
    return starts_from(census.pairs // 2 + 30) and starts_from(census.pairs // 4 + 10)
