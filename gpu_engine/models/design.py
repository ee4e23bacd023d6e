"""The points of a scan."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_engine.core.arrays import Array
from gpu_engine.core.errors import InputError, require_known
from gpu_engine.core.limits import require_memory, whole_number
from gpu_engine.engine.plan import Coordinate
from gpu_engine.models.model import Model

Region = tuple[slice, ...]
Columns = Mapping[str, Array]  # the varied parameters' values, point by point

DESIGNS = ("grid", "sobol", "lhs", "table")
MOST_POINTS = 2**30  # as far as a Sobol sequence goes


@dataclass(frozen=True)
class Design:
    """A grid has a dimension per parameter; the others have the one dimension `point`."""

    kind: str
    values: Columns

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(self.values) if self.kind == "grid" else ("point",)

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.values.values())[: len(self.dims)]

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def columns(self, region: Region) -> Columns:
        if self.kind != "grid":
            return {name: values[region] for name, values in self.values.items()}
        axes = (values[part] for values, part in zip(self.values.values(), region, strict=True))
        mesh = np.meshgrid(*axes, indexing="ij")
        return {name: values.ravel() for name, values in zip(self.values, mesh, strict=True)}

    def spread_sample(self, count: int) -> Columns:
        """Some points from all over the design."""
        index = np.unravel_index(np.linspace(0, self.size - 1, count).astype(np.int64), self.shape)
        return {
            name: values[index[axis if self.kind == "grid" else 0]]
            for axis, (name, values) in enumerate(self.values.items())
        }

    def coords(self, model: Model) -> dict[str, Coordinate]:
        return {
            name: (name if self.kind == "grid" else "point", values, parameter_attrs(model, name))
            for name, values in self.values.items()
        }


def parameter_attrs(model: Model, name: str) -> dict[str, str]:
    return {"long_name": name.replace("_", " "), "units": model._definition.parameter(name).unit}


def table_for(model: Model, columns: Columns) -> Array:
    """Every parameter's value at each point."""
    table = np.tile(model._row, (len(next(iter(columns.values()))), 1))
    for place, parameter in enumerate(model._definition.parameters):
        if parameter.name in columns:
            table[:, place] = columns[parameter.name]
    return table


def make_design(
    model: Model, vary: Any, kind: str | None = None, points: int | None = None, seed: int = 0
) -> Design:
    is_table = isinstance(vary, pd.DataFrame)
    if not (is_table or isinstance(vary, Mapping)) or not list(vary):
        raise InputError("Name a parameter to vary, as in {'adult_survival': [0.7, 0.8, 0.9]}.")
    kind = kind or ("table" if is_table else "grid")
    require_known("design", kind, DESIGNS)
    if is_table and kind == "grid":
        raise InputError("A table lists its own points, so it cannot be a grid; give a dict.")
    if (points is not None) != (kind in ("sobol", "lhs")):
        raise InputError("A count of points goes with the designs sobol and lhs, and only those.")

    if points is not None:
        bounds = {name: checked_bounds(model, name, vary[name]) for name in vary}
        vary = _space_filling(model, bounds, kind, points, seed)
    design = Design(kind, {name: checked_values(model, name, vary[name]) for name in vary})
    for name, values in design.values.items():
        if kind != "grid" and len(values) != design.size:
            raise InputError(f"{name} has {len(values)} values; give all columns {design.size}.")
        if kind == "grid" and len(np.unique(values)) < len(values):
            raise InputError(f"The grid repeats a value of {name}; give each once.")
    whole_number("The number of points", design.size, 1, MOST_POINTS)
    return design


def checked_values(model: Model, name: str, given: Any) -> Array:
    parameter = model._definition.parameter(name)
    if not parameter.scannable:
        raise InputError(f"{name} changes the form of the model, so it cannot be varied; set it.")
    try:
        values = np.array(given)
    except ValueError:
        values = np.empty(0)
    if values.ndim != 1 or not values.size:
        raise InputError(f"Give {name} a list of one or more numbers.")
    if values.dtype.kind not in "iuf":
        for value in given:
            parameter.check(math.nan if value is None else value)
    values = values.astype(float)
    # Whole numbers can name things, such as census years, so each is tried. A list that is
    # longer than this names none.
    tried = np.unique(values)[:10_000] if parameter.integer else values[:0]
    for value in (values.min(), values.max(), *values[np.floor(values) < values][:1], *tried):
        model.replace(**{name: value})
    return values.astype(np.int64) if parameter.integer else values


def checked_bounds(model: Model, name: str, given: Any) -> tuple[float, float]:
    values = checked_values(model, name, given)
    if len(values) != 2 or not -math.inf < values[0] < values[1] < math.inf:
        raise InputError(f"The bounds of {name} must be a low and a higher value, not {given}.")
    return float(values[0]), float(values[1])


def scale_to_bounds(
    model: Model, bounds: Mapping[str, tuple[float, float]], unit: Array
) -> Columns:
    """Spread points of the unit cube over the bounds; whole numbers get equal shares."""
    columns = {}
    for fraction, (name, (low, high)) in zip(unit.T, bounds.items(), strict=True):
        if model._definition.parameter(name).integer:
            columns[name] = np.minimum(np.floor(low + fraction * (high + 1 - low)), high)
        else:
            columns[name] = np.minimum(low + fraction * (high - low), high)
    return columns


def _space_filling(
    model: Model, bounds: Mapping[str, tuple[float, float]], kind: str, points: int, seed: int
) -> Columns:
    from scipy.stats import qmc

    points = whole_number("points", points, 1, MOST_POINTS)
    require_memory(32 * points * len(bounds), "use fewer points")
    sampler = qmc.Sobol if kind == "sobol" else qmc.LatinHypercube
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # a scan is not an integral
        return scale_to_bounds(model, bounds, sampler(len(bounds), rng=seed).random(points))
