"""Indexing, stacking and all else that only moves elements about. NumPy does it, to addresses."""

from functools import partial
from typing import Any

import numpy as np

from gpu_engine.core import InputError
from gpu_engine.models.user.tracing.arithmetic import cast, where, within
from gpu_engine.models.user.tracing.program import Demand
from gpu_engine.models.user.tracing.values import (
    ARRANGING,
    BOOL,
    FUNCTIONS,
    UNKNOWN,
    Traced,
    lift,
    plain,
    record,
    traced_in,
)

OF_ONE = (
    *("reshape", "ravel", "transpose", "moveaxis", "swapaxes", "squeeze", "expand_dims", "copy"),
    *("broadcast_to", "atleast_1d", "atleast_2d", "roll", "flip", "flipud", "fliplr", "tile"),
    *("repeat", "delete", "split", "diagonal", "diag", "triu", "tril", "shape", "ndim", "size"),
)
OF_SEVERAL = ("stack", "concatenate", "vstack", "hstack", "column_stack", "dstack")
BEYOND = "an index is past the end of its array, so the nearest element was used"
NOT_A_MASK = (
    "A mask that changes in a run gives no fixed shape; write np.where(mask, x, 0) for x[mask]."
)


def _symbolic(made: Any, kind: Any) -> Any:
    if isinstance(made, list):
        return [_symbolic(own, kind) for own in made]
    return Traced(made, kind) if isinstance(made, np.ndarray | np.generic) else made


def _arranged(function: Any, data: list[Any], joins: bool, *given: Any, **options: Any) -> Any:
    if any(traced_in([given, options])):
        raise InputError(f"The layout of {function.__name__} must be fixed; give it plain numbers.")
    arrays = [*map(lift, data)]
    addresses = [own.addresses for own in arrays]
    made = function(*([addresses] if joins else addresses), *plain(given), **plain(options))
    return _symbolic(made, np.result_type(*(own.dtype for own in arrays)))


def _of_one(function: Any, a: Any, *given: Any, **options: Any) -> Any:
    return _arranged(function, [a], False, *given, **options)


def _of_several(function: Any, arrays: Any, *given: Any, **options: Any) -> Any:
    return _arranged(function, list(arrays), True, *given, **options)


def _parts(index: Any) -> tuple[tuple[Any, ...], list[int]]:
    """An index, and the places in it of what is unknown."""
    parts = index if isinstance(index, tuple) else (index,)
    unknown = [place for place, part in enumerate(parts) if any(traced_in(part))]
    return tuple(lift(x) if k in unknown else plain(x) for k, x in enumerate(parts)), unknown


def _position(index: Traced, length: int) -> Traced:
    if index.dtype == BOOL:
        raise InputError(NOT_A_MASK)
    index = within(index, Demand(-length, length - 1, BEYOND, is_whole=True))
    return where(index < 0, index + length, index)


def _axis_of(a: Traced, parts: tuple[Any, ...], place: int) -> int:
    def axes(some: tuple[Any, ...]) -> int:
        return sum(np.ndim(x) if np.asarray(x).dtype == bool else x is not None for x in some)

    is_after_dots = any(part is Ellipsis for part in parts[:place])
    return a.ndim - 1 - axes(parts[place + 1 :]) if is_after_dots else axes(parts[:place])


def _with(parts: tuple[Any, ...], place: int, part: Any) -> tuple[Any, ...]:
    return (*parts[:place], part, *parts[place + 1 :])


def _get(a: Traced, index: Any) -> Any:
    a = lift(a)
    parts, unknown = _parts(index)
    if not unknown:
        found = Traced(a.addresses[parts], a.dtype)
        return np.asarray(found)[()] if not found.ndim and found.is_known else found
    if len(unknown) > 1:
        raise InputError(f"Only one index at a time can be {UNKNOWN}; write x[i][j] for x[i, j].")
    (place,) = unknown
    axis, shape = _axis_of(a, parts, place), parts[place].shape
    position = _position(parts[place], a.shape[axis])
    each = (a.addresses[_with(parts, place, np.full(shape, k))] for k in range(a.shape[axis]))
    candidates = np.stack(list(each), axis=-1)
    # The position that serves each element of the result, laid out as NumPy would do it.
    spread = np.broadcast_to(
        position.addresses.reshape(-1, *[1] * (a.ndim - 1 - axis)),
        _with(a.shape, axis, position.size),
    )[_with(parts, place, np.arange(position.size).reshape(shape))]
    return record("pick", Traced(spread[..., None]), Traced(candidates), dtype=a.dtype)


def _set(a: Traced, index: Any, value: Any) -> None:
    parts, unknown = _parts(index)
    value = cast(value, a.dtype)
    if not unknown:
        a.addresses[parts] = value.addresses
    elif len(parts) == 1 and parts[0].dtype == BOOL and not value.ndim:
        mask = parts[0][(..., *[None] * (a.ndim - parts[0].ndim))]
        a.addresses[...] = where(mask, value, a).addresses
    elif len(unknown) == 1 and not parts[unknown[0]].ndim:
        length = a.shape[_axis_of(a, parts, unknown[0])]
        position = _position(parts[unknown[0]], length)
        for k in range(length):
            own = _with(parts, unknown[0], k)
            a.addresses[own] = where(position == k, value, Traced(a.addresses[own])).addresses
    else:
        raise InputError(f"Elements cannot be set by {UNKNOWN}; write x = np.where(mask, new, x).")


def _take(a: Any, indices: Any, axis: int | None = None, mode: str = "raise") -> Any:
    a, indices = lift(a).ravel() if axis is None else lift(a), lift(indices)
    axis = (axis or 0) % a.ndim
    if mode != "raise":
        indices = indices % a.shape[axis] if mode == "wrap" else indices.clip(0, a.shape[axis] - 1)
    return a[(*[slice(None)] * axis, indices)]


def _fill_diagonal(a: Any, val: Any) -> None:
    if not isinstance(a, Traced):
        raise InputError("This changes an array from outside the function; use np.array(x).")
    np.fill_diagonal(a.addresses, cast(val, a.dtype).addresses)


def _pad(array: Any, pad_width: Any, mode: str = "constant", constant_values: Any = 0) -> Traced:
    array = lift(array)
    if mode not in ("constant", "edge", "wrap", "reflect", "symmetric"):
        raise InputError(f"The padding {mode!r} is not supported; use np.concatenate.")
    filling = (
        {"constant_values": cast(constant_values, array.dtype).addresses}
        if mode == "constant"
        else {}
    )
    return Traced(np.pad(array.addresses, pad_width, mode, **filling), array.dtype)  # type: ignore[call-overload]


def _insert(arr: Any, obj: Any, values: Any, axis: int | None = None) -> Traced:
    arr = lift(arr)
    return Traced(
        np.insert(arr.addresses, plain(obj), cast(values, arr.dtype).addresses, axis), arr.dtype
    )


FUNCTIONS |= {name: partial(_of_one, getattr(np, name)) for name in OF_ONE}
FUNCTIONS |= {name: partial(_of_several, getattr(np, name)) for name in OF_SEVERAL}
FUNCTIONS |= {
    "getitem": _get,
    "setitem": _set,
    "take": _take,
    "append": lambda arr, values, axis=None: _arranged(np.append, [arr, values], False, axis),
    "insert": _insert,
    "pad": _pad,
    "fill_diagonal": _fill_diagonal,
}
ARRANGING |= {*OF_ONE, *OF_SEVERAL, "astype"}
