"""How each model's time grows at ten times the sites, beside how its work does."""

import functools

import numpy as np
import pandas as pd
import xarray as xr
from timing import processor, race, ratio

import gpu_engine as ge


def colonies(sites):
    names = [f"colony {k}" for k in range(sites)]
    census = xr.Dataset(
        {"pairs": (("site", "year"), np.full((sites, 1), 200))}, {"site": names, "year": [2000]}
    )
    routes = pd.DataFrame(0.05 * (1 - np.eye(sites)) / (sites - 1), names, names)
    rates = {"productivity": 1, "juvenile_survival": 0.7, "adult_survival": 0.83}
    return ge.model("age-structured", census=census, dispersal=routes, **rates)


# The model at a number of sites, the smaller number, and how many times the work ten times is.
CASES = {
    "age-structured, every route open": (colonies, 10, "10 to 100"),
    "site-fidelity": (lambda sites: ge.model("site-fidelity", sites=sites), 20, "10"),
    "sociable, the same birds": (lambda sites: ge.model("sociable", sites=sites), 5, "10"),
}


def run(model):
    return ge.simulate(model, 1024, backend="cpu", threads=1).attrs["replicates"]


if __name__ == "__main__":
    print(f"50 years, one thread of {processor()}")
    for name, (make, sites, work) in CASES.items():
        runs = {count: functools.partial(run, make(count)) for count in (sites, 10 * sites)}
        race(runs, 1)  # compiles
        times = ratio(race(runs, 3), sites, 10 * sites)
        print(f"{name}, {sites} to {10 * sites} sites: time × {times}; work × {work}")
