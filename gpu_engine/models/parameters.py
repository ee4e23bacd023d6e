"""A parameter is declared once; validation, help, kernel layout and docs all read this."""

import math
from dataclasses import dataclass
from numbers import Real

import numpy as np

from gpu_engine.core import InputError, require_known, show
from gpu_engine.core.limits import LARGEST_AMOUNT, MOST_SITES

THRESHOLD, START_SCALE = "quasi_extinction_threshold", "start_scale"
UNSET = "unset"  # stands for None in a study or a command
SWITCH = ("off", "on")  # a choice of these also takes false and true
Value = float | int | str | None


@dataclass(frozen=True)
class Parameter:
    """`name` is also its name in the kernel. Values outside `low` to `high` are refused."""

    name: str
    default: Value  # None leaves it to the model, and reaches the kernel as NaN
    low: float
    high: float
    unit: str
    meaning: str
    integer: bool = False
    headline: bool = False  # named in --help, and in a sensitivity analysis by default
    choices: tuple[str, ...] = ()  # reaches the kernel as its place among these
    scannable: bool = True  # false if it shapes the sites

    @property
    def range(self) -> str:
        return ", ".join(self.choices) or f"{self.low:,.12g} to {self.high:,.12g}"

    def check(self, value: object) -> Value:
        if self.default is None and (value is None or (isinstance(value, str) and value == UNSET)):
            return None
        if self.choices == SWITCH and isinstance(value, bool | np.bool_):
            return SWITCH[bool(value)]
        if self.choices:
            require_known(self.name, value, self.choices)
            return str(value)
        if isinstance(value, Real) and not isinstance(value, bool):
            in_range = not (value < self.low) and value <= self.high
            if in_range and (not self.integer or float(value).is_integer()):
                return int(float(value)) if self.integer else float(value)
        kind = "a whole number" if self.integer else "a number"
        is_percentage = self.high == 1 and isinstance(value, int | float) and 2 <= value <= 100
        hint = f"; if that is a percentage, write {value / 100:g}" if is_percentage else ""  # type: ignore[operator]
        raise InputError(f"{self.name} must be {kind} from {self.range}, not {show(value)}{hint}.")

    def encode(self, value: Value) -> float:
        if isinstance(value, str):
            return self.choices.index(value)
        return math.nan if value is None else value

    def decode(self, number: float) -> Value:
        if math.isnan(number):
            return None
        if self.choices:
            return self.choices[int(number)]
        return int(number) if self.integer else float(number)


def choice(name: str, default: str | None, choices: tuple[str, ...], meaning: str) -> Parameter:
    return Parameter(
        name, default, 0, len(choices) - 1, "", meaning, choices=choices, scannable=False
    )


def factor(rate: str) -> Parameter:
    """A sensitivity analysis moves a rate that is left unset through this."""
    meaning = f"Multiplies {rate.replace('_', ' ')}, keeping its differences between sites"
    return Parameter(f"{rate}_factor", 1.0, 0, 100, "factor", meaning)


def site_count(default: int) -> Parameter:
    meaning = f"Number of sites: the census's, or {default}"
    return Parameter("sites", None, 1, MOST_SITES, "sites", meaning, integer=True, scannable=False)


def probability(name: str, default: Value, meaning: str, headline: bool = False) -> Parameter:
    return Parameter(name, default, 0, 1, "probability", meaning, headline=headline)


def quasi_extinction_threshold(default: float) -> Parameter:
    """Every model has this one, with its own default."""
    return Parameter(
        THRESHOLD,
        default,
        0,
        LARGEST_AMOUNT,
        "pairs",
        "A total below this counts as quasi-extinct",
    )


def start_scale(most: float = 1e9) -> Parameter:
    """Every model has this one too."""
    meaning = "Multiplies the starting population; each site is then rounded to whole pairs"
    return Parameter(START_SCALE, 1.0, 0, most, "factor", meaning)
