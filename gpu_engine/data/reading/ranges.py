"""Numbers and ranges as they are typed on a command line or in a study file."""

import math
import re
from typing import Any

from gpu_engine.core import InputError, whole_number

AXIS, BOUNDS = "NAME=START:STOP:COUNT", "NAME=LOW:HIGH"
MOST_AXIS_VALUES = 10_000_000


def number(text: str) -> Any:
    """The number written; other text is left for its check to refuse by name."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def count(text: str) -> Any:
    """As `number`; in a count, commas can only separate thousands."""
    grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", str(text).strip())
    return number(text.replace(",", "") if grouped else text)


def _ends(option: str, form: str, name: str, text: str, parts: list[str]) -> tuple[float, float]:
    ends = [number(part) for part in parts]
    if len(ends) != 2 or not all(isinstance(x, int | float) and abs(x) < 1e300 for x in ends):
        raise InputError(f"{option} takes {form}, not '{name}={text}'.")
    return ends[0], ends[1]


def axis(option: str, name: str, text: str) -> list[float]:
    import numpy as np

    if ":" not in text:
        return [number(part.strip()) for part in text.split(",")]
    *ends, last = text.split(":")
    start, stop = _ends(option, f"{AXIS} or NAME=A,B,C", name, text, ends)
    size = whole_number(f"The count of {name}", count(last), 1 + (start != stop), MOST_AXIS_VALUES)
    # Rounded as they would be typed, so that selecting 0.8 finds it.
    decimals = 12 - int(math.log10(max(abs(start), abs(stop)) or 1))
    values: list[float] = np.linspace(start, stop, size).round(decimals).tolist()
    return values


def bounds(option: str, name: str, text: str) -> tuple[float, float]:
    return _ends(option, BOUNDS, name, text, text.split(":"))
