"""A checked request: the model, how much to run, and which variables to keep."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_engine.core.arrays import Array
from gpu_engine.core.errors import InputError, require_known
from gpu_engine.core.limits import LARGEST_SEED, MOST_REPLICATES, MOST_YEARS, whole_number
from gpu_engine.engine.backends.job import Job
from gpu_engine.engine.backends.layout import Layout, Request
from gpu_engine.engine.statistics import QUANTILES, storage_for
from gpu_engine.models.counting import is_counted
from gpu_engine.models.draws import Draws
from gpu_engine.models.model import Model, require_model
from gpu_engine.models.variables import COUNTED, KEEP_LEVELS, Variable, catalogue

Coordinate = tuple[str, Array, dict[str, str]]


@dataclass(frozen=True)
class Plan:
    model: Model
    replicates: int
    years: int
    seed: int
    variables: tuple[Variable, ...]
    kept_censuses: tuple[int, ...]
    first_year: int
    in_scan: bool = False

    def keeping_years(self, years: Sequence[int] | str | None) -> "Plan":
        if years is None:
            return self
        first, last = self.first_year, self.first_year + self.years
        listed = [years] if isinstance(years, str | int) else list(years)
        kept = {
            whole_number("A year to keep", last if year == "last" else year, first, last)
            for year in listed or [None]
        }
        return replace(self, kept_censuses=tuple(sorted(year - first for year in kept)))

    @cached_property
    def coords(self) -> dict[str, Coordinate]:
        """The labels of the dimensions in use. Replicates are known by their position."""
        sites = self.model._setup.sites
        labels: dict[str, tuple[Array, dict[str, str]]] = {
            "year": (self.first_year + np.array(self.kept_censuses), {"long_name": "year"}),
            "site": (np.array(sites, dtype=object), {"long_name": "site"}),
            "quantile": (QUANTILES, {"long_name": "quantile over replicates"}),
        }
        sizes: dict[int | str, int] = {"sites": len(sites), "years": self.years}
        for frequency in self.model._definition.frequencies:
            long_name = f"{frequency.dimension.replace('_', ' ')} (the last class is open-ended)"
            labels[frequency.dimension] = (
                np.arange(int(sizes.get(frequency.last_class, frequency.last_class)) + 1),
                {"long_name": long_name, "units": frequency.units},
            )
        used = {dim for variable in self.variables for dim in variable.dims}
        return {dim: (dim, *label) for dim, label in labels.items() if dim in used}

    def shape(self, dims: Sequence[str]) -> tuple[int, ...]:
        return tuple(self.replicates if d == "replicate" else len(self.coords[d][1]) for d in dims)

    def dtype(self, variable: Variable) -> np.dtype[Any]:
        if self.in_scan:  # unfinished cells need NaN, and arrays by site are most of the size
            return np.dtype(np.float32 if "site" in variable.dims else np.float64)
        if variable.keep == "trajectories":
            return np.dtype(np.int32)
        return np.dtype(np.int64 if variable.statistic == "count" else np.float64)

    def bytes_per_point(self, variables: Sequence[Variable]) -> int:
        return sum(math.prod(self.shape(v.dims)) * self.dtype(v).itemsize for v in variables)

    @cached_property
    def job(self) -> Job:
        requests: dict[str, Request] = {}
        for variable in sorted(self.variables, key=lambda v: v.slot in ("pairs", "counted_pairs")):
            storage = storage_for(variable.statistic, self.replicates)
            if variable.slot in requests:
                storage |= requests[variable.slot].storage
            rows = math.prod(self.shape(variable.row_dims))
            requests[variable.slot] = Request(rows, variable.scale, storage)
        model = self.model
        return Job(
            model._definition,
            model._setup,
            self.years,
            self.seed,
            self.kept_censuses,
            Layout(requests),
            Draws.of(model._definition, model._data),
        )


def make_plan(
    model: Model,
    replicates: int,
    years: int,
    seed: int,
    keep: str = "summary",
    variables: Sequence[str] | None = None,
) -> Plan:
    require_model(model)
    require_known("keep level", keep, KEEP_LEVELS)
    years = whole_number("years", years, 1, MOST_YEARS)
    if model.parameters.get("burn_in", 0) >= years:
        raise InputError(f"burn_in is part of the {years} years run, so it must be fewer.")
    known = catalogue(model._definition)
    if variables is None:
        levels = KEEP_LEVELS[: KEEP_LEVELS.index(keep) + 1]
        left_out = () if is_counted(model._definition, model.parameters) else COUNTED
        variables = [name for name, v in known.items() if v.keep in levels and v not in left_out]
    variables = [variables] if isinstance(variables, str) else variables
    for name in variables:
        require_known("variable", name, known)
    wanted = {*variables, "capped_replicates"}  # the warning needs it
    return Plan(
        model=model,
        replicates=whole_number("replicates", replicates, 1, MOST_REPLICATES),
        years=years,
        seed=whole_number("seed", seed, 0, LARGEST_SEED),
        variables=tuple(variable for name, variable in known.items() if name in wanted),
        kept_censuses=tuple(range(years + 1)),
        first_year=int(model.parameters.get("start_year") or 0),
    )
