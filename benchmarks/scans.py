"""Times scans written to zarr beside `simulate`, and weighs an adaptive map against a dense grid.

python benchmarks/scans.py [--rounds N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from timing import processor, race, ratio

import gpu_engine as ge

SURVIVAL, PRODUCTIVITY = (0.7, 0.9), (0.6, 1.6)


def grid(survivals, productivities):
    return {
        "adult_survival": np.linspace(*SURVIVAL, survivals),
        "productivity": np.linspace(*PRODUCTIVITY, productivities),
    }


def throughput(model, rounds, folder):
    def scan(vary, replicates, **narrowing):
        def run():
            store = Path(tempfile.mkdtemp(dir=folder), "scan.zarr")
            result = ge.scan(model, vary, replicates, backend="cpu", store=store, **narrowing)
            return result.finished.size * replicates

        return run

    run = ge.simulate(model, 1, backend="cpu")  # also compiles
    not_by_site = [name for name, variable in run.items() if "site" not in variable.dims]
    scans = {
        "100 x 100 x 100": scan(grid(100, 100), 100),
        "100,000 x 16": scan(grid(400, 250), 16),
        "100,000 x 16, last year only": scan(grid(400, 250), 16, keep_years="last"),
        "100,000 x 16, nothing by site": scan(grid(400, 250), 16, variables=not_by_site),
    }

    def simulate():
        return ge.simulate(model, 1_000_000, backend="cpu").attrs["replicates"]

    rates = race({"simulate": simulate, **scans}, rounds)
    print(f"simulate: {np.median(rates['simulate']):,.0f} replicates a second")
    for name in scans:
        print(f"{name} / simulate:", ratio(rates, name, "simulate"))


def adaptive_map(model):
    vary = grid(100, 100)
    dense = ge.scan(model, vary, 100, backend="cpu", variables=["decline_probability"])
    across = {"productivity": vary["productivity"]}
    traced = ge.tipping_map(
        model, "adult_survival", SURVIVAL, across, replicates=128, backend="cpu"
    )

    declining = (dense.decline_probability > 0.5).sum("adult_survival").values
    inside = (declining > 0) & (declining < 100)
    cell = np.diff(vary["adult_survival"]).mean()
    boundary = SURVIVAL[0] + (declining - 0.5) * cell
    gaps = np.abs(traced.value.values - boundary)[inside] / cell
    print(
        f"adaptive map: at most {gaps.max():.2f} cells from the dense boundary in {inside.sum()} "
        f"columns, with {traced.attrs['replicates_used'] / 1e6:.1%} of its replicates"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    print(f"tern, 50 years, on {processor()}")
    with tempfile.TemporaryDirectory() as scratch:
        throughput(ge.model("tern"), arguments.rounds, scratch)
    adaptive_map(ge.model("tern"))
