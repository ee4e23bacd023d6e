"""The `now`, `p` and `sites` that a user's functions are given."""

from collections.abc import Callable, Iterator, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from gpu_engine.core import Array, InputError, require_known
from gpu_engine.data.census import Census
from gpu_engine.data.site_history import filled_counts
from gpu_engine.models.user.tracing.lines import MissingDataError
from gpu_engine.models.user.tracing.recorder import recorder
from gpu_engine.models.user.tracing.stand_ins import read_only
from gpu_engine.models.user.tracing.values import Traced, lift

Makers = Mapping[str, Callable[[], Any]]


class Names:
    """Values by attribute or by key. Each is made when first asked for, and noted in `read`."""

    def __init__(self, kind: str, makers: Makers, read: set[str] | None = None) -> None:
        self._kind, self._read = kind, set() if read is None else read
        self._makers = {name: cache(make) for name, make in makers.items()}

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        require_known(self._kind, name, self._makers)
        self._read.add(name)
        return self._makers[name]()

    __getitem__ = __getattr__

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise InputError(
                f"{name} cannot be set; give the value a name of its own, and return any new state."
            )
        super().__setattr__(name, value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._makers)

    def __repr__(self) -> str:
        return f"<{', '.join(self._makers)}>"


class Sites(Names):
    def __getattr__(self, name: str) -> Any:
        if not name.startswith("__") and name not in self._makers:
            wanted = "latitude and longitude by site" if name == "distance" else "it"
            raise MissingDataError(
                f"sites has no {name}, only {', '.join(self._makers)}; give a census with {wanted}."
            )
        return super().__getattr__(name)

    __getitem__ = __getattr__


def by_site(values: Array, axis: int = 0) -> Traced:
    made = lift(values)
    sites = np.arange(1, made.shape[axis] + 1).reshape(-1, *[1] * (made.ndim - 1 - axis))
    recorder().place(made.addresses, sites)
    return read_only(made)


def series_of(census: Census | None) -> set[str]:
    return (
        {name for name, own in census.variables.items() if "year" in own["dims"]}
        if census
        else set()
    )


def site_values(census: Census | None, start_year: int | None) -> dict[str, Callable[[], Any]]:
    if census is None or start_year is None:
        return {"count": lambda: 1}
    counts = filled_counts(census)[:, census.years.index(start_year)]
    makers: dict[str, Callable[[], Any]] = {
        "count": lambda: len(census.sites),
        "names": lambda: np.array(census.sites),
        "pairs": partial(by_site, counts),
    }
    if census.is_located:
        makers["distance"] = lambda: read_only(lift(census.distances()))
    for name in ("latitude", "longitude", "persistent"):
        if getattr(census, name) is not None:
            makers[name] = partial(by_site, getattr(census, name))
    return {
        name: partial(_variable, census, name, start_year) for name in census.variables
    } | makers


def _variable(census: Census, name: str, start_year: int) -> Any:
    """One by year begins at the start, so that `year` indexes it."""
    dims, values = census.variables[name]["dims"], np.array(census.variables[name]["values"])
    if "year" in dims:
        years = np.arange(start_year, census.years[-1] + 1)
        values = census.to_dataset()[name].reindex(year=years).values
    if values.dtype.kind not in "biuf":
        return values
    return by_site(values, dims.index("site")) if "site" in dims else read_only(lift(values))
