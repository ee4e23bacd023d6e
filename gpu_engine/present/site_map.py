"""A map of a census's sites."""

import numpy as np
from matplotlib.axes import Axes

from gpu_engine.core import Array
from gpu_engine.data.census import Census
from gpu_engine.data.site_history import filled_counts
from gpu_engine.present.canvas import Picture, picture
from gpu_engine.present.drawing import BLUE, short
from gpu_engine.present.fonts import can_draw, say_that_letters_are_missing

MOST_LABELS = 12


def sites_by_size(census: Census, year: int) -> Array:
    counts = filled_counts(census)
    order: Array = np.lexsort((-counts.max(axis=1), -counts[:, census.years.index(year)]))
    return order


def _label(name: str) -> str:
    if can_draw(name):
        return short(name)
    say_that_letters_are_missing()
    return "(named in the table)"


def site_map(census: Census, year: int) -> Picture:
    pairs = filled_counts(census)[:, census.years.index(year)]
    largest = sites_by_size(census, year)[:MOST_LABELS]
    names = [f"{rank}. {_label(census.sites[k])}" for rank, k in enumerate(largest, start=1)]
    with picture() as figure:
        axes = figure.subplots()
        if not census.is_located:
            axes.barh(-np.arange(len(largest)), pairs[largest], color=BLUE)
            axes.set_yticks(-np.arange(len(largest)), names)
            axes.set(xlabel=f"Pairs in {year}", title="The largest sites (no positions were given)")
            return figure
        x, y = _positions(axes, census)
        axes.scatter(x[pairs == 0], y[pairs == 0], 14, "none", edgecolors="grey", linewidths=0.8)
        area = 14 + 500 * pairs / max(pairs.max(), 1)
        held = pairs > 0
        axes.scatter(x[held], y[held], area[held], BLUE, alpha=0.55, edgecolors="white")
        axes.set_title(f"Area shows pairs in {year}; rings are empty sites", fontsize="medium")
        axes.margins(0.12)
        _number_sites(axes, x[largest], y[largest])
        axes.text(
            1.03,
            1,
            "\n".join(names),
            transform=axes.transAxes,
            va="top",
            size="small",
            linespacing=1.5,
        )
    return figure


def _positions(axes: Axes, census: Census) -> tuple[Array, Array]:
    if census.latitude is not None and census.longitude is not None:
        squeeze = max(0.05, np.cos(np.radians(np.median(census.latitude))))
        axes.set_aspect(1 / squeeze, "datalim")
        axes.set(xlabel="Longitude (degrees east)", ylabel="Latitude (degrees north)")
        astride_date_line = np.ptp(census.longitude % 360) < np.ptp(census.longitude) - 1
        return census.longitude % 360 if astride_date_line else census.longitude, census.latitude
    # Classical scaling: the plane that best keeps the given distances.
    squares = ((census.distances() + census.distances().T) / 2) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1)[:, None] + squares.mean()
    values, vectors = np.linalg.eigh(-centred / 2)
    plane = np.pad(vectors * np.sqrt(np.maximum(values, 0)), ((0, 0), (1, 0)))
    axes.set_aspect(1, "datalim")
    axes.set(xlabel="km, laid out from the distances; north is unknown", ylabel="km")
    return plane[:, -1], plane[:, -2]


def _number_sites(axes: Axes, x: Array, y: Array) -> None:
    """Each number takes the first place round its site that is clear of the others."""
    axes.figure.draw_without_rendering()  # type: ignore[union-attr]
    offsets = [r * np.exp(1j * a) for r in (13, 24, 36) for a in np.radians(np.arange(60, 420, 60))]
    points = axes.transData.transform(np.column_stack([x, y])) @ [1, 1j] * 72 / axes.figure.dpi
    taken = list(points)
    for rank, point in enumerate(points):
        clear = (d for d in offsets if min(abs(point + d - other) for other in taken) > 11)
        offset = next(clear, offsets[0])
        taken.append(point + offset)
        axes.annotate(
            str(rank + 1), (x[rank], y[rank]), (offset.real, offset.imag),
            textcoords="offset points", ha="center", va="center", size="small",
            arrowprops={"arrowstyle": "-", "color": "grey", "lw": 0.5, "shrinkA": 0, "shrinkB": 1},
        )  # fmt: skip
