"""A parameter is declared once; validation, help, kernel layout and docs all read this."""

import math
from dataclasses import dataclass
from numbers import Real

from gpu_engine.errors import InputError
from gpu_engine.limits import LARGEST_AMOUNT, show

Value = float | int | None


@dataclass(frozen=True)
class Parameter:
    name: str
    default: Value  # None leaves it to the model, and reaches the kernel as NaN
    low: float
    high: float
    unit: str
    meaning: str
    integer: bool = False
    headline: bool = False  # named in --help

    @property
    def range(self) -> str:
        return f"{self.low:,.12g} to {self.high:,.12g}"

    def check(self, value: object) -> Value:
        if value is None and self.default is None:
            return None
        if isinstance(value, Real) and not isinstance(value, bool):
            in_range = not (value < self.low) and value <= self.high
            if in_range and (not self.integer or float(value).is_integer()):
                return int(float(value)) if self.integer else float(value)
        kind = "a whole number" if self.integer else "a number"
        raise InputError(f"{self.name} must be {kind} from {self.range}, not {show(value)}.")

    def encode(self, value: Value) -> float:
        return math.nan if value is None else value

    def decode(self, number: float) -> Value:
        if math.isnan(number):
            return None
        return int(number) if self.integer else float(number)


def probability(name: str, default: Value, meaning: str, headline: bool = False) -> Parameter:
    return Parameter(name, default, 0, 1, "probability", meaning, headline=headline)


def quasi_extinction_threshold(default: float) -> Parameter:
    """Every model has this one, with its own default."""
    return Parameter(
        "quasi_extinction_threshold",
        default,
        0,
        LARGEST_AMOUNT,
        "pairs",
        "A total below this counts as quasi-extinct",
    )
