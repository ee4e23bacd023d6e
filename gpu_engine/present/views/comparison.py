"""Scenarios beside their baseline."""

import itertools

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gpu_engine.present.canvas import PALETTE
from gpu_engine.present.fan import label_totals
from gpu_engine.present.site_map import short


def draw_comparison(figure: Figure, result: xr.Dataset) -> str:
    totals, ratios = figure.subplots(1, 2, width_ratios=(3, 2))
    names = [short(name) for name in result["scenario"].values]
    colours = itertools.chain(["black"], itertools.cycle(PALETTE))
    for place, (name, colour) in enumerate(zip(names, colours, strict=False)):
        own = result.isel(scenario=place).sel(quantile=[0.025, 0.25, 0.5, 0.75, 0.975])
        low, _, median, _, high = own["total_pairs"].values
        totals.fill_between(own["year"].values, low, high, color=colour, alpha=0.15, lw=0)
        totals.plot(
            own["year"].values, median, color=colour, label=f" {name}"
        )  # a leading _ would hide it
        if place:
            points = own["size_ratio_quantiles"].values
            ratios.hlines([-place] * 2, points[:2], points[:2:-1], colour, lw=[1.2, 5])
            ratios.plot(points[2], -place, "o", color="white", markeredgecolor=colour)
    label_totals(totals, result["total_pairs"])
    ratios.axvline(1, color="black", lw=1)
    ratios.set_yticks(-np.arange(1, len(names)), names[1:], size="small")
    ratios.set(xlabel="Final size, impacted over baseline", ylim=(0.5 - len(names), -0.5))
    ratios.locator_params("x", nbins=4)
    return "medians, with the middle 95% of replicates"
