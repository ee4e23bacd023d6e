"""Colonies whose recruits settle near where they hatched. The figures are made up."""

import numpy as np

import gpu_engine as ge


def start(p, sites):
    return {"pairs": sites.pairs}


def step(now, p, sites, year, rng):
    nearness = np.exp(-sites.distance / p.reach)
    moves = nearness / nearness.sum(axis=1, keepdims=True)  # from each row to each column
    weather = rng.lognormal(-(p.weather_sd**2) / 2, p.weather_sd, size=sites.count)
    raised = now.pairs * p.recruits * weather / (1 + now.pairs / p.crowding)
    return {"pairs": rng.binomial(now.pairs, p.survival) + rng.poisson(raised @ moves)}


def measures(now, p, sites):
    return {"largest_share": now.pairs.max() / np.maximum(now.pairs.sum(), 1)}


ge.register_model(
    "spatial",
    summary="Recruits that disperse by distance",
    start=start,
    step=step,
    measures=measures,
    census=ge.model("tern").census,
    parameters=[
        ge.Parameter("recruits", 0.25, 0, 3, "per pair", "Recruits at best", headline=True),
        ge.Parameter("crowding", 600.0, 1, 1e6, "pairs", "Size that halves recruitment"),
        ge.Parameter("survival", 0.85, 0, 1, "probability", "Yearly survival", headline=True),
        ge.Parameter("reach", 30.0, 0.1, 1e4, "km", "Distance that cuts settling to 37%"),
        ge.Parameter("weather_sd", 0.3, 0, 2, "log", "Yearly variation in each site's breeding"),
    ],
)
