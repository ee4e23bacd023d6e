"""The symbolic array that a user's functions are given, and how NumPy's calls on it are caught."""

import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpu_engine.core import Array, InputError
from gpu_engine.models.user.tracing.lines import is_library
from gpu_engine.models.user.tracing.program import Shape
from gpu_engine.models.user.tracing.recorder import recorder

BOOL, INT, FLOAT = np.dtype(bool), np.dtype(np.int64), np.dtype(float)
# By NumPy's names. `arithmetic`, `reductions` and `arranging` fill these.
UFUNCS: dict[str, Callable[..., "Traced"]] = {}
FUNCTIONS: dict[str, Callable[..., Any]] = {}
ARRANGING: set[str] = set()  # the functions that only move elements about
UNKNOWN = "a value that is known only during a run"
IN_PLACE = ("fill_diagonal", "put", "copyto", "place", "putmask", "at")


def kind_of(dtype: Any) -> np.dtype[Any]:
    kinds = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT}
    if (kind := np.dtype(dtype).kind) not in kinds:
        raise InputError("Only real numbers, and true or false, can be used here.")
    return kinds[kind]


class Traced(NDArrayOperatorsMixin):
    """One that is known in advance acts as a plain array, until something unknown is put in it."""

    def __init__(self, addresses: Any, dtype: Any = FLOAT) -> None:
        self.addresses: Array = np.asarray(addresses)
        self.dtype, self.recorder = kind_of(dtype), recorder()

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """So that `isinstance` in the user's own code answers as it would for a plain value."""
        caller = sys._getframe(1)  # noqa: SLF001
        while caller.f_globals.get("__name__") == "abc" and caller.f_back:
            caller = caller.f_back
        return Traced if is_library(caller.f_globals.get("__name__")) else type(example_of(self))

    @property
    def shape(self) -> Shape:
        return self.addresses.shape

    @property
    def ndim(self) -> int:
        return self.addresses.ndim

    @property
    def size(self) -> int:
        return self.addresses.size

    @property
    def is_known(self) -> bool:
        return self.recorder.is_known(self.addresses)

    @property
    def T(self) -> "Traced":
        return self.transpose()

    def known(self, or_else: str) -> Array:
        if not self.is_known:
            raise InputError(or_else)
        return self.recorder.values(self.addresses).astype(self.dtype)

    def arranged(self, method: str, *arguments: Any, **options: Any) -> "Traced":
        return Traced(getattr(self.addresses, method)(*arguments, **options), self.dtype)

    def transpose(self, *axes: Any) -> "Traced":
        return self.arranged("transpose", *axes)

    def fill(self, value: Any) -> None:
        self[...] = value

    def item(self, *index: int) -> Any:
        return self.ravel()[index[0] if index else 0] if len(index) < 2 else self[index]

    def tolist(self) -> Any:
        if not self.ndim:
            return self
        return [own.tolist() if isinstance(own, Traced) else own for own in self]

    def __getattr__(self, name: str) -> Any:
        if name in ("reshape", "flatten", "copy"):
            return partial(self.arranged, name)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"an array has no attribute {name!r}")
        if name in ("sort", "partition", "resize") or not hasattr(np, name):
            raise InputError(
                f"The method {name} is not supported; docs/adding-a-model.md lists those that are."
            )
        return lambda *given, **options: call(getattr(np, name), (self, *given), options)

    def __getitem__(self, index: Any) -> Any:
        return FUNCTIONS["getitem"](self, index)

    def __setitem__(self, index: Any, value: Any) -> None:
        FUNCTIONS["setitem"](self, index, value)

    def __len__(self) -> int:
        return len(self.addresses)

    def __iter__(self) -> Iterator[Any]:
        return (self[k] for k in range(len(self)))

    def __round__(self, digits: int | None = None) -> Any:
        return self.round().astype(int) if digits is None else self.round(digits)

    def __bool__(self) -> bool:
        return bool(self.known(
            f"Python cannot decide on {UNKNOWN}; write np.where(condition, yes, no) for `if`, "
            "&, | and ~ for `and`, `or` and `not`, np.minimum and np.maximum for `min` and `max`, "
            "and a `for` loop of fixed length for `while`."
        ))  # fmt: skip

    def __float__(self) -> float:
        return float(self.known(
            f"This needs a plain number, and has {UNKNOWN}; use NumPy's functions, such as np.exp "
            "for math.exp, and leave out float()."
        ))  # fmt: skip

    def __int__(self) -> int:
        return int(self.known(f"int() cannot take {UNKNOWN}; write x.astype(int) or np.floor(x)."))

    def __index__(self) -> int:
        return self.known(
            f"This needs a plain whole number, and has {UNKNOWN}; for a series write "
            "np.asarray(series)[year], and for a size or a loop use a Python number, or a "
            "parameter with integer=True and scannable=False."
        ).__index__()

    def __hash__(self) -> int:
        raise InputError("A dict or a set cannot look this up; keep the values in an array.")

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return self.known(
            f"This needs a plain array, and has {UNKNOWN}; join values with np.stack, read a "
            "series with np.asarray(series)[year], and use only the functions in "
            "docs/adding-a-model.md."
        ).astype(dtype or self.dtype)

    def __array_ufunc__(self, ufunc: Any, method: Any, *given: Any, **options: Any) -> Any:
        return call(ufunc if method == "__call__" else getattr(ufunc, method), given, options)

    def __array_function__(self, function: Any, types: Any, given: Any, options: Any) -> Any:
        return call(function, given, options)

    def __format__(self, style: str) -> str:
        return format(np.asarray(self), style) if self.is_known else repr(self)

    def __repr__(self) -> str:
        return repr(np.asarray(self)) if self.is_known else f"<{self.dtype} of shape {self.shape}>"


