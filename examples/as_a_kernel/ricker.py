"""The model of ../ricker.py, written as a kernel and a reference."""

from pathlib import Path

import numpy as np
import xarray as xr

import gpu_engine as ge


class Ricker:
    def __init__(self, parameters, inputs, replicates, years, rng):
        self.p, self.rng = parameters, rng
        self.pairs = np.tile(inputs["first_counts"], (replicates, 1))
        self.capped = np.zeros(replicates, bool)
        self.crashes = np.zeros(replicates)

    def step(self):
        before = self.pairs
        after = self.rng.poisson(
            before * np.exp(self.p["growth"] * (1 - before / self.p["capacity"]))
        )
        self.capped |= (after > 2**24).any(axis=1)
        self.pairs = np.minimum(after, 2**24)
        self.crashes += (self.pairs < before / 2).sum(axis=1)

    def measures(self):
        return {"crashes": self.crashes}


ge.register_model(
    "ricker",
    summary="Separate colonies with Ricker growth",
    parameters=[
        ge.Parameter("growth", 2.2, 0, 5, "per year", "Log growth when rare", headline=True),
        ge.Parameter("capacity", 100.0, 1, 1e6, "pairs", "Size of no growth", headline=True),
    ],
    measures=[ge.Measure("crashes", "times that a colony halves", "events")],
    census=xr.Dataset(
        {"pairs": (("site", "year"), [[20], [60]])}, {"site": ["North", "South"], "year": [2000]}
    ),
    inputs={"first_counts": lambda census: census["pairs"].isel(year=0)},
    kernel=Path(__file__).with_suffix(".cu"),
    reference=Ricker,
)
