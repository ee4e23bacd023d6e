"""Draws the picture that suits a result."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from gpu_engine.core.errors import InputError
from gpu_engine.core.paths import require_picture_place
from gpu_engine.present.canvas import Picture, picture
from gpu_engine.present.fan import draw_fan
from gpu_engine.present.forecast_picture import draw_hindcast
from gpu_engine.present.scan_pictures import draw_scan
from gpu_engine.present.views.comparison import draw_comparison
from gpu_engine.present.views.tipping_map import draw_sensitivity, draw_tipping_map
from gpu_engine.results.provenance import CREATOR


def _draw_run(figure: Figure, run: xr.Dataset) -> str:
    draw_fan(figure.subplots(), run)
    return ""


DRAWINGS = {
    "run": _draw_run,
    "comparison": draw_comparison,
    "tipping_map": draw_tipping_map,
    "sensitivity": draw_sensitivity,
    "hindcast": draw_hindcast,
}
DRAWN_KINDS = ("scan", *DRAWINGS)


def require_result(candidate: object) -> xr.Dataset:
    if not isinstance(candidate, xr.Dataset) or candidate.attrs.get("creator") != CREATOR:
        raise InputError(
            "This is not a result; give a whole Dataset as `simulate` or the like made it."
        )
    return candidate


def plot(
    result: xr.Dataset,
    path: str | PathLike[str] | None = None,
    *,
    variable: str | None = None,
    level: float | None = None,
    at: Mapping[str, float] | None = None,
) -> Picture:
    """The matplotlib figure that suits a result, saved too if `path` is a .png, .svg or .pdf.

    Of a scan it shows `variable`, with the boundary at `level`, and parameters held `at` values.
    """
    attrs = require_result(result).attrs
    kind = attrs["kind"]
    if kind not in DRAWN_KINDS:
        raise InputError(f"There is no picture of a {kind} result; print it.")
    if kind != "scan" and (variable or at or level is not None):
        raise InputError(f"--variable, --level and --at are for scans, and this is a {kind}.")
    if path is not None:
        require_picture_place(Path(path))
    with picture(None if path is None else Path(path)) as figure:
        if kind == "scan":
            note = draw_scan(figure, result, variable, level, at or {})
        else:
            note = DRAWINGS[kind](figure, result)
        title = f"{attrs['model']} ({attrs['preset']}), {attrs['years']:,} years"
        if kind in ("run", "scan", "comparison"):
            title += f", {attrs['replicates']:,} replicates{' a point' * (kind == 'scan')}"
        figure.suptitle(f"{title}\n{note}".strip(), fontsize="medium")
        if any(axes.get_legend_handles_labels()[0] for axes in figure.axes):
            figure.legend(
                loc="outside lower center", ncols=4 if kind == "comparison" else 6, fontsize="small"
            )
    return figure