def example_of(value: Any) -> Any:
    """A plain value of the same sort."""
    if not isinstance(value, Traced):
        return value
    return np.zeros(0, value.dtype) if value.ndim else np.zeros((), value.dtype).item()


def lift(value: Any) -> Traced:
    if isinstance(value, Traced):
        if value.recorder is recorder():
            return value
        value = value.known("This value was kept from an earlier call; keep it in the state.")
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple) and any(traced_in(value)):
        parts = [*map(lift, value)]
        if len(shapes := {part.shape for part in parts}) > 1:
            raise InputError(
                f"These have different shapes, {' and '.join(map(str, sorted(shapes)))}; give them "
                "one, as with np.full(sites.count, x)."
            )
        kind = np.result_type(*(part.dtype for part in parts))
        return Traced(np.array([part.addresses for part in parts]), kind)
    kind = kind_of(np.asarray(value).dtype)
    return Traced(recorder().constant(value, type(value) in (bool, int, float)), kind)


def record(op: str, *operands: Any, dtype: Any = FLOAT, **how: Any) -> Traced:
    return Traced(recorder().add(op, *(lift(own).addresses for own in operands), **how), dtype)


def traced_in(given: Any) -> Iterator[bool]:
    """For each symbolic array, whether it is unknown."""
    if isinstance(given, Traced):
        yield not given.is_known
    elif isinstance(given, list | tuple | dict):
        for own in given.values() if isinstance(given, dict) else given:
            yield from traced_in(own)


def plain(given: Any) -> Any:
    if isinstance(given, Traced):
        return np.asarray(given)
    if isinstance(given, dict):
        return {name: plain(own) for name, own in given.items()}
    return type(given)(map(plain, given)) if type(given) in (list, tuple) else given


def wrapped(made: Any) -> Any:
    """Arrays become symbolic, so that `year` can index them and unknowns can be put in them."""
    if type(made) is np.ndarray and made.ndim and made.dtype.kind in "biuf":
        return lift(made)
    return type(made)(map(wrapped, made)) if type(made) in (list, tuple) else made


def call(function: Any, given: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """Any function of NumPy's, on values of which some may be unknown."""
    options, name = dict(options), getattr(function, "__name__", "")
    if isinstance(function, np.ufunc) and len(given) > function.nin:
        given, options["out"] = given[: function.nin], given[function.nin]
    out = options.pop("out", None)
    out = out[0] if isinstance(out, tuple) else out
    if out is not None and (wanted := options.pop("where", True)) is not True:
        return _into(out, FUNCTIONS["where"](wanted, call(function, given, options), out))
    if name in ARRANGING and list(traced_in(given[:1])):
        result = FUNCTIONS[name](*given, **options)  # even if all is known, so that views work
    elif not any(traced_in([given, options])) and name not in IN_PLACE:
        result = _worked_out(function, given, options)
    elif isinstance(function, np.ufunc) and name in UFUNCS:
        result = FUNCTIONS["ufunc"](function, *given, **options)
    elif isinstance(ufunc := getattr(function, "__self__", None), np.ufunc):
        result = _supported(f"{ufunc.__name__}.{name}")(*given, **options)
    else:
        result = _supported(name or repr(function))(*given, **options)
    return result if out is None else _into(out, result)


def _worked_out(function: Any, given: Sequence[Any], options: dict[str, Any]) -> Any:
    made = wrapped(function(*plain(list(given)), **plain(options)))
    if isinstance(function, np.ufunc) and not function.signature and isinstance(made, Traced):
        operands = [own.addresses for own in given if isinstance(own, Traced)]
        recorder().place(made.addresses, recorder().sites_of(operands, made.shape))
    return made


def _into(out: Any, result: Any) -> Any:
    """As in `x += y`. A single number is replaced, as Python's are, and an array is changed."""
    if not (isinstance(out, Traced) and out.ndim):
        return result
    if not np.can_cast(lift(result).dtype, out.dtype, "same_kind"):
        raise InputError(
            "This puts fractions in an array of whole numbers; write x = x + y for x += y."
        )
    out[...] = result
    return out


def _supported(name: str) -> Callable[..., Any]:
    if name not in FUNCTIONS:
        raise InputError(
            f"{name} is not supported on {UNKNOWN}; write it with arithmetic, np.where, sums, `@` "
            "or another function in docs/adding-a-model.md."
        )
    return FUNCTIONS[name]
