"""Pictures of tipping maps and sensitivity analyses."""

import json

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.typing import ColorType

from gpu_engine.present.canvas import BLUE, ORANGE, axis_label, mark_present

# Without its palest end, which is hard to see as a line.
LINE_COLOURS = ListedColormap(colormaps["viridis"](np.linspace(0, 0.85, 128)))


def draw_tipping_map(figure: Figure, result: xr.Dataset) -> str:
    axes = figure.subplots()
    across, *third = sorted(map(str, result["status"].dims), key=lambda dim: result.sizes[dim] == 1)
    if third:
        values = result[third[0]].values
        shades = ScalarMappable(Normalize(values[0], values[-1]), LINE_COLOURS)
        for index, colour in enumerate(shades.to_rgba(values)):
            _draw_boundary(axes, result.isel({third[0]: index}), across, tuple(colour))
        figure.colorbar(shades, ax=axes, label=axis_label(result[third[0]]))
    else:
        _draw_boundary(axes, result, across, BLUE)
    colour = "grey" if third else BLUE
    axes.plot([], [], color=colour, label="Tipping point")
    axes.fill_between([], [], color=colour, alpha=0.3, lw=0, label="95% Monte Carlo interval")
    present = json.loads(result.attrs["present"])
    axes.set(xlabel=axis_label(result[across]), ylabel=axis_label(result["value"]))
    mark_present(axes, present[across], present[result.attrs["parameter"]])
    return f"where {result.attrs['criterion']}"


def _draw_boundary(axes: Axes, result: xr.Dataset, across: str, colour: ColorType) -> None:
    x = result[across].values
    for crossing in range(result.sizes["crossing"]):
        own = result.isel(crossing=crossing)
        band = own["crossing_low"].values, own["crossing_high"].values
        axes.fill_between(x, *band, color=colour, alpha=0.3, lw=0)
        # Where there are several crossings, a line could join the wrong ones.
        style = "." if result.sizes["crossing"] > 1 else ".-" if len(x) < 30 else "-"
        axes.plot(x, own["crossing_value"].values, style, color=colour, linewidth=1)


def draw_sensitivity(figure: Figure, result: xr.Dataset) -> str:
    result = result.sortby("total_order")
    places = np.arange(result.sizes["parameter"])
    figure.set_figheight(max(3.5, 1.8 + 0.45 * len(places)))
    left, right = figure.subplots(1, 2, sharey=True)

    def bars(axes: Axes, name: str, offset: float, height: float, colour: str, label: str) -> None:
        values, reach = result[name].values, (result[f"{name}_high"] - result[name]).values
        axes.barh(places + offset, values, height, xerr=reach, color=colour, label=label)

    bars(left, "elasticity", 0, 0.6, "grey", "")
    bars(right, "first_order", 0.18, 0.36, ORANGE, "First order")
    bars(right, "total_order", -0.18, 0.36, BLUE, "Total")
    left.set_yticks(places, [name.replace("_", " ") for name in result["parameter"].values])
    left.set_xlabel("Elasticity (% per 1% change)")
    right.set_xlabel("Sobol index (share of variance)")
    return f"sensitivity of the {result.attrs['measure_name']}, with 95% intervals"
