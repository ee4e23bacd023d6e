"""Watches for what a trace cannot hold: outside memory, outside randomness and hidden refusals."""

import io
import pickle
import random
import sys
import traceback
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from types import FrameType, FunctionType, GeneratorType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from gpu_engine.core import InputError
from gpu_engine.models.user.code import PLAIN, is_installed, names_in
from gpu_engine.models.user.tracing.lines import Line, ModelError, is_library, line_at, present_line
from gpu_engine.models.user.tracing.stand_ins import DRAWN_ONCE, real_of
from gpu_engine.models.user.tracing.values import Traced

RANDOM = "a random generator"
NOT_IN_PANDAS = (
    "pandas cannot look up a value that is known only during a run; write np.asarray(series)[year]."
)
Memory = dict[str, object]  # what each outside value holds, by the name that the code has for it


def memory_of(function: Any) -> Memory:
    """Of all that the function can reach."""
    walk = _Walk(str(getattr(function, "__module__", "")))
    walk.visit("step", function)
    generators = np.random.get_bit_generator().state, random.getstate()  # type: ignore[attr-defined]
    return walk.memory | {f"{RANDOM} of all": pickle.dumps(generators)}


def require_unchanged(before: Memory, after: Memory) -> None:
    changed = [name for name in before | after if before.get(name) != after.get(name)]
    if any(name.startswith(RANDOM) for name in changed):
        raise InputError(DRAWN_ONCE)
    if changed:
        raise InputError(
            f"This function changes `{changed[0]}`, outside the dict that it returns, and the next "
            "year would not find it; keep it in the state."
        )


class _Walk:
    def __init__(self, home: str) -> None:
        self.memory: Memory = {}
        self._package, self._seen = home.partition(".")[0], dict[int, object]()
        self._attributes: set[str] = set()  # those that the code seen so far names

    def _is_own(self, module: str) -> bool:
        is_at_home = module.partition(".")[0] == self._package
        return not is_library(module) and (is_at_home or not is_installed(module))

    def visit(self, name: str, thing: Any) -> None:
        thing = real_of(thing)
        if isinstance(thing, Traced):  # one that is unknown equals nothing
            self.memory[name] = np.asarray(thing).tobytes() if thing.is_known else object()
        elif isinstance(thing, (*PLAIN, np.generic, set, frozenset)):
            self.memory[name] = repr(thing)
        elif isinstance(thing, np.ndarray):
            self.memory[name] = thing.tobytes()
        elif isinstance(thing, random.Random | np.random.Generator | np.random.RandomState):
            with suppress(NotImplementedError):  # the system's own has no state
                self.memory[f"{RANDOM} {name}"] = pickle.dumps(thing)
        elif id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            for inner in self._inside(name, thing):
                self.visit(*inner)

    def _inside(self, name: str, thing: Any) -> Iterator[tuple[str, Any]]:
        if isinstance(thing, list | tuple | deque | dict):
            self.memory[name] = len(thing)
            items = thing.items() if isinstance(thing, dict) else enumerate(thing)
            yield from ((f"{name}[{key!r}]", item) for key, item in items)
        elif isinstance(thing, FunctionType) and self._is_own(thing.__module__ or "__main__"):
            yield from self._of_function(name, thing)
        elif isinstance(thing, MethodType):
            yield from ((name, thing.__func__), ("self", thing.__self__))
        elif isinstance(thing, partial):
            yield from ((name, thing.func), (name, thing.args), *thing.keywords.items())
        elif isinstance(thing, ModuleType) and self._is_own(thing.__name__):
            yield from _members(
                name, {k: x for k, x in vars(thing).items() if k in self._attributes}
            )
        elif isinstance(thing, type) and self._is_own(thing.__module__):
            yield from ((base.__name__, base) for base in thing.__bases__)
            yield from _members(thing.__name__, vars(thing))
        elif not isinstance(thing, type | ModuleType | FunctionType):
            yield from self._of_object(name, thing)

    def _of_function(self, name: str, function: FunctionType) -> Iterator[tuple[str, Any]]:
        names = [*names_in(function.__code__)]
        self._attributes.update(names)
        yield from ((k, function.__globals__[k]) for k in names if k in function.__globals__)
        for free, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with suppress(ValueError):  # a name that is not yet bound
                yield free, cell.cell_contents
        yield f"the defaults of {name}", (function.__defaults__, function.__kwdefaults__)
        yield from _members(name, vars(function))

    def _of_object(self, name: str, thing: Any) -> Iterator[tuple[str, Any]]:
        home = type(thing).__module__
        if isinstance(thing, GeneratorType) and thing.gi_frame:
            yield name, (thing.gi_frame.f_lasti, *thing.gi_frame.f_locals.values())
        elif isinstance(thing, io.IOBase):
            with suppress(OSError, ValueError):
                yield name, thing.tell() if thing.readable() else None
        elif self._is_own(home) or home.startswith("scipy.stats") or type(thing) is SimpleNamespace:
            slots = {k: getattr(thing, k, None) for k in getattr(thing, "__slots__", ())}
            yield from _members(name, getattr(thing, "__dict__", slots))
            yield type(thing).__name__, type(thing)
        elif isinstance(thing, Iterator) or home.startswith("pandas"):
            with suppress(Exception):  # whatever one that cannot be pickled raises
                yield name, pickle.dumps(thing.to_numpy() if home.startswith("pandas") else thing)
        elif isinstance(thing, property | staticmethod | classmethod):
            yield name, thing.fget if isinstance(thing, property) else thing.__func__


def _members(name: str, members: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, member in members.items():
        if not key.startswith("__") or callable(member):
            yield f"{name}.{key}", member


@contextmanager
def watching() -> Iterator[None]:
    """Refuses code that asks the system for a random seed, or that catches one of our refusals and
    so takes a branch that plain numbers would not."""
    found: list[tuple[str, Line | None]] = []

    def on_call(frame: FrameType, event: str, _: Any) -> Any:
        module = frame.f_globals.get("__name__")
        if module == "random" and frame.f_code.co_qualname.startswith("SystemRandom"):
            found.append((DRAWN_ONCE, present_line()))
        if str(module).startswith("pandas.") and _looks_up_the_unknown(frame):
            found.append((NOT_IN_PANDAS, present_line()))
        frame.f_trace_lines = False
        return None if is_library(module) else in_user_code

    def in_user_code(frame: FrameType, event: str, raised: Any) -> Any:
        if event == "exception" and (refusal := _refusal_in(raised[1])):
            line = line_at(frame.f_code.co_filename, frame.f_lineno)
            found.append((f"An `except` hides this mistake. {refusal}", line))
        return in_user_code

    earlier = sys.gettrace()
    sys.settrace(on_call)
    try:
        yield
    finally:
        sys.settrace(earlier)
    if found:
        raise ModelError(*found[0])


def _looks_up_the_unknown(frame: FrameType) -> bool:
    """pandas would answer, with no error, that it has no such label."""
    if frame.f_code.co_name not in ("get", "__contains__"):
        return False
    return any(isinstance(given, Traced) for given in frame.f_locals.values())


def _refusal_in(error: BaseException) -> InputError | None:
    """Asking for a parameter or a variable that is not there fails in a plain loop too."""
    cause = error if isinstance(error, InputError) else error.__cause__
    modules = {x.f_globals.get("__name__") for x, _ in traceback.walk_tb(error.__traceback__)}
    is_a_look_up = f"{__package__}.arguments" in modules
    return cause if isinstance(cause, InputError) and not is_a_look_up else None
