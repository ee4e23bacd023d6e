"""A model as it would have been set up in some earlier year, the origin of a forecast."""

import warnings
from dataclasses import dataclass, replace

import numpy as np

from gpu_engine.core import Array
from gpu_engine.data.site_history import filled_counts
from gpu_engine.engine import Execution, Plan, make_plan
from gpu_engine.models import Data, ModelSpec, Values, starting_in
from gpu_engine.models.start_year import UncountedStartWarning


def remade(model: ModelSpec, changes: Values, data: Data | None = None) -> ModelSpec:
    """With other values or data. Gaps in a year that the user did not choose need no warning."""
    with warnings.catch_warnings(action="ignore", category=UncountedStartWarning):
        return model.rebuilt(changes, data)


@dataclass(frozen=True)
class Origin:
    model: ModelSpec  # its census ends at the origin
    first_year: int  # of a run: the origin, unless the model cannot start from counts

    @classmethod
    def at(cls, model: ModelSpec, year: int, restarts: bool = True) -> "Origin":
        census = model.data.require_census().up_to(year)
        start = starting_in(year) if restarts else {}
        known = remade(model, start, replace(model.data, census=census))
        return cls(known, year if restarts else census.years[0])

    def plan(self, variable: str, years: list[int], replicates: int, seed: int) -> Plan:
        """Keeps one variable in some calendar years."""
        fewest = self.model.definition.calendar.fewest_years(self.model.parameters)
        length = max(max(years) - self.first_year, fewest)
        plan = make_plan(self.model, replicates, length, seed, variables=[variable])
        return replace(plan, kept_censuses=tuple(year - self.first_year for year in years))


def own_seed(seed: int, *purpose: int) -> int:
    """Draws that are independent of those for any other purpose."""
    sequence = np.random.SeedSequence(seed, spawn_key=[part % 2**32 for part in purpose])
    return int(sequence.generate_state(1, np.uint64)[0])


def can_restart(model: ModelSpec, execution: Execution) -> bool:
    """Whether the model starts from the counts of the year that it is told to. Two made-up censuses
    are tried, since a start of the model's own might happen to resemble one."""
    census = model.data.require_census()

    def starts_from(pairs: Array) -> bool:
        other = remade(model, {}, replace(model.data, census=replace(census, pairs=pairs)))
        origin = Origin.at(other, census.counted_years[-1])
        plan = origin.plan("mean_pairs", [origin.first_year], 64, 0)
        start = execution.evaluate(plan)["mean_pairs"]
        counts = filled_counts(origin.model.data.require_census())[:, -1]
        return bool(np.allclose(start[0, 0], counts, rtol=0.1, atol=1))

    if model.definition.has_unexplained_change or model.definition.starts_from_counts:
        return True
    return starts_from(census.pairs // 2 + 30) and starts_from(census.pairs // 4 + 10)
