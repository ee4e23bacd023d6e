"""The Python of a user's own model: what it says, and which modules it lives in.

Only what the model's functions can reach is followed, so the rest of a script can be edited.
"""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import numpy as np

from gpu_engine.core.release import digest

PLAIN = (bool, int, float, complex, str, bytes, range, slice, type(None))
OURS = ("gpu_engine", "cpu_reference")


@dataclass(frozen=True)
class OwnCode:
    digest: str
    modules: tuple[str, ...]  # which a cluster's workers may be unable to import


def own_code(main: object, *others: object) -> OwnCode:
    """The module of `main` counts as the user's even if it is installed."""
    walk = _Walk(getattr(main, "__module__", ""))
    found = digest(*walk.parts([main, *others]))
    return OwnCode(found, tuple(sorted(walk.modules - {"__main__"})))


def is_same_hash(stored: str | None, present: str, exactly: bool) -> bool:
    """Each is of a model's code and, after a point, of any trace. The trace decides. But it also
    depends on the release and the census, so unless the match must be exact, the same code does."""
    old_code, _, old_trace = (stored or present).partition(".")
    code, _, trace = present.partition(".")
    if old_trace and trace:
        return old_trace == trace or (old_code == code and not exactly)
    return old_code == code


def is_installed(module: str) -> bool:
    folders = Path(getattr(sys.modules.get(module), "__file__", None) or "").parts
    return "site-packages" in folders or "dist-packages" in folders


def names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        yield from names_in(inner) if isinstance(inner, CodeType) else ()


class _Walk:
    def __init__(self, home: str) -> None:
        self.modules: set[str] = set()
        self._home = home
        self._seen: dict[int, object] = {}  # held, so that no id is used again

    def _is_own(self, module: str | None) -> bool:
        name = module or "__main__"
        if name != "__main__" and name.partition(".")[0] in (*sys.stdlib_module_names, *OURS):
            return False
        if is_installed(name) and name not in (self._home, "__main__"):
            return False
        self.modules.add(name)
        return True

    def parts(self, thing: Any) -> Iterator[object]:
        if isinstance(thing, PLAIN):
            yield thing
        elif isinstance(thing, np.ndarray | np.generic):
            yield thing.tolist()
        elif isinstance(thing, set | frozenset):
            yield sorted(digest(*self.parts(each)) for each in thing)
        elif isinstance(thing, tuple) or id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            for inner in self._inside(thing):
                yield from self.parts(inner)

    def _inside(self, thing: Any) -> Iterator[object]:
        if isinstance(thing, Mapping):
            yield from thing.items()
        elif isinstance(thing, list | tuple):
            yield from thing
        elif isinstance(thing, CodeType):
            yield from (thing.co_code, thing.co_names, thing.co_consts)
        elif isinstance(thing, FunctionType | type) and not self._is_own(thing.__module__):
            yield thing.__qualname__
        elif isinstance(thing, FunctionType):
            yield from self._of_function(thing)
        elif isinstance(thing, type):
            yield from thing.__bases__
            for name, member in vars(thing).items():
                if not name.startswith("__") or isinstance(member, FunctionType):
                    yield name, member
        elif isinstance(thing, partial):
            yield from (thing.func, thing.args, thing.keywords)
        elif isinstance(thing, MethodType):
            yield from (thing.__func__, thing.__self__)
        elif isinstance(thing, ModuleType | np.ufunc):
            yield thing.__name__
        elif hasattr(type(thing), "to_numpy"):
            yield thing.to_numpy()
        elif isinstance(thing, SimpleNamespace):
            yield vars(thing)
        elif self._is_own(type(thing).__module__):
            yield from (type(thing), getattr(thing, "__dict__", None))
        else:  # such as a property, or a function under a library's decorator
            yield from (getattr(thing, name, None) for name in ("__wrapped__", "fget", "func"))

    def _of_function(self, function: FunctionType) -> Iterator[object]:
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        names = list(dict.fromkeys(names_in(function.__code__)))
        used = [function.__globals__[name] for name in names if name in function.__globals__]
        for cell in function.__closure__ or ():
            try:
                used.append(cell.cell_contents)
            except ValueError:  # a name that is not yet bound
                continue
        for thing in used:
            yield thing
            if isinstance(thing, ModuleType) and self._is_own(thing.__name__):
                members = (vars(thing)[name] for name in names if name in vars(thing))
                used += [own for own in members if all(own is not known for known in used)]
