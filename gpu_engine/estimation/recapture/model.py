"""The capture-recapture model of Spendelow et al. (2002): its parameters and cell probabilities."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpu_engine.core import Array
from gpu_engine.data.ringing import MARKED, UNMARKED, YOUNG, Marray

CAPTURES = ("capture", "capture_if_missed")
STEP = 1e-30  # of a complex-step derivative, which is exact however small it is


class Name(NamedTuple):
    parameter: str
    year: int | None = None  # None if constant
    age: int | None = None


@dataclass(frozen=True)
class Form:
    """Which parameters a model has. `by_year` names those that are not constant."""

    first_breeding: int
    last_recruitment: int
    by_year: frozenset[str]
    transients: bool
    trap_dependence: bool
    logistic: bool = False
    fix_last_capture: bool | None = None

    @property
    def last_capture_is_fixed(self) -> bool:
        """By default where it could not be told from the last survival."""
        confounded = "adult_survival" in self.by_year
        asked = confounded if self.fix_last_capture is None else self.fix_last_capture
        return asked and "capture" in self.by_year

    @property
    def recruitment_ages(self) -> range:
        return range(self.first_breeding, self.last_recruitment + self.logistic)


@dataclass(frozen=True)
class RecaptureModel:
    """Parameter values come as (..., parameter). All are probabilities but the logistic slope."""

    data: Marray
    form: Form

    @cached_property
    def _occasions(self) -> dict[tuple[str, int | None], Sequence[int]]:
        """When each parameter applies. Outside that, it is 1."""
        form, size = self.form, len(self.data.years)
        found: dict[tuple[str, int | None], Sequence[int]] = {}
        if self.data.has_young:
            found["survival_to_breeding", None] = range(size - form.first_breeding)
        found["adult_survival", None] = range(size - 1)
        if form.transients:
            found["residency", None] = range(1, size - 1)
        found["capture", None] = range(1, size - form.last_capture_is_fixed)
        if form.trap_dependence:
            found["capture_if_missed", None] = range(min(2, form.first_breeding), size)
        ages = form.recruitment_ages if self.data.has_young else range(0)
        for age in ages[:1] if form.logistic else ages:
            found["recruitment", age] = range(age, size)
        if form.logistic and len(ages) > 1:
            found["recruitment_slope", None] = range(size)
        for key in found.keys() & {(name, None) for name in CAPTURES}:
            found[key] = [t for t in found[key] if self.data.had_fieldwork[t]]
        return {key: occasions for key, occasions in found.items() if occasions}

    @cached_property
    def names(self) -> list[Name]:
        return [
            Name(parameter, year, age)
            for (parameter, age), occasions in self._occasions.items()
            for year in (
                [self.data.years[t] for t in occasions]
                if parameter in self.form.by_year
                else [None]
            )
        ]

    @cached_property
    def _places(self) -> dict[tuple[str, int | None], list[int]]:
        """By occasion, the place of the value, or -1 for a fixed 1."""
        index = {name: place for place, name in enumerate(self.names)}
        return {
            (parameter, age): [
                index.get(Name(parameter, year, age), index.get(Name(parameter, None, age), -1))
                if t in occasions
                else -1
                for t, year in enumerate(self.data.years)
            ]
            for (parameter, age), occasions in self._occasions.items()
        }

    def by_occasion(self, values: Array, parameter: str, age: int | None = None) -> Array:
        padded = np.concatenate([values, np.ones((*values.shape[:-1], 1))], axis=-1)
        form = self.form
        if parameter == "capture_if_missed" and not form.trap_dependence:
            parameter = "capture"
        if form.logistic and age in form.recruitment_ages[1:] and age is not None:
            first = self.by_occasion(values, parameter, form.first_breeding)
            odds = np.exp(
                self.by_occasion(values, "recruitment_slope") * (age - form.first_breeding)
            )
            chance: Array = first * odds / (1 - first + first * odds)
            return chance
        return padded[..., self._places.get((parameter, age), [-1] * len(self.data.years))]

    def cells(self, values: Array) -> Array:
        """The chance of being next seen in each year, by group and year of release. The column of
        the first year, in which none can be, holds the chance of never being seen again."""
        size, first = len(self.data.years), self.form.first_breeding
        survival, capture, if_missed = (
            self.by_occasion(values, name) for name in ("adult_survival", *CAPTURES)
        )
        capture, if_missed = capture * self.data.had_fieldwork, if_missed * self.data.had_fieldwork
        cells = np.zeros((*values.shape[:-1], 3, size, size), values.dtype)
        adults, waiting = survival, self.by_occasion(values, "survival_to_breeding")
        recruited = np.zeros_like(waiting)
        for lag in range(1, size):
            release = np.arange(size - lag)
            seeing = (capture if lag == 1 else if_missed)[..., lag:]
            adults = adults[..., : size - lag]
            cells[..., MARKED, release, release + lag] = adults * seeing
            adults = adults * (1 - seeing) * survival[..., lag:]
            if lag >= first:
                waiting = waiting[..., : size - lag]
                starting = waiting * self.by_occasion(values, "recruitment", lag)[..., lag:]
                recruited = recruited[..., : size - lag] + starting
                cells[..., YOUNG, release, release + lag] = recruited * if_missed[..., lag:]
                recruited = recruited * (1 - if_missed[..., lag:]) * survival[..., lag:]
                waiting = (waiting - starting) * survival[..., lag:]
        residency = self.by_occasion(values, "residency")
        cells[..., UNMARKED, :, :] = cells[..., MARKED, :, :] * residency[..., None]
        cells[..., 0] = 1 - cells.sum(axis=-1)
        return cells

    @cached_property
    def observed(self) -> Array:
        """In the layout of `cells`."""
        counts = self.data.seen.copy()
        counts[..., 0] = self.data.released - counts.sum(axis=-1)
        return counts

    def cells_and_slopes(self, values: Array) -> tuple[Array, Array]:
        """The cells, and their derivatives by parameter."""
        stepped = self.cells(values + 1j * STEP * np.eye(len(values)))
        return stepped[0].real, stepped.imag / STEP
