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


def trials_in(replicates: int, draws_of_fit: int) -> float:
    """Replicates that share a fit's few draws are worth fewer independent trials. This is the
    least that they can be worth, which is so when the draw alone decides the event."""
    return 1 / (1 / replicates + 1 / draws_of_fit) if draws_of_fit else replicates


def chance_limits(share: Any, trials: Any) -> tuple[Array, Array]:
    """Wilson's 95% interval with a continuity correction (Newcombe 1998). Unlike two standard
    errors each way, it holds when there are few events or none."""
    import numpy as np

    def limit(side: int) -> Array:
        moved = np.clip(share + side * 0.5 / trials, 0, 1)
        pull = Z_95**2 / trials
        reach = np.sqrt(pull * moved * (1 - moved) + pull**2 / 4)
        found = (moved + pull / 2 + side * reach) / (1 + pull)
        return np.asarray(np.where(moved == (side + 1) / 2, moved, found))

    return limit(-1), limit(1)
