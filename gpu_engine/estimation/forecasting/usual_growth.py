"""How fast a model's own rates make the population grow, measured by running it."""

from dataclasses import replace

import numpy as np

from cpu_reference.unexplained import SIZES
from gpu_engine.core.arrays import Array
from gpu_engine.engine.runner import Runner
from gpu_engine.estimation.forecasting.origins import Origin, own_seed, remade
from gpu_engine.models import unexplained
from gpu_engine.models.design import Columns, table_for
from gpu_engine.models.model import Model

STARTS, YEARS, REPLICATES = 3, 10, 16


class UsualGrowth:
    """In logs a year, with no shocks, spells or trends, from a few years across the census."""

    def __init__(self, model: Model, runner: Runner, seed: int) -> None:
        counted = model._data.require_census().counted_years
        plain = remade(model, unexplained.OFF)
        self._runners = []
        for place in range(STARTS):
            year = counted[(place + 1) * len(counted) // (STARTS + 1)]
            plan = Origin.at(plain, year).plan(
                "pairs", [year, year + YEARS], REPLICATES, own_seed(seed, 1, place)
            )
            self._runners.append(replace(runner, plan=plan, progress=None))

    def of(self, columns: Columns) -> Array:
        size = len(next(iter(columns.values())))
        rates = {**columns, **dict.fromkeys(SIZES, np.zeros(size))}
        totals = np.array(
            [
                own.run(table_for(own.plan.model, rates))["pairs"].sum(axis=-1)
                for own in self._runners
            ]
        )
        growth: Array = np.diff(np.log1p(totals))[..., 0].mean(axis=(0, 2)) / YEARS
        return growth
