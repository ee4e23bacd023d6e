"""One colony with an Allee effect, crowding or a predator, whose states are known exactly."""

from pathlib import Path

import numpy as np

import gpu_engine as ge
from tests.support import census

DEFAULTS = {"unit": 1e6, "fecundity": 0, "allee": 0, "crowding": 0, "predation": 0, "drift": 0}


def log_growth(x, p):
    p = DEFAULTS | p
    births = p["fecundity"] * x / (x + p["allee"] + 1e-12) / (1 + x)
    return births - p["crowding"] * x - p["predation"] * x / (1 + x * x) + p["drift"]


class Map:
    def __init__(self, parameters, inputs, replicates, years, rng):
        self.p, self.rng = parameters, rng
        self.pairs = np.tile(inputs["counts"], (replicates, 1))
        self.capped = np.zeros(replicates, bool)

    def step(self):
        mean = self.pairs * np.exp(log_growth(self.pairs / self.p["unit"], self.p))
        self.pairs = np.minimum(self.rng.poisson(mean), 2**24)

    def measures(self):
        return {}


def map_model(**settings):
    ge.register_model(
        "map",
        parameters=[ge.Parameter(k, float(x), -10, 1e7, "", k) for k, x in DEFAULTS.items()],
        census=census([[round(settings.get("unit", DEFAULTS["unit"]))]]),
        inputs={"counts": lambda counts: counts["pairs"].isel(year=0)},
        kernel=Path(__file__).with_suffix(".cu"),
        reference=Map,
    )
    return ge.model("map", **settings)
