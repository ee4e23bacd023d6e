"""Copies of the user's functions that see stand-ins for NumPy and for their own arrays.

NumPy hands over most calls on a symbolic value. It does not for `SERIES[year]`, `np.array([a, b])`
or `np.zeros(3)[0] = a`, which only work if the array is already symbolic.
"""

import dis
from collections import deque
from collections.abc import Iterator
from copy import copy
from enum import Enum
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, NoReturn

import numpy as np

from gpu_engine.core import InputError
from gpu_engine.models.user.code import is_installed
from gpu_engine.models.user.tracing.lines import ModelError, is_library, line_at
from gpu_engine.models.user.tracing.values import Traced, call, example_of, lift, traced_in

# A list, a dict or an object that holds any of these is copied.
WANTED = (int, float, np.generic, np.ndarray, FunctionType)
DRAWN_ONCE = "A random number from outside would be drawn only once; use the step's `rng`."


class _OwnRandom:
    def __getattr__(self, name: str) -> NoReturn:
        raise InputError(DRAWN_ONCE)

    def __call__(self, *given: Any, **options: Any) -> Any:
        return self.draw


class _Library:
    """A module, or one of NumPy's functions."""

    def __init__(self, real: Any, stand_ins: "StandIns") -> None:
        self._real, self._stand_ins = real, stand_ins

    def __getattr__(self, name: str) -> Any:
        return self._stand_ins.of(getattr(self._real, name))

    def __call__(self, *given: Any, **options: Any) -> Any:
        return call(self._real, given, options)


def real_of(thing: Any) -> Any:
    return vars(thing)["_real"] if isinstance(thing, _Library) else thing


class _Type:
    """Like `hasattr` below, it answers for a symbolic value as for a plain one."""

    def __call__(self, thing: Any, *more: Any) -> Any:
        return type(example_of(thing), *more)

    def __instancecheck__(self, thing: Any) -> bool:
        return isinstance(thing, type)


BUILT_IN = {"type": _Type(), "hasattr": lambda thing, name: hasattr(example_of(thing), name)}


class _Series:
    """Lets an unknown index a list or a tuple."""

    def __getitem__(self, index: Any) -> Any:
        if any(traced_in(index)):
            return lift(list(self))[index]  # type: ignore[call-overload]
        return super().__getitem__(index)  # type: ignore[misc]


SERIES = {kind: type(kind.__name__, (_Series, kind), {}) for kind in (list, tuple)}


def _is_wanted(thing: Any) -> bool:
    if isinstance(thing, list | tuple | dict):
        items = thing.values() if isinstance(thing, dict) else thing
        return not thing or any(map(_is_wanted, items))
    return isinstance(thing, WANTED)


def _home_of(thing: Any) -> str:
    if isinstance(thing, ModuleType):
        return thing.__name__
    owner = getattr(thing, "__self__", thing) if callable(thing) else thing
    named = getattr(thing, "__module__", None) if callable(thing) else None
    return named or ("__main__" if isinstance(thing, FunctionType) else type(owner).__module__)


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        yield from _codes(inner) if isinstance(inner, CodeType) else ()


class StandIns:
    def __init__(self, main: object) -> None:
        self._package = str(getattr(main, "__module__", "")).partition(".")[0]
        self._made: dict[int, tuple[Any, Any]] = {}  # the real one is held, so that its id is too

    def of(self, real: Any) -> Any:
        if id(real) not in self._made:
            self._made[id(real)] = real, real  # for a list that holds itself
            self._made[id(real)] = real, self._make(real)
        return self._made[id(real)][1]

    def _make(self, real: Any) -> Any:
        home = _home_of(real)
        is_scipy_s_draw = isinstance(real, MethodType) and real.__name__ == "rvs"
        if home.lstrip("_") == "random" or home.startswith("numpy.random") or is_scipy_s_draw:
            return _OwnRandom()
        is_own = not is_library(home) and (
            home.partition(".")[0] == self._package or not is_installed(home)
        )
        if type(real) is np.ndarray and real.dtype.kind in "biuf":
            return read_only(lift(real))
        if type(real) in SERIES and _is_wanted(real):
            return SERIES[type(real)](map(self.of, real))
        if type(real) is deque:
            return deque(map(self.of, real), real.maxlen)
        if type(real) is dict and _is_wanted(real):
            return {key: self.of(own) for key, own in real.items()}
        if isinstance(real, FunctionType) and is_own:
            return self._copy(real)
        if isinstance(real, MethodType) and is_own:
            return MethodType(self.of(real.__func__), self.of(real.__self__))
        is_record = is_own and not isinstance(real, type | ModuleType | Enum)
        if (is_record or type(real) is SimpleNamespace) and hasattr(real, "__dict__"):
            made = copy(real)
            vars(made).update(self.of(vars(real)))
            return made
        if isinstance(real, partial):
            options = {name: self.of(own) for name, own in real.keywords.items()}
            return partial(self.of(real.func), *map(self.of, real.args), **options)
        is_numerical = home.partition(".")[0] in ("numpy", "scipy")
        if isinstance(real, ModuleType) and (is_numerical or is_own):
            return _Library(real, self)
        is_function = callable(real) and not isinstance(real, type | np.vectorize)
        return _Library(real, self) if is_numerical and is_function else real

    def _copy(self, function: FunctionType) -> FunctionType:
        names, cells = BUILT_IN | function.__globals__, function.__closure__ or ()
        closure = tuple(CellType() for _ in cells)
        made = FunctionType(function.__code__, names, function.__name__, None, closure)
        self._made[id(function)] = function, made  # for one that calls itself
        known = function.__globals__
        for code in _codes(function.__code__):
            _refuse_globals(code)
            names |= {k: self.of(known[k]) for k in code.co_names if k in known}
        for new, old in zip(closure, cells, strict=True):
            if old != CellType():  # which would be a name that is not yet bound
                new.cell_contents = self.of(old.cell_contents)
        vars(made).update(self.of(dict(vars(function))))
        made.__defaults__ = tuple(map(self.of, function.__defaults__ or ()))
        made.__kwdefaults__ = {k: self.of(x) for k, x in (function.__kwdefaults__ or {}).items()}
        return made


def read_only(value: Traced) -> Traced:
    value.addresses.flags.writeable = False
    return value


def _refuse_globals(code: CodeType) -> None:
    for instruction in dis.get_instructions(code):
        if instruction.opname == "STORE_GLOBAL" and instruction.positions:
            raise ModelError(
                "A global variable would be set only once, not in each year; keep it in the state.",
                line_at(code.co_filename, instruction.positions.lineno or code.co_firstlineno),
            )
