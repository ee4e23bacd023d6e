"""The age-structured model's table of rates, joined to the census by name."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gpu_engine.core import Array, DataFrame, InputError, require_known
from gpu_engine.data.census import Census
from gpu_engine.models.parameters import Parameter

KEYS = ("site", "year", "draw")
MOST_CELLS = 2**24  # the kernel finds a cell by float32 arithmetic

RateColumns = dict[str, list[Any]]


def as_frame(name: str, given: Any) -> DataFrame:
    import pandas as pd

    try:
        if hasattr(given, "to_pandas") and name == "dispersal":
            given = given.to_pandas()
        elif hasattr(given, "to_dataframe"):
            given = given.to_dataframe()
        return pd.DataFrame(given)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a table, such as a pandas DataFrame.") from None


def require_colonies(what: str, labels: Iterable[Any], census: Census) -> None:
    names = {str(label) for label in labels}
    for name in sorted(names.difference(census.sites)):
        require_known(f"colony, as in {what}, named", name, census.sites, "model.census")
    for site in (site for site in census.sites if site not in names):
        raise InputError(f"{site!r} is missing from {what}; give every colony of the census.")


def check_rates(given: Any, census: Census, rates: Sequence[Parameter]) -> RateColumns:
    """A row per site, and per year or draw if it has those columns."""
    frame = as_frame("rates", given)
    frame = frame.reset_index(
        [name for name in frame.index.names if name in KEYS and name not in frame]
    )
    if "site" not in frame:
        frame = frame.rename_axis("site").reset_index()
    declared = {rate.name: rate for rate in rates}
    for column in frame.columns:
        require_known("column of rates", column, [*KEYS, *declared])
    for column in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"The rates have two columns of {column}; keep one.")
    require_colonies("the rates", frame["site"], census)

    columns: RateColumns = {"site": [str(site) for site in frame["site"]]}
    for name in frame.columns.drop("site"):
        parameter = declared.get(name) or Parameter(name, 0, -1e6, 1e6, "", "", integer=True)
        columns[name] = []
        for site, value in zip(columns["site"], frame[name], strict=True):
            try:
                columns[name].append(parameter.check(np.nan if value is None else value))
            except InputError as error:
                raise InputError(f"In the rates for {site!r}, {error}") from None
    _require_complete(columns, census)
    return columns


def _axes(columns: RateColumns, census: Census) -> dict[str, Sequence[Any]]:
    years = range(min(columns["year"]), max(columns["year"]) + 1) if "year" in columns else [None]
    return {"site": census.sites, "year": years, "draw": sorted(set(columns.get("draw", [None])))}


def _keys(columns: RateColumns) -> list[tuple[Any, ...]]:
    rows = len(columns["site"])
    return list(zip(*(columns.get(key, [None] * rows) for key in KEYS), strict=True))


def _require_complete(columns: RateColumns, census: Census) -> None:
    def describe(key: tuple[Any, ...]) -> str:
        return ", ".join(
            f"{name} {x!r}" for name, x in zip(KEYS, key, strict=True) if x is not None
        )

    if len(columns["site"]) > MOST_CELLS // 2:
        raise InputError(f"The rates have over {MOST_CELLS // 2:,} rows; use fewer draws.")
    seen = set()
    for key in _keys(columns):
        if key in seen:
            raise InputError(f"The rates have two rows for {describe(key)}; keep one.")
        seen.add(key)
    for key in itertools.product(*_axes(columns, census).values()):
        if key not in seen:
            raise InputError(f"The rates have no row for {describe(key)}; add one.")


def rates_before(columns: RateColumns, year: int) -> RateColumns:
    """The rows that were known in that year. A year's rates are known only in the next."""
    if "year" not in columns:
        return columns
    known = [own < year for own in columns["year"]]
    if not any(known):
        raise InputError(f"The rates begin after the origin {year}; choose later origins.")
    return {name: list(itertools.compress(column, known)) for name, column in columns.items()}


def rate_arrays(
    columns: RateColumns | None, census: Census, names: Sequence[str]
) -> dict[str, Array]:
    """`rates` by rate, site, year and draw, with the mean over years as a last year; NaN if not
    given. `rate_shape` is the first year, and the numbers of years and draws."""
    columns = columns or {"site": list(census.sites)}
    axes = _axes(columns, census)
    places = [{label: k for k, label in enumerate(labels)} for labels in axes.values()]
    cells = tuple([place[key[axis]] for key in _keys(columns)] for axis, place in enumerate(places))
    rates = np.full((len(names), *map(len, places)), np.nan)
    for table, name in zip(rates, names, strict=True):
        table[cells] = columns.get(name, np.nan)
    if "year" not in columns:
        return {"rates": rates, "rate_shape": np.array([0, 0, rates.shape[3]])}
    return {
        "rates": np.concatenate([rates, rates.mean(axis=2, keepdims=True)], axis=2),
        "rate_shape": np.array([axes["year"][0], *rates.shape[2:]]),
    }
