"""Runs again what a store records."""

from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import xarray as xr

from gpu_engine.core import File
from gpu_engine.models import Model
from gpu_engine.results.kinds import record_of
from gpu_engine.results.zarr_store import open_store


def replay(
    source: File,
    *,
    backend: str | None = None,
    threads: int | None = None,
    store: File | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Repeat the result in the store `source`, from it alone.

    It uses the same back end unless told otherwise. With `store=source`, it finishes a scan.
    """
    record = record_of(open_store(Path(source)))
    arguments = record.arguments() | ({"backend": backend} if backend else {})
    verb: Callable[..., xr.Dataset] = resolve_name(f"gpu_engine:{record.verb}")
    return verb(
        Model(record.model), **arguments,
        threads=threads, client=client, progress=progress, store=store, overwrite=overwrite,
    )  # fmt: skip
