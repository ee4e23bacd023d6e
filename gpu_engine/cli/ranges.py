"""The forms of --vary and --across."""

from typing import Any

from gpu_engine.cli.options import assignments, count, number
from gpu_engine.errors import InputError
from gpu_engine.limits import whole_number

AXIS, BOUNDS = "NAME=START:STOP:COUNT", "NAME=LOW:HIGH"
MOST_AXIS_VALUES = 10_000_000


def _numbers(
    option: str, form: str, name: str, text: str, parts: list[str], size: int
) -> list[Any]:
    numbers = [number(part) for part in parts]
    if len(parts) != size or not all(
        isinstance(x, int | float) and abs(x) < 1e300 for x in numbers
    ):
        raise InputError(f"{option} takes {form}, not '{name}={text}'.")
    return numbers


def axes(option: str, texts: list[str] | None) -> dict[str, list[float]]:
    import numpy as np

    form = f"{AXIS} or NAME=A,B,C"
    found = {}
    for name, text in assignments(option, texts, form).items():
        if ":" not in text:
            found[name] = [number(part.strip()) for part in text.split(",")]
            continue
        *ends, last = text.split(":")
        start, stop = _numbers(option, form, name, text, ends, 2)
        size = whole_number(
            f"The count of {name}", count(last), 1 + (start != stop), MOST_AXIS_VALUES
        )
        # Rounded as they would be typed, so that selecting 0.8 finds it.
        decimals = 12 - int(np.log10(max(abs(start), abs(stop)) or 1))
        found[name] = np.linspace(start, stop, size).round(decimals).tolist()
    return found


def bounds(option: str, texts: list[str] | None) -> dict[str, tuple[float, float]]:
    found = {}
    for name, text in assignments(option, texts, BOUNDS).items():
        low, high = _numbers(option, BOUNDS, name, text, text.split(":"), 2)
        found[name] = low, high
    return found


def listed(texts: list[str] | None) -> list[str] | None:
    """An option that may be repeated, or hold several values between commas."""
    return [part.strip() for text in texts for part in text.split(",")] if texts else None
