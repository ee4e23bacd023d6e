"""Numbers with no more digits than their doubt allows."""

import math

from gpu_engine.core.intervals import Z_95


def within(value: float, low: float, high: float, *, most_decimals: int = 6) -> tuple[str, str]:
    """A value and its interval, to a step of a tenth to a hundredth of the interval's width. A
    number much smaller than that keeps two figures."""

    def shown(x: float) -> str:
        steps = [high - low, *([abs(x)] if x and low * high >= 0 else [])]
        decimals = min(most_decimals, 1 - math.floor(math.log10(max(min(steps), 1e-9))))
        return f"{round(x, decimals) + 0.0:,.{max(decimals, 0)}f}"

    return shown(value), f"{shown(low)} to {shown(high)}"


def chance(share: float, replicates: int) -> str:
    """An estimate is never nothing or certain. With no events, the limit is the 95% one."""
    least = next((x for x in (0.001, 0.01, 0.1) if x >= 3 / replicates), 0.5)
    if min(share, 1 - share) < least:
        return f"under {100 * least:g}%" if share < 0.5 else f"over {100 - 100 * least:g}%"
    return f"{share:.1%}" if min(share, 1 - share) < 0.01 else f"{share:.0%}"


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
