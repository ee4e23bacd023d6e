"""How fast a model's own rates make the population grow, measured by running it."""

import numpy as np

from cpu_reference.unexplained import SIZES
from gpu_engine.core import Array
from gpu_engine.engine import Execution
from gpu_engine.estimation.forecasting.origins import Origin, own_seed, remade
from gpu_engine.models import Columns, ModelSpec, unexplained

STARTS, YEARS, REPLICATES = 3, 10, 16


class UsualGrowth:
    """In logs a year, with no shocks, spells or trends, from a few years across the census."""

    def __init__(self, model: ModelSpec, execution: Execution, seed: int) -> None:
        counted = model.data.require_census().counted_years
        plain = remade(model, unexplained.OFF)
        self._execution, self._plans = execution, []
        for place in range(STARTS):
            year = counted[(place + 1) * len(counted) // (STARTS + 1)]
            plan = Origin.at(plain, year).plan(
                "pairs", [year, year + YEARS], REPLICATES, own_seed(seed, 1, place)
            )
            self._plans.append(plan)

    def of(self, columns: Columns, streams: Array) -> Array:
        rates = {**columns, **dict.fromkeys(SIZES, np.zeros(len(streams)))}
        runs = (
            self._execution.evaluate(own, own.model.table(rates), streams=streams)
            for own in self._plans
        )
        totals = np.array([run["pairs"].sum(axis=-1) for run in runs])
        growth: Array = np.diff(np.log1p(totals))[..., 0].mean(axis=(0, 2)) / YEARS
        return growth
