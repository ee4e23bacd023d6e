"""Counts, productivity and resightings, on one set of sites and years."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gpu_engine.core import Array, InputError, blaming, notice
from gpu_engine.core.wording import listing
from gpu_engine.data.census import Census
from gpu_engine.data.names import SiteNames, site_key
from gpu_engine.data.ringing import MOST_YEARS, Histories

JUVENILE, YOUNG, ADULT = range(3)
MOST_CELLS = 2**24  # of the m-arrays


@dataclass(frozen=True)
class IpmData:
    """Time is the last axis of every array. Releases are by the year of their first chance of being
    seen again: the next for a breeder, and that of first breeding for a chick."""

    census: Census
    years: range
    first_breeding: int
    waiting_ages: int  # at which a bird may put off its first breeding
    counts: Array  # by site and year; NaN is not counted
    monitored: Array  # pairs, by site and year
    fledglings: Array
    released: Array  # by age class, site and year
    seen: Array  # by years after that first chance, age class, origin, destination and year
    is_open: bool = True  # to immigrants from colonies outside the study

    @property
    def resighted(self) -> Array:
        """By site and year. Where no ring was read, nobody is taken to have looked."""
        lag, _, _, site, year = np.nonzero(self.seen)
        found = np.zeros(self.counts.shape, bool)
        found[site, year + lag] = True
        return found


def chick_codes(codes: Mapping[str, Sequence[str]]) -> list[str]:
    return [own[0] for own in codes.values() if len(own) == 2]


def site_of_code(codes: Mapping[str, Sequence[str]], sites: Sequence[str]) -> dict[str, int]:
    names = SiteNames(sites)
    places: dict[str, int] = {}
    for site, own in codes.items():
        if len(own) not in (1, 2):
            raise InputError(
                f"Give {site!r} one code, or a chick's and a breeder's; not {len(own)}."
            )
        for code in map(site_key, own):
            if code in places:
                raise InputError(f"The code {code!r} is given twice; give it to one site.")
            places[code] = sites.index(names.require(str(site)))
    return places


def join(
    census: Census,
    ringing: Histories,
    productivity: pd.DataFrame | None,
    codes: Mapping[str, Sequence[str]],
    first_breeding: int,
    last_recruitment: int,
) -> IpmData:
    sites = census.sites
    if ringing.years[0] > census.years[-1] or ringing.years[-1] < census.years[0]:
        raise InputError(
            f"The histories cover {ringing.years[0]} to {ringing.years[-1]}, and the counts "
            f"{census.years[0]} to {census.years[-1]}; give the histories' --first-year."
        )
    both = census.years + ringing.years
    years = range(min(both), max(both) + 1)
    if (
        not first_breeding + 3 <= len(years) <= MOST_YEARS
        or 3 * (len(years) * len(sites)) ** 2 > MOST_CELLS
    ):
        raise InputError(
            f"The data have {len(years):,} years and {len(sites):,} colonies; this fit needs at "
            f"least {first_breeding + 3} years, and years × colonies under 2,300."
        )
    counts = np.full((len(sites), len(years)), np.nan)
    counts[:, [years.index(year) for year in census.years]] = census.pairs
    for site in np.flatnonzero(~(counts > 0).any(axis=1)):
        raise InputError(f"{sites[site]!r} never has a count above 0; leave it out of the counts.")
    monitored, fledglings = np.zeros((2, *counts.shape))
    for row in [] if productivity is None else productivity.to_dict("records"):
        if row["year"] in years:
            cell = sites.index(row["site"]), years.index(row["year"])
            monitored[cell] += row["pairs"]
            fledglings[cell] += row["fledglings"]
    if productivity is not None and not monitored.any():
        raise InputError(f"No productivity is for {years[0]} to {years[-1]}; check its years.")
    released, seen = _marrays(ringing, years, sites, codes, first_breeding)
    waiting = last_recruitment - first_breeding
    return IpmData(
        census, years, first_breeding, waiting, counts, monitored, fledglings, released, seen
    )


def _marrays(
    ringing: Histories,
    years: range,
    sites: Sequence[str],
    codes: Mapping[str, Sequence[str]],
    age: int,
) -> tuple[Array, Array]:
    size, offset = len(years), ringing.years[0] - years[0]
    released = np.zeros((3, len(sites), size))
    seen = np.zeros((size, 3, len(sites), len(sites), size))
    places, names = site_of_code(codes, sites), SiteNames(sites)

    def place(code: str) -> int:
        if code not in places:
            if codes or (site := names.find(code)) is None:
                raise InputError(
                    f"{code!r} is no site of the counts; say what each code means, as in "
                    f'--code "{sites[0]}=1,4" for a chick and a breeder there.'
                )
            places[code] = sites.index(site)
        return places[code]

    for own in ringing.histories:
        ringed = own.sightings[0][0]
        with blaming(own.where):
            for (year, code), following in own.releases():
                age_class = (
                    {0: JUVENILE, age: YOUNG}.get(year - ringed, ADULT) if own.as_chick else ADULT
                )
                chance = year + (age if age_class == JUVENILE else 1)
                origin = place(code)
                if chance + offset < size:
                    released[age_class, origin, chance + offset] += own.birds
                if following:
                    cell = (
                        following[0] - chance,
                        age_class,
                        origin,
                        place(following[1]),
                        chance + offset,
                    )
                    seen[cell] += own.birds
    if not seen.any():
        raise InputError(
            "No bird was ever seen again, so nothing can be estimated; check the file."
        )
    if unringed := [site for k, site in enumerate(sites) if not released[JUVENILE, k].any()]:
        notice(
            f"No chicks were ringed at {listing(map(repr, unringed))}, so juvenile survival there "
            "rests on the counts and the prior.",
            UserWarning,
        )
    return released, seen
