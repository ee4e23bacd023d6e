"""Draws the picture that suits a result."""

from collections.abc import Mapping
from pathlib import Path

import xarray as xr

from gpu_engine.errors import InputError
from gpu_engine.plots.analyses import draw_sensitivity, draw_tipping_map
from gpu_engine.plots.canvas import picture
from gpu_engine.plots.fan import draw_fan
from gpu_engine.plots.scans import draw_scan


def save_picture(
    result: xr.Dataset,
    path: Path,
    variable: str | None = None,
    level: float | None = None,
    at: Mapping[str, float] | None = None,
) -> None:
    attrs, kind = result.attrs, result.attrs["kind"]
    if kind != "scan" and (variable or at or level is not None):
        raise InputError(f"--variable, --level and --at are for scans, and this is a {kind}.")
    with picture(path) as figure:
        note = ""
        if kind == "scan":
            note = draw_scan(figure, result, variable, level, at or {})
        elif kind == "tipping_map":
            note = draw_tipping_map(figure, result)
        elif kind == "sensitivity":
            note = draw_sensitivity(figure, result)
        else:
            draw_fan(figure.subplots(), result)
        title = f"{attrs['model']} ({attrs['preset']}), {attrs['years']:,} years"
        if kind in ("run", "scan"):
            title += f", {attrs['replicates']:,} replicates{' a point' * (kind == 'scan')}"
        figure.suptitle(f"{title}\n{note}".strip(), fontsize="medium")
        if any(axes.get_legend_handles_labels()[0] for axes in figure.axes):
            figure.legend(loc="outside lower center", ncols=6, fontsize="small")
