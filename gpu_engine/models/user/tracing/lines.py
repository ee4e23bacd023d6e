"""Finds the user's own line, so that every mistake can be shown there."""

import linecache
import sys
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FrameType
from typing import NamedTuple

from gpu_engine.core import InputError

LIBRARIES = ("gpu_engine", "numpy", "scipy", "pandas", "xarray", *sys.stdlib_module_names)


class Line(NamedTuple):
    file: str = ""
    number: int = 0
    text: str = ""

    def saying(self, words: str) -> str:
        place = f"{self.file}, line {self.number}: " if self.file else ""
        return place + words + (f"\n    {self.text}" if self.text else "")


class ModelError(InputError):
    def __init__(self, words: str, line: Line | None = None) -> None:
        super().__init__(line.saying(words) if line else words)
        self.has_line = line is not None


class MissingDataError(ModelError, AttributeError):
    """The census lacks something. Another census may have it."""


def is_library(module: object) -> bool:
    return module != "__main__" and str(module).partition(".")[0] in LIBRARIES


def line_at(path: str, number: int) -> Line:
    return Line(Path(path).name, number, linecache.getline(path, number).strip())


def _first_of_the_user(frames: Iterable[tuple[FrameType, int]]) -> Line | None:
    for frame, number in frames:
        if frame.f_globals.get("__name__") == f"{__package__}.tracer":
            break  # what called that is no part of the model
        if not is_library(frame.f_globals.get("__name__")):
            return line_at(frame.f_code.co_filename, number)
    return None


def present_line() -> Line | None:
    return _first_of_the_user(traceback.walk_stack(sys._getframe()))  # noqa: SLF001


@contextmanager
def showing_the_line(otherwise: Line) -> Iterator[None]:
    try:
        yield
    except ModelError as error:
        if error.has_line:
            raise
        raise type(error)(str(error), _line_of(error) or otherwise) from None
    except Exception as error:
        # NumPy puts words of its own in place of ours, when it cannot convert a value.
        cause = error.__cause__ if isinstance(error.__cause__, InputError) else error
        words = str(cause) if isinstance(cause, InputError) else _of_python(cause)
        raise ModelError(words, _line_of(error) or otherwise) from error


def _line_of(error: BaseException) -> Line | None:
    return _first_of_the_user(reversed([*traceback.walk_tb(error.__traceback__)]))


def _of_python(error: BaseException) -> str:
    words = f"{type(error).__name__}: {str(error).strip().rstrip('.')}"
    if "read-only" in words:
        return "This changes an array from outside the function; use a .copy(), or the state."
    if "broadcast" in words:
        return f"{words}; the last axes must match, and x[:, None] adds an axis to x."
    return f"{words}."
