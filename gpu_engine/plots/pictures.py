"""Draws the picture that suits a result."""

from pathlib import Path

import xarray as xr

from gpu_engine.plots.canvas import picture
from gpu_engine.plots.fan import draw_fan


def save_picture(result: xr.Dataset, path: Path) -> None:
    attrs = result.attrs
    with picture(path) as figure:
        axes = figure.subplots()
        draw_fan(axes, result)
        axes.set_title(f"{attrs['model']} ({attrs['preset']}), {attrs['replicates']:,} replicates")
        axes.legend(ncols=5, loc="best", fontsize="small")
