"""`site_rates`, and the tern model's values by site, which it replaces."""

from collections.abc import Callable, Mapping
from typing import Any

from gpu_engine.core import Array, InputError, require_known
from gpu_engine.data.census import Census
from gpu_engine.data.names import SiteNames
from gpu_engine.data.site_history import quality, turnover
from gpu_engine.models.parameters import probability

SITE_RATES = ("quality", "colonisation", "abandonment")
BySite = dict[str, dict[str, Any]]


def by_site(
    given: Any, census: Census, check: Callable[[str, str, Any], Any], example: str
) -> BySite:
    """From a dict of dicts, or a DataFrame by site; any site or value may be left out."""
    if hasattr(given, "columns"):
        given = {site: row.dropna().to_dict() for site, row in given.iterrows()}
    if not (isinstance(given, Mapping) and all(isinstance(x, Mapping) for x in given.values())):
        raise InputError(f"site_rates must give values by site, as {example}.")
    names = SiteNames(census.sites)
    checked: BySite = {}
    for name, values in given.items():
        if (site := names.require(str(name))) in checked:
            raise InputError(f"site_rates has {site!r} twice; keep one.")
        checked[site] = {key: check(site, key, value) for key, value in values.items()}
    return checked


def check_site_rates(given: Any, census: Census) -> BySite:
    def check(site: str, key: str, value: Any) -> Any:
        require_known("site rate", key, SITE_RATES)
        return probability(f"The {key} of {site!r}", 0, "").check(value)

    return by_site(given, census, check, "{'Ram Island': {'quality': 0.2}}")


def site_arrays(replaced: BySite | None, census: Census) -> dict[str, Array]:
    arrays = dict(zip(SITE_RATES, (quality(census), *turnover(census)), strict=True))
    for site, values in (replaced or {}).items():
        for key, value in values.items():
            arrays[key][census.sites.index(site)] = value
    return arrays
