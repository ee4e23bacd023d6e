"""How calibrated forecasts score against a random walk, on the bundled terns and on other counts.

python benchmarks/hindcasts.py [COUNTS.csv:FIRST_BREEDING:ADULT_SURVIVAL ...]

Other counts get the age-structured model, with one fledgling a pair and the juvenile survival that
holds the population steady, as `colony forecast` assumes. Nothing else differs between series.
"""

import sys
import time
from pathlib import Path

import numpy as np

import gpu_engine as ge


def own_model(argument):
    path, age, survival = argument.rsplit(":", 2)
    age, survival = int(age), float(survival)
    return Path(path).stem, ge.model(
        "age-structured",
        census=ge.read_census(path, absent="missing"),
        first_breeding=age,
        adult_survival=survival,
        productivity=1,
        juvenile_survival=(2 * (1 - survival)) ** (1 / age),
    )


def pooled(results, name):
    return sum(r[name].sum().item() for r in results) / sum(r[name].count().item() for r in results)


if __name__ == "__main__":
    print("| Series | Origins | Totals | Sites | Totals covered | Sites covered | Seconds |")
    results = []
    for name, model in [("terns", ge.model("tern")), *map(own_model, sys.argv[1:])]:
        began = time.perf_counter()
        results.append(skill := ge.hindcast(model))
        cells = (
            name,
            f"{skill.origin[0].item()} to {skill.origin[-1].item()}",
            *(f"{skill[k].item():.2f}" for k in ("total_ratio", "site_ratio")),
            *(f"{skill[k].item():.0%}" for k in ("total_coverage", "site_coverage")),
            f"{time.perf_counter() - began:.0f}",
        )
        print(f"| {' | '.join(cells)} |", flush=True)
    ratios = [r[k].item() for r in results for k in ("total_ratio", "site_ratio")]
    print(f"Geometric mean of the ratios: {np.exp(np.mean(np.log(ratios))):.2f}")
    print(f"Covered: {pooled(results, 'total_inside'):.0%} of the totals, "
          f"{pooled(results, 'site_inside'):.0%} of the sites")  # fmt: skip
