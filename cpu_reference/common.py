"""Types and small functions that the reference models share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array = NDArray[Any]
Parameters = Mapping[str, Any]
Events = dict[str, tuple[Array, Array | bool]]

LARGEST_COLONY = 2**24


def logistic(x: Array) -> Array:
    result: Array = 1 / (1 + np.exp(-np.maximum(x, -700)))
    return result


def ratio(numerator: ArrayLike, denominator: ArrayLike) -> Array:
    """The quotient, or 0 where the denominator is 0."""
    top, bottom = np.broadcast_arrays(numerator, denominator)
    result: Array = np.divide(top, bottom, out=np.zeros(top.shape), where=bottom != 0)
    return result


def hold(counts: Array, capped: Array) -> Array:
    """Holds counts at the largest colony, and marks in `capped` the replicates that passed it."""
    capped |= (counts > LARGEST_COLONY).reshape(len(counts), -1).any(axis=1)
    held: Array = np.minimum(counts, LARGEST_COLONY)
    return held


def site_sum(values: Array) -> Array:
    """The sum over sites, shaped to broadcast against them."""
    result: Array = values.sum(axis=1, keepdims=True)
    return result
