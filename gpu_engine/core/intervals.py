"""Intervals around estimates."""

from collections.abc import Callable
from typing import Any

from gpu_engine.core.types import Array

Z_95 = 1.96


def by_sections(statistic: Callable[..., Any], most: int, *samples: Array) -> tuple[float, float]:
    """A statistic of independent values, and its standard error from sections of them."""
    import numpy as np

    sections = min(most, len(samples[0]))
    if sections < 2:
        return float(statistic(*samples)) if sections else np.nan, np.nan
    parts = zip(*(np.array_split(sample, sections) for sample in samples), strict=True)
    scatter = np.std([statistic(*part) for part in parts], ddof=1)
    return float(statistic(*samples)), float(scatter / np.sqrt(sections))
