"""Checks on where a result is to go, made before the work that would fill it."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gpu_engine.core.errors import InputError

File = str | os.PathLike[str]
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


def require_picture_place(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"A picture's name must end in .png, .svg or .pdf, unlike {str(path)!r}.")
    require_file_place(path, overwrite=True)


@contextmanager
def writing_file(path: Path) -> Iterator[Path]:
    """A file beside `path` that takes its place once complete."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
