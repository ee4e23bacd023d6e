"""A model of your own: `colony scan examples/ricker.py --vary growth=0:3:31`."""

import numpy as np
import xarray as xr

import gpu_engine as ge


def start(p, sites):
    return {"pairs": sites.pairs, "crashes": 0}


def step(now, p, sites, year, rng):
    pairs = rng.poisson(now.pairs * np.exp(p.growth * (1 - now.pairs / p.capacity)))
    return {"pairs": pairs, "crashes": now.crashes + (pairs < now.pairs / 2).sum()}


def measures(now, p, sites):
    return {"crashes": now.crashes}


ge.register_model(
    "ricker",
    summary="Separate colonies with Ricker growth",
    start=start,
    step=step,
    measures=measures,
    census=xr.Dataset(
        {"pairs": (("site", "year"), [[20], [60]])}, {"site": ["North", "South"], "year": [2000]}
    ),
    parameters=[
        ge.Parameter("growth", 2.2, 0, 5, "per year", "Log growth when rare", headline=True),
        ge.Parameter("capacity", 100.0, 1, 1e6, "pairs", "Size of no growth", headline=True),
    ],
)
