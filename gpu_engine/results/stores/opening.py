"""Recognises our stores, and opens them to read."""

import json
from dataclasses import dataclass, replace
from typing import Any

import xarray as xr
from zarr.abc.store import RangeByteRequest

from gpu_engine.core import InputError
from gpu_engine.core.formats import CREATOR, SCAN_FORMAT
from gpu_engine.results.stores.manifest import ID_BYTES, MANIFEST, Manifest
from gpu_engine.results.stores.places import BUFFERS, Folder, Place
from gpu_engine.results.stores.subfolder_store import Window

ROOT = "zarr.json"
NEXT = ".next"  # the folder in which a store's replacement is made
JOURNAL, BLOCKS = ".journal", ".blocks"


def read_root(place: Place) -> dict[str, Any]:
    try:
        root = json.loads(place.get(ROOT) or b"")
        return root if isinstance(root["attributes"], dict) else {}
    except (ValueError, KeyError, TypeError):
        return {}


def read_attributes(place: Place) -> dict[str, Any] | None:
    """A result's provenance, or None if the place holds none."""
    attributes: dict[str, Any] = read_root(place).get("attributes", {})
    if attributes.get("creator") == CREATOR:
        return attributes
    manifest = Manifest.of(place)
    return manifest.attributes | attributes if manifest and manifest.attributes else None


def is_being_replaced(place: Place) -> bool:
    """Whether its replacement is whole, and has begun to move in."""
    replacement = Manifest.of(place.within(NEXT))
    return replacement is not None and replacement == Manifest.of(place)


def is_vacant(place: Place) -> bool:
    """It may hold what a killed process began to make."""
    if isinstance(place, Folder) and place.root.is_file():
        return False
    manifest, entries = Manifest.of(place), set(place.entries())
    entries -= {MANIFEST, NEXT, JOURNAL, BLOCKS, ".lock", ".DS_Store"}
    if manifest and manifest.attributes is None:
        entries -= set(manifest.arrays)
    return all(name.startswith(".staging-") for name in entries)


def not_ours(place: Place) -> str:
    """Why a place that is not vacant holds no result."""
    if ROOT in place.entries() and {"finished", "capped_replicates"} & set(place.entries()):
        return (
            f"{place} has lost the attributes that say how it was made, as happens when xarray's "
            'to_zarr(mode="a") is given a Dataset without them'
        )
    return f"{place} exists and is not a {CREATOR} store"


def require_store(place: Place) -> dict[str, Any]:
    attributes = read_attributes(place)
    if attributes is None:
        if not is_vacant(place):
            raise InputError(f"{not_ours(place)}; give the folder that --out wrote.")
        if place.entries():
            raise InputError(f"{place} holds no result yet; the command that began it goes on.")
        is_there = isinstance(place, Folder) and place.root.exists()
        problem = f"is not a {CREATOR} store" if is_there else "does not exist"
        raise InputError(f"{place} {problem}; give the folder that --out wrote.")
    if attributes["format_version"] > SCAN_FORMAT:
        raise InputError(
            f"{place} has format version {attributes['format_version']} and this release reads up "
            f"to {SCAN_FORMAT}; upgrade {CREATOR}."
        )
    return attributes


@dataclass(frozen=True)
class _Unreplaced:
    """A stored result is read only as it is used, by when another may have taken its place."""

    window: Window
    identity: bytes

    async def __call__(self) -> None:
        found = await self.window.get(MANIFEST, BUFFERS, RangeByteRequest(0, ID_BYTES))
        if (found.to_bytes() if found else b"") != self.identity:
            raise InputError(
                f"{self.window} was replaced, extended or removed after this result was opened; "
                "to keep a result, call its .load() first."
            )


def reading_window(place: Place) -> Window:
    identity = place.get(MANIFEST, slice(0, ID_BYTES)) or b""
    return replace(place.window, check=_Unreplaced(place.window, identity))


def open_store(place: Place) -> xr.Dataset:
    window, attributes, root = reading_window(place), require_store(place), read_root(place)
    if not root or is_being_replaced(place):
        raise InputError(f"{place} is not whole; `colony status {place}` says how to mend it.")
    dataset: xr.Dataset = xr.open_zarr(
        window, chunks=None, decode_timedelta=False, zarr_format=3,
        consolidated=bool(root.get("consolidated_metadata")),
    )  # fmt: skip
    return dataset if "creator" in dataset.attrs else dataset.assign_attrs(attributes)
