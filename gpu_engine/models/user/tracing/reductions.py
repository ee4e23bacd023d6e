"""Sums and the like along an axis, and products of matrices."""

from functools import partial
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from gpu_engine.core import InputError
from gpu_engine.models.user.tracing import arithmetic
from gpu_engine.models.user.tracing.values import BOOL, FUNCTIONS, INT, UFUNCS, lift, record

NEUTRAL = {"sum": 0, "prod": 1}


def _reduce(
    op: str,
    a: Any,
    axis: Any = None,
    dtype: Any = None,
    *,
    keepdims: bool = False,
    initial: Any = None,
    where: Any = True,
) -> Any:
    a = lift(a) if dtype is None else arithmetic.cast(a, dtype)
    if where is not True:
        a = arithmetic.where(where, a, NEUTRAL.get(op, initial))
    axes = normalize_axis_tuple(range(a.ndim) if axis is None else axis, a.ndim)
    kept = tuple(length for place, length in enumerate(a.shape) if place not in axes)
    length = int(np.prod([a.shape[place] for place in axes]))
    rows = np.moveaxis(a, axes, range(len(kept), a.ndim)).reshape(*kept, length)
    if initial is not None:
        rows = np.concatenate([rows, np.full((*kept, 1), initial)], axis=-1)
    result = record(op, rows, dtype=INT if op in NEUTRAL and a.dtype == BOOL else rows.dtype)
    return np.expand_dims(result, axes) if keepdims else result


def _accumulate(op: str, a: Any, axis: int | None = None, dtype: Any = None) -> Any:
    a = lift(a) if dtype is None else arithmetic.cast(a, dtype)
    rows = a.ravel() if axis is None else np.moveaxis(a, axis, -1)
    result: Any = record(op, rows, dtype=np.result_type(a.dtype, INT))
    return np.moveaxis(result, -1, axis or 0)


def _mean(a: Any, axis: Any = None, *, keepdims: bool = False) -> Any:
    total = _reduce("sum", a, axis, keepdims=keepdims)
    return total / (lift(a).size // total.size)


def _variance(a: Any, axis: Any = None, *, ddof: int = 0, keepdims: bool = False) -> Any:
    total = _reduce("sum", (a - _mean(a, axis, keepdims=True)) ** 2, axis, keepdims=keepdims)
    return total / (lift(a).size // total.size - ddof)


def _average(a: Any, axis: Any = None, weights: Any = None, *, keepdims: bool = False) -> Any:
    a, weights = lift(a), lift(1 if weights is None else weights)
    if weights.ndim == 1 and axis is not None:
        weights = weights.reshape(-1, *[1] * (a.ndim - 1 - axis % a.ndim))
    total, weight = (
        _reduce("sum", own, axis, keepdims=keepdims)
        for own in (a * weights, np.broadcast_to(weights, a.shape))
    )
    return total / weight


def _place_of(op: str, a: Any, axis: int | None = None) -> Any:
    rows = np.ravel(a) if axis is None else np.moveaxis(a, axis, -1)
    places, is_best = np.arange(rows.shape[-1]), rows == _reduce(op, rows, -1, keepdims=True)
    return _reduce("min", arithmetic.where(is_best, places, len(places)), -1)


def _of_truth(op: str, a: Any, *given: Any, **options: Any) -> Any:
    return _reduce(op, lift(a) != 0, *given, **options)


def _matmul(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    if not (a.ndim and b.ndim) or a.shape[-1] != b.shape[max(-2, -b.ndim)]:
        raise InputError(
            f"`@` cannot multiply the shapes {a.shape} and {b.shape}; the first must have as many "
            "columns as the second has rows."
        )
    if b.ndim > 1:
        a, b = (
            a[..., None, :],
            np.swapaxes(b, -1, -2)[(..., *[None] * (a.ndim > 1), slice(None), slice(None))],
        )
    total = record("sum", a, b, dtype=np.result_type(a.dtype, b.dtype))
    return record("not_equal", total, 0, dtype=BOOL) if total.dtype == BOOL else total


def _dot(a: Any, b: Any) -> Any:
    a, b = lift(a), lift(b)
    if b.ndim > 2:
        raise InputError("np.dot is supported for up to two axes; use `@`, or multiply and sum.")
    return _matmul(a, b) if a.ndim and b.ndim else a * b


def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Any:
    return ufunc(lift(a)[(..., *[None] * lift(b).ndim)], b)


def _difference(a: Any, n: int = 1, axis: int = -1) -> Any:
    rows = np.moveaxis(a, axis, -1)
    for _ in range(n):
        rows = rows[..., 1:] - rows[..., :-1]
    return np.moveaxis(rows, -1, axis)


def _first_axis(name: str, array: Any, axis: Any = 0, **options: Any) -> Any:
    return FUNCTIONS[name](array, axis, **options)


FUNCTIONS |= {
    **{op: partial(_reduce, op) for op in ("sum", "prod", "min", "max")},
    **{op: partial(_accumulate, op) for op in ("cumsum", "cumprod")},
    "amin": partial(_reduce, "min"),
    "amax": partial(_reduce, "max"),
    "argmin": partial(_place_of, "min"),
    "argmax": partial(_place_of, "max"),
    "all": partial(_of_truth, "min"),
    "any": partial(_of_truth, "max"),
    "count_nonzero": partial(_of_truth, "sum"),
    "nansum": lambda a, *given, **options: _reduce("sum", a, *given, where=~np.isnan(a), **options),
    "mean": _mean,
    "average": _average,
    "var": _variance,
    "std": lambda *given, **options: np.sqrt(_variance(*given, **options)),
    "ptp": lambda *given, **options: np.max(*given, **options) - np.min(*given, **options),
    "diff": _difference,
    "trace": lambda a, offset=0: np.diagonal(a, offset).sum(axis=-1),
    "matmul": _matmul,
    "dot": _dot,
    "inner": lambda a, b: _dot(a, lift(b).T),
    "outer": lambda a, b: _outer(np.multiply, lift(a).ravel(), lift(b).ravel()),
    **{f"{k}.outer": partial(_outer, getattr(np, k)) for k in UFUNCS if hasattr(np, k)},
    **{
        f"{ufunc}.{method}": partial(_first_axis, name)
        for ufunc, method, name in (
            *(("add", "reduce", "sum"), ("multiply", "reduce", "prod")),
            *(("minimum", "reduce", "min"), ("maximum", "reduce", "max")),
            *(("logical_and", "reduce", "all"), ("logical_or", "reduce", "any")),
            *(("add", "accumulate", "cumsum"), ("multiply", "accumulate", "cumprod")),
        )
    },
}
