"""A model with shared weather, a memory of who left, and a multinomial."""

import numpy as np

import gpu_engine as ge
from tests.support import census


def start(p, sites):
    return {"pairs": sites.pairs, "unrest": np.zeros(sites.count)}


def step(now, p, sites, year, rng):
    season = np.exp(rng.normal(-(p.spread**2) / 2, p.spread))
    vigour = now.pairs / (now.pairs + 15) / (1 + now.pairs / sites.room)
    birds = rng.binomial(now.pairs, p.survival) + rng.poisson(0.45 * season * vigour * now.pairs)
    going = rng.binomial(birds, np.minimum(0.03 + now.unrest**2 / (now.unrest**2 + 0.1), 0.6))
    pull = birds - going + 1
    pairs = birds - going + rng.multinomial(going.sum(), pull / pull.sum())
    return {"pairs": pairs, "unrest": np.where(birds > 0, going / np.maximum(birds, 1), 0)}


ge.register_model(
    "gulls",
    start=start,
    step=step,
    census=census([[300], [40], [0], [900]]).assign(room=("site", [200, 80, 50, 600])),
    parameters=[
        ge.Parameter("survival", 0.87, 0, 1, "probability", "Yearly survival"),
        ge.Parameter("spread", 0.25, 0, 2, "log", "Yearly variation in breeding"),
    ],
)
