"""The spread of the total over the years, beside the observed counts."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpu_engine.core.arrays import Array
from gpu_engine.present.canvas import BLUE, axis_label
from gpu_engine.results.provenance import recorded_census

BANDS = ((0.025, 0.975, 0.15), (0.1, 0.9, 0.28), (0.25, 0.75, 0.45))  # low, high, opacity


def draw_bands(axes: Axes, x: Array, quantiles: xr.DataArray) -> None:
    for low, high, opacity in BANDS:
        edges = quantiles.sel(quantile=low).values, quantiles.sel(quantile=high).values
        label = f"Middle {high - low:.0%}"
        axes.fill_between(x, *edges, color=BLUE, alpha=opacity, linewidth=0, label=label)
    axes.plot(x, quantiles.sel(quantile=0.5).values, color=BLUE, label="Median")


def draw_fan(axes: Axes, run: xr.Dataset) -> None:
    years = run["year"].values
    draw_bands(axes, years, run["total_pairs"])
    census = recorded_census(run.attrs)
    if census and years[0] in census.years:
        counted = ~np.isnan(census.pairs).all(axis=0)
        totals = np.nansum(census.pairs, axis=0)[counted]
        observed = np.array(census.years)[counted]
        axes.plot(observed, totals, "o", color="black", markersize=3.5, label="Observed")
    label_totals(axes, run["total_pairs"])


def label_totals(axes: Axes, totals: xr.DataArray) -> None:
    axes.set(xlabel="Year", ylabel=axis_label(totals), ylim=(0, None))
    axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    axes.yaxis.set_major_formatter("{x:,g}" if axes.get_ylim()[1] < 100 else "{x:,.0f}")
