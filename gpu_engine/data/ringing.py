"""Ringing data, as capture histories and as an m-array."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gpu_engine.core import Array, InputError, notice

GROUPS = ("young", "adult_unmarked", "adult_marked")
YOUNG, UNMARKED, MARKED = range(3)
MOST_YEARS = 150
Sightings = tuple[tuple[int, str], ...]  # each an occasion, counted from 0, and a code


@dataclass(frozen=True)
class History:
    where: str  # the file and line
    sightings: Sightings
    birds: int
    lost: bool  # not released after the last sighting
    as_chick: bool | None  # when ringed; None if the file does not say

    @property
    def recruitment_age(self) -> int | None:
        seen = self.as_chick and len(self.sightings) > 1
        return self.sightings[1][0] - self.sightings[0][0] if seen else None

    def releases(self) -> Iterator[tuple[tuple[int, str], tuple[int, str] | None]]:
        """Each release, and the sighting that followed it."""
        yield from pairwise(self.sightings)
        if not self.lost:
            yield self.sightings[-1], None


@dataclass(frozen=True)
class Histories:
    years: tuple[int, ...]
    histories: tuple[History, ...]

    def from_breeding_age(self, first_breeding: int, drop_early: bool) -> "Histories":
        kept, dropped = [], 0
        for own in self.histories:
            if (age := own.recruitment_age) is not None and age < first_breeding:
                if not drop_early:
                    raise InputError(
                        f"{own.where}, has a bird seen at age {age}, before the first breeding at "
                        f"{first_breeding}; lower --first-breeding, or give --drop-early."
                    )
                first, *later = own.sightings
                breeding = [seen for seen in later if seen[0] >= first[0] + first_breeding]
                dropped += own.birds * (len(later) - len(breeding))
                lost = own.lost and bool(breeding)  # an early loss is then a death like any other
                own = History(own.where, (first, *breeding), own.birds, lost, True)
            kept.append(own)
        if dropped:
            notice(f"Left out {dropped:,} sightings of birds under {first_breeding} years old.")
        return Histories(self.years, tuple(kept))

    def to_marray(self) -> "Marray":
        size = len(self.years)
        released, seen = np.zeros((3, size), int), np.zeros((3, size, size), int)
        for own in self.histories:
            for place, ((year, _), following) in enumerate(own.releases()):
                group = MARKED if place else YOUNG if own.as_chick else UNMARKED
                released[group, year] += own.birds
                if following:
                    seen[group, year, following[0]] += own.birds
        released[:, -1] = 0  # nothing can follow
        return Marray(self.years, released, seen)


@dataclass(frozen=True)
class Marray:
    years: tuple[int, ...]
    released: Array  # by group and year
    seen: Array  # by group, year of release, and year next seen

    @property
    def had_fieldwork(self) -> Array:
        """By year. Where no bird was ringed or seen, nobody is taken to have looked."""
        return np.asarray(self.released.any(axis=0) | self.seen.any(axis=(0, 1)))

    @property
    def has_young(self) -> bool:
        return bool(self.released[YOUNG].any())

    @property
    def youngest_seen(self) -> int | None:
        released, seen = np.nonzero(self.seen[YOUNG])
        return int((seen - released).min()) if released.size else None
