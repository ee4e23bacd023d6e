"""Creates, replaces and opens our zarr stores. docs/stores.md gives the format."""

import json
import shutil
import uuid
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from filelock import FileLock, Timeout
from zarr.codecs import BloscCodec

from gpu_engine.core import InputError
from gpu_engine.core.formats import CREATOR, STORE_FORMAT
from gpu_engine.core.paths import OVERWRITE, require_writable

COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}


class AlreadyStoredError(InputError):
    pass


def read_attributes(path: Path) -> dict[str, Any] | None:
    """A store's provenance, or None if it is not one of ours."""
    try:
        attributes: dict[str, Any] = json.loads((path / "zarr.json").read_bytes())["attributes"]
        return attributes if attributes["creator"] == CREATOR else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def require_store(path: Path) -> dict[str, Any]:
    attributes = read_attributes(path)
    if attributes is None:
        problem = f"is not a {CREATOR} store" if path.exists() else "does not exist"
        raise InputError(f"{path} {problem}; give the folder that --out wrote.")
    if attributes["format_version"] > STORE_FORMAT:
        raise InputError(
            f"{path} has format version {attributes['format_version']} and this release reads up "
            f"to {STORE_FORMAT}; upgrade {CREATOR}."
        )
    return attributes


def open_store(path: Path) -> xr.Dataset:
    require_store(path)
    dataset: xr.Dataset = xr.open_zarr(path.absolute(), chunks=None, decode_timedelta=False)
    return dataset


def is_vacant(path: Path) -> bool:
    return not path.exists() or (path.is_dir() and not any(path.iterdir()))


def require_replaceable(path: Path, overwrite: bool) -> None:
    require_writable(path)
    if is_vacant(path):
        return
    if read_attributes(path) is None:
        raise InputError(f"{path} exists and is not a {CREATOR} store; choose another name.")
    if not overwrite:
        raise AlreadyStoredError(
            f"{path} already holds a result; choose another name or {OVERWRITE}."
        )
    for entry in path.iterdir():
        # Dot files are ours or a file manager's.
        if not (entry.name.startswith(".") or entry.name == "zarr.json" or _is_array(entry)):
            raise InputError(f"{entry} is not part of the result and would be lost; move it first.")


def _is_array(entry: Path) -> bool:
    return (entry / "zarr.json").is_file()


def _in_use(path: Path) -> InputError:
    return InputError(f"Another process is writing {path}; let it finish, or choose another name.")


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """The system drops this lock when its process dies, so a killed scan can be resumed at once."""
    lock = FileLock(path / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise _in_use(path) from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def building(path: Path, overwrite: bool) -> Iterator[Path]:
    """A folder beside `path` that takes its place once complete, so a failure loses nothing."""
    require_replaceable(path, overwrite)
    target = path.resolve()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.partial")
    replaced = draft.with_suffix(".replaced")
    try:
        zarr.create_group(draft, zarr_format=3)
        yield draft
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")  # xarray looks for it
            zarr.consolidate_metadata(draft)
        require_replaceable(path, overwrite)
        if not is_vacant(target):
            with locked(path):
                pass  # Windows cannot rename a folder while its lock is held
            target.rename(replaced)
        try:
            if target.exists():
                target.rmdir()
            draft.rename(target)
        except OSError:
            if read_attributes(target) is None:
                raise
            raise _in_use(path) from None
        shutil.rmtree(replaced, ignore_errors=True)
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def add_dataset(store: Path, dataset: xr.Dataset) -> None:
    dataset.to_zarr(store, mode="a", consolidated=False)


def save_store(dataset: xr.Dataset, path: Path, overwrite: bool) -> None:
    with building(path, overwrite) as draft:
        add_dataset(draft, dataset)


def create_array(
    store: Path,
    name: str,
    dims: Sequence[str],
    shape: tuple[int, ...],
    leading_chunks: tuple[int, ...],
    dtype: np.dtype[Any],
    attrs: Mapping[str, str],
) -> "zarr.Array[Any]":
    """An array with nothing written yet, whose trailing dimensions are each one chunk."""
    return zarr.create_array(
        store / name,
        shape=shape,
        chunks=leading_chunks + shape[len(leading_chunks) :],
        dtype=dtype,
        fill_value=np.nan if dtype.kind == "f" else 0,
        compressors=BloscCodec(**COMPRESSION, shuffle="shuffle"),
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=dims,
        attributes=dict(attrs),
    )
