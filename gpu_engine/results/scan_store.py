"""Creates a scan's store, or reopens it to resume, for one process at a time."""

import json
import shutil
import uuid
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpu_engine.core import Array, InputError, disk_shortage, notice
from gpu_engine.core.formats import CREATOR
from gpu_engine.core.paths import OVERWRITE
from gpu_engine.models import find_definition
from gpu_engine.models.variables import is_newer_than_format
from gpu_engine.results import zarr_store
from gpu_engine.results.chunk_writer import ChunkWriter
from gpu_engine.results.kinds import Scan

STAGING = ".staging-"


@dataclass(frozen=True)
class Claim:
    finished: Array
    variables: frozenset[Hashable]
    writer: ChunkWriter


@contextmanager
def claim_store(
    path: Path, unfinished: xr.Dataset, chunks: tuple[int, ...], backend: str, overwrite: bool
) -> Iterator[Claim]:
    """`unfinished` is the scan asked for, before any point has run."""
    with suppress(zarr_store.AlreadyStoredError):  # earlier, or by another process just now
        _create(path, unfinished, chunks, overwrite)
    with zarr_store.locked(path):
        for leftover in path.glob(f"{STAGING}*"):
            shutil.rmtree(leftover, ignore_errors=True)
        # Made before the settings are compared: if the store is then replaced, it goes too.
        staging = path.resolve() / f"{STAGING}{uuid.uuid4().hex}"
        staging.mkdir()
        try:
            stored = zarr_store.open_store(path)
            for difference in _differences(stored, unfinished, backend):
                raise InputError(
                    f"{path} was made with {difference}; choose another name or {OVERWRITE}."
                )
            chunks = tuple(stored["finished"].encoding["chunks"])
            yield Claim(stored["finished"].values, frozenset(stored), ChunkWriter(staging, chunks))
        finally:
            shutil.rmtree(staging, ignore_errors=True)


def _create(path: Path, unfinished: xr.Dataset, chunks: tuple[int, ...], overwrite: bool) -> None:
    with zarr_store.building(path, overwrite) as draft:
        if shortage := disk_shortage(unfinished.nbytes, path):
            notice(f"{shortage}; if the disk fills, make room and resume.")
        zarr_store.add_dataset(draft, unfinished.drop_vars(list(unfinished.data_vars)))
        # How xarray knows which arrays label the points of a table.
        labels = " ".join(str(name) for name in unfinished.coords if name not in unfinished.dims)
        for name, v in unfinished.data_vars.items():
            attrs = v.attrs | ({"coordinates": labels} if labels else {})
            dims = [str(dim) for dim in v.dims]
            zarr_store.create_array(draft, str(name), dims, v.shape, chunks, v.dtype, attrs)


def _differences(stored: xr.Dataset, asked: xr.Dataset, backend: str) -> Iterator[str]:
    def compare(old: dict[Any, Any], new: dict[Any, Any], *names: str) -> Iterator[str]:
        for name in names or new:
            if old.get(name) != new[name]:
                was, now = ("unset" if x is None else x for x in (old.get(name), new[name]))
                yield f"{name} {was}, not {now}"

    def decoded(name: str) -> tuple[Any, Any]:
        return json.loads(stored.attrs[name]), json.loads(asked.attrs[name])

    settings = ("kind", "model", "replicates", "years", "seed", "varied", "design")
    yield from compare(stored.attrs, asked.attrs, *settings)
    # A parameter that is newer than the store had its default there.
    definition = find_definition(asked.attrs["model"])
    old_values, new_values = decoded("parameters")
    yield from compare({p.name: p.default for p in definition.parameters} | old_values, new_values)
    old_census, new_census = (own or {} for own in decoded("census"))
    if "variables" not in old_census:  # which an earlier build did not keep
        new_census.pop("variables", None)
    is_same_census = json.dumps(old_census) == json.dumps(new_census)
    if not is_same_census or stored.attrs.get("tables") != asked.attrs.get("tables"):
        yield "another census or other tables"
    for name in sorted(set(map(str, stored.data_vars)) ^ set(map(str, asked.data_vars))):
        if name in stored or not is_newer_than_format(name):
            yield f"{'the' if name in stored else 'no'} variable {name}"
    for name in map(str, asked.coords):
        old, new = stored[name].values, asked[name].values
        if name == "year" and definition.own_kernel and len(old) == len(new):
            old = old + (Scan.of(asked).model.first_year or 0) * (
                old[-1] <= stored.attrs["years"] < new[0]
            )
        if len(old) != len(new):
            yield f"{len(old):,} values of {name}, not {len(new):,}"
        elif (changed := np.flatnonzero(old != new)).size:
            yield f"{name} {old[changed[0]]} in place of {new[changed[0]]}"
    for used in Scan.of(stored).backends_used:
        if backend not in ("auto", used):
            yield f"the back end {used}, not {backend}"
    if not stored["finished"].values.all():
        yield from compare(*decoded("versions"), CREATOR)
