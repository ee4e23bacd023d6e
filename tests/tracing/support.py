"""Makes small models, and runs any model's functions in a plain loop that knows no tracer."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np

import gpu_engine as ge
from tests.support import census

EXAMPLES = Path(__file__).parents[2] / "examples"
COUNTS = census([[100], [200], [400]]).assign(room=("site", [300.0, 500.0, 900.0]))


def from_counts(p, sites):
    return {"pairs": sites.pairs}


def made(step, start=from_counts, measures=(), counts=COUNTS, scenarios=None, **defaults):
    parameters = [ge.Parameter(k, x, -1e9, 1e9, "", k) for k, x in defaults.items()]
    ge.register_model(
        "own", start=start, step=step, measures=measures, census=counts, parameters=parameters
    )
    return ge.model("own", scenarios=scenarios)


def paths(model, backend="reference", replicates=1, years=3):
    """By replicate, year and site."""
    return ge.simulate(model, replicates, years, backend=backend, keep="trajectories").pairs.values


def plain_loop(start, step, model, replicates, years, seed=5):
    """Each replicate's last state."""
    counts, rng = model.census, np.random.default_rng(seed)
    p, first = SimpleNamespace(**model.parameters), counts.pairs.values[:, 0]
    sites = SimpleNamespace(count=len(first), pairs=first.astype(int))
    vars(sites).update({k: x.values for k, x in counts.data_vars.items() if k != "pairs"})
    if "latitude" in counts:
        up, round_ = np.radians([counts.latitude, counts.longitude])
        points = np.c_[np.cos(up) * np.cos(round_), np.cos(up) * np.sin(round_), np.sin(up)]
        chords = np.linalg.norm(points[:, None] - points, axis=-1)
        sites.distance = 2 * 6371 * np.arcsin(chords / 2)
    for _ in range(replicates):
        now = start(p, sites)
        for year in range(years):
            now = step(SimpleNamespace(**now), p, sites, year, rng)
        yield SimpleNamespace(**now)
