"""What pairing the draws of a scenario and its baseline gains.

python benchmarks/scenarios.py
"""

from timing import processor

import gpu_engine as ge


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
