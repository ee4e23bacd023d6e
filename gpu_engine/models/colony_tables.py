"""The age-structured model's tables of rates and of dispersal, joined to the census by name."""

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gpu_engine.arrays import Array
from gpu_engine.census.census import Census
from gpu_engine.errors import InputError, require_known
from gpu_engine.models.parameters import Parameter

if TYPE_CHECKING:
    import pandas as pd

AGE_CLASSES = ("juvenile", "young", "adult")
KEYS = ("site", "year", "draw")
MOST_CELLS = 2**24  # the kernel finds a cell by float32 arithmetic
PRINTED_ROUNDING = 0.02  # how far short of 1 a row that gives its stayers may fall

Columns = dict[str, list[Any]]
Routes = dict[str, list[tuple[str, str, float]]]  # by age class: origin, destination, chance


def _frame(name: str, given: Any) -> "pd.DataFrame":
    import pandas as pd

    try:
        if hasattr(given, "to_pandas") and name == "dispersal":
            given = given.to_pandas()
        elif hasattr(given, "to_dataframe"):
            given = given.to_dataframe()
        return pd.DataFrame(given)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a table, such as a pandas DataFrame.") from None


def _require_colonies(what: str, labels: Iterable[Any], census: Census) -> None:
    names = {str(label) for label in labels}
    for name in sorted(names.difference(census.sites)):
        require_known(f"colony, as in {what}, named", name, census.sites, "model.census")
    for site in (site for site in census.sites if site not in names):
        raise InputError(f"{site!r} is missing from {what}; give every colony of the census.")


def check_rates(given: Any, census: Census, rates: Sequence[Parameter]) -> Columns:
    """A row per site, and per year or draw if it has those columns."""
    frame = _frame("rates", given)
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
    _require_colonies("the rates", frame["site"], census)

    columns: Columns = {"site": [str(site) for site in frame["site"]]}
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


def _axes(columns: Columns, census: Census) -> dict[str, Sequence[Any]]:
    years = range(min(columns["year"]), max(columns["year"]) + 1) if "year" in columns else [None]
    return {"site": census.sites, "year": years, "draw": sorted(set(columns.get("draw", [None])))}


def _keys(columns: Columns) -> list[tuple[Any, ...]]:
    rows = len(columns["site"])
    return list(zip(*(columns.get(key, [None] * rows) for key in KEYS), strict=True))


def _require_complete(columns: Columns, census: Census) -> None:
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


def rate_arrays(columns: Columns | None, census: Census, names: Sequence[str]) -> dict[str, Array]:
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


def check_dispersal(given: Any, census: Census) -> Routes:
    """One origin × destination table for all, or a dict of them by age class."""
    if not isinstance(given, Mapping):
        return dict.fromkeys(AGE_CLASSES, _routes("the dispersal matrix", given, census))
    for name in given:
        require_known("age class of dispersal", name, AGE_CLASSES)
    routes = {k: _routes(f"the {k} dispersal matrix", table, census) for k, table in given.items()}
    return {"young": routes.get("adult", []), **routes}


def _routes(what: str, given: Any, census: Census) -> list[tuple[str, str, float]]:
    frame = _frame("dispersal", given).rename(index=str, columns=str)
    for side, labels in (("rows", frame.index), ("columns", frame.columns)):
        _require_colonies(f"the {side} of {what}", labels, census)
        for name in labels[labels.duplicated()]:
            raise InputError(f"{name!r} is twice among the {side} of {what}; keep one.")
    try:
        chances = frame.loc[list(census.sites), list(census.sites)].to_numpy(float, copy=True)
    except (TypeError, ValueError):
        raise InputError(f"Every cell of {what} must be a number.") from None
    np.fill_diagonal(chances, np.nan_to_num(chances.diagonal()))
    for origin, destination in np.argwhere(~(chances >= 0)):
        raise InputError(
            f"In {what}, {census.sites[origin]!r} to {census.sites[destination]!r} is "
            f"{chances[origin, destination]}; give a probability."
        )
    for site, total, staying in zip(
        census.sites, chances.sum(axis=1), chances.diagonal(), strict=True
    ):
        if total > 1 + 1e-9 or (staying and total < 1 - PRINTED_ROUNDING):
            raise InputError(
                f"In {what}, the row for {site!r} adds up to {total:.10g}; make it 1, or leave the "
                "diagonal 0 and keep the rest within 1."
            )
    np.fill_diagonal(chances, 0)
    return [
        (census.sites[i], census.sites[j], float(chances[i, j])) for i, j in np.argwhere(chances)
    ]


def dispersal_array(routes: Routes | None, census: Census) -> Array:
    """By age class, origin and destination, with a diagonal of 0."""
    place = {site: k for k, site in enumerate(census.sites)}
    chances = np.zeros((len(AGE_CLASSES), len(place), len(place)))
    for matrix, age_class in zip(chances, AGE_CLASSES, strict=True):
        for origin, destination, chance in (routes or {}).get(age_class, []):
            matrix[place[origin], place[destination]] = chance
    return chances
