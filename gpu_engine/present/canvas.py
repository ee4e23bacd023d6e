"""The look that all pictures share, and how they are saved."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpu_engine.core.paths import writing_file

# Okabe & Ito's colours, which colour-blind readers can tell apart.
BLUE, VERMILLION, ORANGE = "#0072B2", "#D55E00", "#E69F00"
PALETTE = (BLUE, VERMILLION, "#009E73", "#CC79A7", ORANGE, "#56B4E9")

STYLE: dict[Any, Any] = {
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "text.parse_math": False,  # a $ in a site's name is only a $
}


class Picture(Figure):
    """A figure that a notebook shows without pyplot."""

    def _repr_png_(self) -> bytes:
        content = io.BytesIO()
        with matplotlib.rc_context(STYLE):
            self.savefig(content, format="png")
        return content.getvalue()


@contextmanager
def picture(path: Path | None = None) -> Iterator[Picture]:
    with matplotlib.rc_context(STYLE):
        figure = Picture(figsize=(8, 4.8), dpi=140, layout="constrained")
        yield figure
        if path:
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
