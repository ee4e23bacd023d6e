"""Makes a store, or replaces one, so that a kill at any moment loses nothing."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.abc.store import Store
from zarr.codecs import BloscCodec, Crc32cCodec
from zarr.core.buffer import Buffer
from zarr.storage import MemoryStore, StorePath

from gpu_engine.core import InputError
from gpu_engine.core.paths import OVERWRITE
from gpu_engine.results.stores.claims import claimed
from gpu_engine.results.stores.manifest import MANIFEST, Manifest
from gpu_engine.results.stores.opening import (
    BLOCKS,
    NEXT,
    ROOT,
    is_being_replaced,
    is_vacant,
    not_ours,
    read_attributes,
)
from gpu_engine.results.stores.places import Place

COMPRESSION: dict[str, Any] = {"cname": "lz4", "clevel": 5}


def require_ours_or_vacant(place: Place) -> None:
    place.require_writable()
    if read_attributes(place) is None and not is_vacant(place):
        raise InputError(f"{not_ours(place)}; choose another name.")


def require_replaceable(place: Place, overwrite: bool) -> None:
    require_ours_or_vacant(place)
    if is_vacant(place):
        return
    if not overwrite:
        raise InputError(f"{place} already holds a result; choose another name or {OVERWRITE}.")
    own = (Manifest.of(place) or Manifest()).arrays
    for name in [] if is_being_replaced(place) else _visible(place):
        if name not in own and place.get(f"{name}/{ROOT}") is None:
            raise InputError(
                f"{place}/{name} is not part of the result and would be lost; move it first."
            )


def _visible(place: Place) -> list[str]:
    """Dot files are ours or a file manager's."""
    return [name for name in place.entries() if not name.startswith(".") and name != ROOT]


@contextmanager
def writing(place: Place, overwrite: bool) -> Iterator[Place]:
    """Claims a place for a new result."""
    require_replaceable(place, overwrite)
    with claimed(place) as held:
        finish_replacing(held)
        require_replaceable(held, overwrite)
        yield held


def begin(place: Place, arrays: Iterable[object], key: str = "") -> Place:
    """Where to make a result: the place itself, or inside it if the result there is to stay until
    the new one is whole. What was begun there under the same `key` is kept."""
    draft = place if is_vacant(place) else place.within(NEXT)
    begun = Manifest.of(draft)
    if not (key and begun and begun.key == key):
        place.remove(NEXT)
        draft.remove(BLOCKS, *_visible(draft))
        Manifest(key=key, arrays=list(map(str, arrays))).write(draft)
    return draft


def abandon(place: Place) -> None:
    """Clears away a result that was begun and not made."""
    if read_attributes(place.within(NEXT)) is None:
        place.remove(NEXT)
    if is_vacant(place):
        place.remove(*_visible(place), MANIFEST)


class Files:
    """A store's files, made in memory so that they can be put in their place together."""

    def __init__(self, dataset: xr.Dataset) -> None:
        self._buffers: dict[str, Buffer] = {}
        self.store, self._attributes = MemoryStore(self._buffers), dict(dataset.attrs)
        dataset.to_zarr(self.store, consolidated=False, zarr_format=3)

    def contents(self) -> dict[str, bytes]:
        """The root comes last, since it is what makes the rest a store."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")  # xarray looks for it
            zarr.consolidate_metadata(self.store)
        keys = sorted(self._buffers, key=lambda key: key == ROOT)
        return {key: self._buffers[key].to_bytes() for key in keys}

    def complete(self, draft: Place, already_there: Sequence[str] = (), key: str = "") -> None:
        contents, begun = self.contents(), Manifest.of(draft) or Manifest()
        arrays = sorted({name.partition("/")[0] for name in contents} - {ROOT})
        replace(begun, arrays=arrays).write(draft)
        draft.put(contents)
        Manifest(begun.id, key, arrays, [*contents, *already_there], self._attributes).write(draft)


def move_in(place: Place, draft: Place) -> None:
    """Makes a finished draft the store."""
    if draft != place:
        require_replaceable(place, overwrite=True)
        (Manifest.of(draft) or Manifest()).write(place)  # from here on there is no way back
        finish_replacing(place)


def finish_replacing(place: Place) -> bool:
    """It can be killed and called again. Gives whether there was anything to do."""
    if not is_being_replaced(place):
        return False
    draft = place.within(NEXT)
    arrays = (Manifest.of(draft) or Manifest()).arrays
    place.remove(ROOT, BLOCKS, *(name for name in _visible(place) if name not in arrays))
    for name in arrays:
        if draft.get(f"{name}/{ROOT}"):
            place.move_array(f"{NEXT}/{name}", name)
    place.put({ROOT: draft.get(ROOT) or b""})
    place.remove(f"{NEXT}/{MANIFEST}", NEXT)
    return True


def save_store(dataset: xr.Dataset, place: Place) -> None:
    files, draft = Files(dataset), begin(place, ())
    files.complete(draft)
    move_in(place, draft)


def create_array(
    store: Store | StorePath,
    dims: Sequence[object],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    attrs: Mapping[str, str],
    chunks: tuple[int, ...],
    shards: tuple[int, ...] | None = None,
) -> "zarr.Array[Any]":
    """An array with nothing written yet. `chunks` and `shards` are of its leading dimensions."""
    rest = shape[len(chunks) :]
    return zarr.create_array(
        store,
        shape=shape,
        chunks=chunks + rest,
        shards=shards + rest if shards and shards != chunks else None,
        dtype=dtype,
        fill_value=np.nan if dtype.kind == "f" else 0,
        compressors=[BloscCodec(**COMPRESSION, shuffle="shuffle"), Crc32cCodec()],
        chunk_key_encoding={"name": "default", "separator": "."},
        dimension_names=list(map(str, dims)),
        attributes=dict(attrs),
    )
