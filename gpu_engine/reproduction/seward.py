"""Seward et al. (2019): sources and sinks, projected from the mean rates of its Table 1."""

from collections.abc import Iterator

import numpy as np

from gpu_engine.core import Array
from gpu_engine.models.model import model
from gpu_engine.present.drawing import BLUE, VERMILLION
from gpu_engine.reproduction.published_results import Bench, Claim, Finding, estimate, over, under

YEARS, REPLICATES = 24, 100_000
# Posterior means with their 95% intervals, by colony.
GROWTH_CLOSED = ((1.080, 1.074, 1.087), (1.036, 1.010, 1.062), (0.930, 0.908, 0.952))
PAIRS_CLOSED = ((2441, 2072, 2794), (253, 122, 417), (10, 5, 16))
PAIRS_OPEN = ((1538, 1466, 1611), (203, 181, 226), (103, 88, 118))
FITTED = "The paper's sizes are fitted to counts, with yearly rates that it does not print"


def _claim(mean: float, low: float, high: float) -> Claim:
    return Claim(f"{mean:,g} ({low:,g} to {high:,g})", low, high)


def _growth(pairs: Array) -> float:
    return float(np.exp(np.polyfit(range(YEARS + 1), np.log(pairs.mean(axis=0)), 1)[0]))


def findings(bench: Bench) -> Iterator[Finding]:
    joined, closed = (
        bench.simulate(
            model("age-structured", dispersal_scale=scale), REPLICATES, YEARS, "trajectories"
        )
        for scale in (1, 0)
    )
    with bench.figure("seward-4", "Means, with the middle 95% of replicates", columns=3) as panels:
        for k, (axes, site) in enumerate(zip(panels, joined["site"].values, strict=True)):
            for run, colour, label in (
                (joined, BLUE, "With dispersal"),
                (closed, VERMILLION, "Closed"),
            ):
                pairs = run["pairs"].values[..., k]
                axes.fill_between(
                    run["year"],
                    *np.quantile(pairs, [0.025, 0.975], axis=0),
                    color=colour,
                    alpha=0.2,
                    lw=0,
                )
                axes.plot(run["year"], pairs.mean(axis=0), color=colour, label=label)
            axes.set(title=site, xlabel="Year", ylabel="Pairs", ylim=(0, None))
            alone, with_others = closed["pairs"].values[..., k], joined["pairs"].values[..., k]
            status = under(50, "a sink") if site == "Coquet" else over(50, "a source")
            grows = estimate(100 * (closed["growth_rate"].values[:, k] > 1))
            yield Finding("Results", f"{site}: % of runs that grow when closed", status, *grows)
            yield Finding(
                "Table 1",
                f"{site}: growth when closed",
                _claim(*GROWTH_CLOSED[k]),
                *estimate(alone, _growth),
            )
            yield Finding(
                "Fig. 4",
                f"{site}: pairs in 2016, closed",
                _claim(*PAIRS_CLOSED[k]),
                *estimate(alone[:, -1]),
            )
            yield Finding(
                "Fig. 4",
                f"{site}: pairs in 2016",
                _claim(*PAIRS_OPEN[k]),
                *estimate(with_others[:, -1]),
                FITTED,
            )
        panels[0].legend(fontsize="small")
