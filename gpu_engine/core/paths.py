"""Checks on where a result is to go, made before the work that would fill it."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpu_engine.core.errors import InputError
from gpu_engine.core.secrets import without_secrets

OVERWRITE = "pass --overwrite (overwrite=True in Python)"


def require_writable(path: Path) -> None:
    folder = path.resolve().parent
    if not folder.is_dir():
        raise InputError(f"The folder {path.parent} does not exist; create it or choose another.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"The folder {folder} cannot be written to; choose another.")


def require_file_place(path: Path, overwrite: bool) -> None:
    require_writable(path)
    if path.is_dir():
        raise InputError(f"{path} is a folder; choose another name.")
    if path.exists() and not overwrite:
        raise InputError(f"{path} already exists; choose another name or {OVERWRITE}.")


def ending_of(path: Path | str) -> str:
    """Of a file's name or a URL."""
    return Path(without_secrets(str(path))).suffix.lower()


def require_ending(what: str, path: Path | str | None, *endings: str) -> None:
    if path is not None and ending_of(path) not in endings:
        choice = " or ".join(filter(None, (", ".join(endings[:-1]), endings[-1])))
        raise InputError(f"{what} must end in {choice}, unlike {without_secrets(str(path))!r}.")


def require_picture_place(path: Path, overwrite: bool = True) -> None:
    require_ending("A picture's name", path, ".png", ".svg", ".pdf")
    require_file_place(path, overwrite)


def write_text(path: Path, text: str) -> None:
    with writing_file(path) as draft:
        draft.write_text(text, encoding="utf-8")


@contextmanager
def writing_file(path: Path) -> Iterator[Path]:
    """A file beside `path` that takes its place once complete."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
