"""A tipping point traced across other parameters."""

import itertools
import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from gpu_engine.analysis.crossings import Bracket, Search
from gpu_engine.analysis.response import DEFAULT_MEASURE, Criterion
from gpu_engine.analysis.tipping import STATUSES, open_response, status_code
from gpu_engine.core.errors import InputError
from gpu_engine.core.limits import whole_number
from gpu_engine.models.design import Design, checked_bounds, make_design, parameter_attrs
from gpu_engine.models.model import Model, require_model
from gpu_engine.results import zarr_store
from gpu_engine.results.provenance import provenance

COARSEST_STRIDE = 8
MOST_LINES = 1_000_000


def tipping_map(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    across: Mapping[str, ArrayLike],
    years: int = 50,
    seed: int = 1,
    *,
    measure: str = DEFAULT_MEASURE,
    level: float | None = None,
    replicates: int = 1_000,
    backend: str = "auto",
    threads: int | None = None,
    store: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Find `parameter`'s tipping point at every value of the one or two parameters in `across`.

    The arguments are those of `tipping_point`. The result has `value`, `low`, `high` and `status`
    by those parameters, whose values are sorted.
    """
    require_model(model)
    bounds = checked_bounds(model, parameter, bounds)
    criterion = Criterion.of(model, measure, level)
    given = make_design(model, across, "grid")
    if parameter in given.values or len(given.dims) > 2:
        raise InputError(f"Trace {parameter} across one or two other parameters.")
    whole_number("The number of points on a map", given.size, 1, MOST_LINES)
    grid = Design("grid", {name: np.sort(values) for name, values in given.values.items()})
    if store is not None:
        zarr_store.require_replaceable(Path(store), overwrite)

    with open_response(
        model, criterion, replicates, years, seed, backend, threads, progress
    ) as response:
        lines = grid.columns((slice(None),) * len(grid.dims))
        search = Search(response, parameter, bounds, lines)
        brackets = _refine(search, grid.shape)
        crossings = search.estimate([b for line in brackets for b in line])

    found = np.full((3, grid.size, max(1, *map(len, brackets))), np.nan)
    places = ((line, k) for line, own in enumerate(brackets) for k in range(len(own)))
    for (line, k), crossing in zip(places, crossings, strict=True):
        found[:, line, k] = crossing.value, crossing.low, crossing.high
    status = np.array(
        [status_code(len(own), line in search.unclear_lines) for line, own in enumerate(brackets)],
        np.int8,
    ).reshape(grid.shape)

    codes = ", ".join(f"{code} {name}" for code, name in enumerate(STATUSES))
    result = xr.Dataset(
        {"status": (grid.dims, status, {"long_name": f"crossings: {codes}"})}, grid.coords(model)
    )
    attrs = parameter_attrs(model, parameter)
    long_names = {"value": "", "low": "lower 95% limit of ", "high": "upper 95% limit of "}
    for (name, prefix), every in zip(
        long_names.items(), found.reshape(3, *grid.shape, -1), strict=True
    ):
        own_attrs = attrs | {"long_name": prefix + attrs["long_name"]}
        result[name] = (grid.dims, np.where(status == 1, every[..., 0], np.nan), own_attrs)
        result[f"crossing_{name}"] = ((*grid.dims, "crossing"), every, own_attrs)
    result.attrs = provenance(response.plan, "tipping_map", response.backend_name) | {
        "parameter": parameter,
        "bounds": json.dumps(bounds),
        "measure": measure,
        "level": criterion.level,
        "criterion": str(criterion),
        "present": json.dumps(model._today((parameter, *grid.dims))),
        "replicates_used": response.spent,
    }
    if store is not None:
        zarr_store.save(result, Path(store), overwrite)
    return result


def _refine(search: Search, shape: tuple[int, ...]) -> list[list[Bracket]]:
    """Narrow brackets by line. A coarse lattice of lines is surveyed; each finer one starts from
    the brackets of its neighbours, and is surveyed only where those disagree or do not hold."""
    solved: dict[int, list[Bracket]] = {}
    stride = COARSEST_STRIDE
    while stride:
        lattice = itertools.product(*(sorted({*range(0, n, stride), n - 1}) for n in shape))
        lines = [line for at in lattice if (line := _line(at, shape)) not in solved]
        guesses = (_guess(line, shape, 2 * stride, solved) for line in lines if solved)
        brackets = search.confirm([guess for guess in guesses if guess])
        confirmed = {bracket.line for bracket in brackets}
        brackets += search.survey([line for line in lines if line not in confirmed])
        search.narrow(brackets)
        solved.update({line: [] for line in lines})
        for bracket in brackets:
            solved[bracket.line].append(bracket)
        stride //= 2
    return [solved[line] for line in range(len(solved))]


def _line(at: tuple[int, ...], shape: tuple[int, ...]) -> int:
    return int(np.ravel_multi_index(at, shape))


def _guess(
    line: int, shape: tuple[int, ...], stride: int, solved: Mapping[int, list[Bracket]]
) -> Bracket | None:
    sides = [
        {int(k) // stride * stride, min(-(-int(k) // stride) * stride, n - 1)}
        for k, n in zip(np.unravel_index(line, shape), shape, strict=True)
    ]
    corners = [solved[_line(at, shape)] for at in itertools.product(*sides)]
    if any(len(own) != 1 for own in corners) or len({own[0].rising for own in corners}) > 1:
        return None
    low, high = min(own[0].low for own in corners), max(own[0].high for own in corners)
    return Bracket(line, low, high, corners[0][0].rising)
