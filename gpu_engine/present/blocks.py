"""A summary is a list of sentences and tables, all plain text."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

Z_95 = 1.96


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: bool = True  # after the first column


Blocks = list[str | Table]


def readable(value: float) -> str:
    """Three significant figures, or the whole number if that is longer."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"


def decimals_for(error: float, most: int = 6) -> int:
    return min(most, max(0, -math.floor(math.log10(error)))) if error > 0 else 0


def plus_minus(value: float, error: float, unit: str = "") -> str:
    """With its 95% interval, to the digits that it supports."""
    if math.isnan(value):
        return "undefined"
    if not error > 0:
        return f"{value:.6g}{unit}"
    decimals = decimals_for(Z_95 * error)
    return f"{value:.{decimals}f}{unit} ± {Z_95 * error:.{decimals}f}{unit}"


def percent(chance: float, error: float) -> str:
    return plus_minus(100 * chance, 100 * error, "%")
