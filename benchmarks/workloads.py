"""The paths that people really use, each as a share of the speed of plain `tern`.

python benchmarks/workloads.py [--rounds N]
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from timing import processor, race, ratio

import gpu_engine as ge

REPLICATES = 200_000
ERRORS = {
    "adult_survival_sd": 0.03,
    "adult_fidelity_sd": 0.05,
    "productivity_sd": 0.2,
    "juvenile_survival_sd": 0.05,
}
SHOCKS = {"shock_sd": 0.05, "colony_shock_sd": 0.2, "spell_sd": 0.02, "colony_trend_sd": 0.03}
GRID = {"adult_survival": np.linspace(0.7, 0.9, 100), "productivity": np.linspace(0.6, 1.6, 60)}


def with_scenario(**action):
    return ge.model(scenarios={"impact": action}, impact=1)


def main(rounds, folder):
    doubt = np.random.default_rng(1).normal(1, 0.002, (2, 1000))
    draws = {"adult_survival_factor": doubt[0], "productivity_factor": doubt[1]}
    models = {
        "plain": ge.model(),
        "errors on four rates": ge.model(**ERRORS),
        "errors on all five, partly common": ge.model(
            **ERRORS, juvenile_fidelity_sd=0.05, common_variance_share=0.4
        ),
        "a scenario that removes birds": with_scenario(remove_birds=5),
        "a scenario that lowers survival": with_scenario(rate="adult_survival", multiply=0.995),
        "a scenario that closes a site": with_scenario(close="disperse", sites=["Bird Island"]),
        "draws": ge.model(draws=draws),
        "draws, shocks and spells, as when calibrated": ge.model(draws=draws, **SHOCKS),
    }

    def simulate(model):
        return lambda: ge.simulate(model, REPLICATES, backend="cpu").attrs["replicates"]

    def scan():
        store = Path(tempfile.mkdtemp(dir=folder), "scan.zarr")
        return ge.scan(models["plain"], GRID, 128, backend="cpu", store=store).finished.size * 128

    for model in models.values():
        ge.simulate(model, 1, backend="cpu")  # compiles
    runs = {name: simulate(model) for name, model in models.items()}
    rates = race({"a stored scan of 128 a point": scan, **runs}, rounds)
    print(f"plain: {np.median(rates['plain']):,.0f} replicates a second on {processor()}")
    for name in rates:
        print(f"{name}:", ratio(rates, name, "plain"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    with tempfile.TemporaryDirectory() as scratch:
        main(parser.parse_args().rounds, scratch)
