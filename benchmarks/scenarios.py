"""What scenarios cost, and what pairing their draws gains.

python benchmarks/scenarios.py
"""

import functools

from timing import processor, race, ratio

import gpu_engine as ge

REPLICATES = 30_000


def run(model):
    ge.simulate(model, REPLICATES, backend="cpu", threads=1)
    return REPLICATES


def width(result):
    low, high = result.size_ratio_quantiles.sel(quantile=[0.025, 0.975]).values[1]
    return high - low


if __name__ == "__main__":
    print(processor())
    for name in ("wind-farm", "storm", "bird-island", "coquet"):
        study = ge.read_study(name)
        paired, unpaired = (
            ge.compare(study.model, paired=choice, backend="cpu", **study.compare)
            for choice in (True, False)
        )
        errors = (unpaired.size_ratio_se[1] / paired.size_ratio_se[1]).item()
        print(f"{name}, unpaired / paired: 95% of ratios {width(unpaired) / width(paired):.1f}, "
              f"error of their median {errors:.1f}")  # fmt: skip
    for name in ("tern", "age-structured"):
        farm = ge.model(name, scenarios={"farm": {"remove_birds": 4}}, farm=1)
        runs = {
            "plain": functools.partial(run, ge.model(name)),
            "farm": functools.partial(run, farm),
        }
        race(runs, 1)
        print(f"{name}, speed with a scenario / without:", ratio(race(runs, 11), "farm", "plain"))
