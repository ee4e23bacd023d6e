"""Sobol indices of a mean that can be had only with Monte Carlo error.

The estimators are Saltelli's and Jansen's, but the two factors of each product come from
independent replicates, so noise adds nothing to a variance. Batches of points have their own
replicates too, so their scatter holds both kinds of error.
"""

import warnings
from collections.abc import Callable

import numpy as np
from scipy import stats

from gpu_engine.core import Array, InputError

BATCHES = 32


def sobol_indices(
    evaluate: Callable[[Array, Array], Array], size: int, points: int, seed: int
) -> dict[str, Array]:
    """`evaluate` takes points of the unit cube of `size` dimensions, and for each the number of a
    set of replicates, from 0. Each index has its 95% limits under its name with _low and _high."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")
        pairs = stats.qmc.Sobol(2 * size, rng=seed).random(points).reshape(points, 2, size)
    # The first point of a pair, the second, and the first with each parameter from the second.
    from_second = np.vstack([np.zeros(size), np.ones(size), np.eye(size)]).astype(bool)
    unit = np.where(from_second, pairs[:, 1:], pairs[:, :1]).reshape(-1, size)
    count = min(BATCHES, points)
    batch = (np.arange(points) * count // points).repeat(size + 2)
    every = evaluate(np.vstack([unit, unit]), np.append(2 * batch, 2 * batch + 1))
    every = every.reshape(2, points, size + 2)
    batches = [every[:, batch[:: size + 2] == number] for number in range(count)]
    if np.ptp(every) == 0:
        raise InputError(
            f"The measure is {every.flat[0]:g} all over these bounds; widen them or choose another."
        )
    whole, first, total = map(
        np.array, zip(*(_variances(x - every.mean()) for x in batches), strict=True)
    )
    found: dict[str, Array] = {}
    for name, parts in (("first_order", first), ("total_order", total)):
        index = np.clip([_ratio(part, whole) for part in parts.T], 0, 1).T
        found |= dict(zip((name, f"{name}_low", f"{name}_high"), index, strict=True))
    return found


def _variances(outputs: Array) -> tuple[Array, Array, Array]:
    """From outputs by set of replicates, pair and setting: the whole variance, and by parameter
    the part that it explains alone and the part that it has a hand in."""
    change = outputs - outputs[..., :1]
    squares = (change[0] * change[1]).mean(axis=0) / 2
    alone = (outputs[::-1, :, 1:2] * change[..., 2:]).mean(axis=(0, 1))
    return squares[1], alone, squares[2:]


def _ratio(part: Array, whole: Array) -> tuple[float, float, float]:
    """The ratio of two means, with Fieller's interval. If the whole may be 0, so is unknown."""
    reach = stats.t.ppf(0.975, len(whole) - 1) ** 2 / len(whole)
    means = np.array([part.mean(), whole.mean()])
    (of_part, cross), (_, of_whole) = np.outer(means, means) - reach * np.cov(part, whole)
    if means[1] <= 0 or of_whole <= 0:
        return (means[0] / means[1] if means[1] > 0 else np.nan), 0, 1
    root = np.sqrt(max(0, cross**2 - of_part * of_whole))
    return means[0] / means[1], (cross - root) / of_whole, (cross + root) / of_whole
