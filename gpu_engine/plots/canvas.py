"""The look that all pictures share, and how they are saved."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_engine.stores.paths import writing_file

# Okabe & Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILLION, ORANGE = "#0072B2", "#D55E00", "#E69F00"

STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a site's name is only a $
}


@contextmanager
def picture(path: Path) -> Iterator[Figure]:
    with matplotlib.rc_context(STYLE):
        figure = Figure(figsize=(8, 4.8), dpi=140, layout="constrained")
        yield figure
        with writing_file(path) as draft:
            figure.savefig(draft, format=path.suffix[1:].lower())


def axis_label(variable: xr.DataArray) -> str:
    name = str(variable.attrs.get("long_name", variable.name))
    units = variable.attrs.get("units")
    return name[0].upper() + name[1:] + (f" ({units})" if units and units not in name else "")


def mark_present(axes: Axes, x: float | None, y: float | None) -> None:
    """Marks today's rates, if they are in view."""
    (left, right), (bottom, top) = axes.get_xlim(), axes.get_ylim()
    if x is not None and y is not None and left <= x <= right and bottom <= y <= top:
        style: dict[str, Any] = {"color": VERMILLION, "markeredgecolor": "white", "markersize": 15}
        axes.plot(x, y, "*", label="Present day", **style)
