"""A scan as a store holds it, whether or not it is finished."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec
from zarr.storage import StorePath

from gpu_engine.core import Array, InputError
from gpu_engine.core.formats import BACKEND_CODES, SCAN_FORMAT
from gpu_engine.core.release import digest
from gpu_engine.models.design import Design
from gpu_engine.models.variables import OF_SCAN
from gpu_engine.results.stores.building import Files, begin, create_array
from gpu_engine.results.stores.manifest import Manifest
from gpu_engine.results.stores.opening import ROOT, read_root, reading_window, require_store
from gpu_engine.results.stores.places import Folder, Place
from gpu_engine.results.stores.scan_files import FINISHED, ScanFiles, Survey
from gpu_engine.results.stores.tiling import Index, Tiling

SETTINGS = ("model", "model_hash", "parameters", "data_hash", "replicates", "years", "seed")


def _key(unfinished: xr.Dataset, tiling: Tiling) -> str:
    """Without the hash of a trace, which earlier stores lack."""
    labels = [(name, own.values.tolist()) for name, own in unfinished.coords.items()]
    attrs = unfinished.attrs | {"model_hash": unfinished.attrs["model_hash"].partition(".")[0]}
    settings = [attrs[name] for name in SETTINGS]
    return digest(settings, labels, list(unfinished), tiling)


def _empty_files(unfinished: xr.Dataset, tiling: Tiling) -> Files:
    files = Files(unfinished.drop_vars(list(unfinished.data_vars)))
    # How xarray knows which arrays label the points of a table.
    labels = " ".join(str(name) for name in unfinished.coords if name not in unfinished.dims)
    for name, own in unfinished.data_vars.items():
        attrs = own.attrs | ({"coordinates": labels} if labels else {})
        place = StorePath(files.store, str(name))
        create_array(place, own.dims, own.shape, own.dtype, attrs, tiling.block, tiling.shard)
    return files


def create_scan(place: Place, unfinished: xr.Dataset, tiling: Tiling) -> "StoredScan":
    """`unfinished` is the scan before any point has run."""
    draft = begin(place, ())
    _empty_files(unfinished, tiling).complete(draft, key=_key(unfinished, tiling))
    return StoredScan(draft)


def restore_description(place: Place, unfinished: xr.Dataset, tiling: Tiling) -> None:
    """Puts back lost attributes, and lost labels and descriptions if this is the scan asked for."""
    manifest = Manifest.of(place)
    if not (manifest and manifest.attributes):
        return
    if (lost := manifest.lost_files(place)) and manifest.key == _key(unfinished, tiling):
        contents = _empty_files(unfinished.assign_attrs(manifest.attributes), tiling).contents()
        place.put({key: contents[key] for key in lost})
    if (root := read_root(place)) and "creator" not in root["attributes"]:
        root["attributes"] = manifest.attributes | root["attributes"]
        place.put({ROOT: json.dumps(root).encode()})


class StoredScan:
    def __init__(self, place: Place) -> None:
        self.place, self.attrs = place, require_store(place)
        group = zarr.open_group(reading_window(place), mode="r", zarr_format=3)
        self.arrays = dict(group.arrays())
        for name in sorted({*OF_SCAN, *json.loads(self.attrs["varied"])} - set(self.arrays)):
            raise InputError(f"{place} is only a part of a scan, with no {name}; give the whole.")

    @cached_property
    def design(self) -> Design:
        varied = json.loads(self.attrs["varied"])
        return Design(self.attrs["design"], {name: self.values(name) for name in varied})

    def values(self, name: str) -> Array:
        return np.asarray(self.arrays[name][...])

    @cached_property
    def variables(self) -> list[str]:
        """Those by point, without any that the user has added."""
        manifest, varied = Manifest.of(self.place), json.loads(self.attrs["varied"])
        leading = self.dims(FINISHED)
        found = [
            name
            for name, array in self.arrays.items()
            if self.dims(name)[: len(leading)] == leading
            and name not in (*varied, *OF_SCAN)
            and (name in manifest.arrays if manifest else "long_name" in array.attrs)
        ]
        return [*sorted(found), "backend_used", FINISHED]

    def dims(self, name: str) -> tuple[Any, ...]:
        return tuple(getattr(self.arrays[name].metadata, "dimension_names", None) or ())

    @cached_property
    def files(self) -> "ScanFiles | CopiedScan":
        finished = self.arrays[FINISHED]
        tiling = Tiling(finished.shape, finished.chunks, finished.shards or finished.chunks)
        arrays = {name: self.arrays[name] for name in self.variables}
        has_checksums = self.attrs["format_version"] >= SCAN_FORMAT
        if not all(_is_laid_out(array, tiling, has_checksums) for array in arrays.values()):
            return CopiedScan(Tiling(tiling.shape, tiling.block, tiling.block), arrays)
        kinds = {name: (x.dtype, x.shape[finished.ndim :]) for name, x in arrays.items()}
        return ScanFiles(self.place, tiling, kinds, has_checksums)

    @cached_property
    def survey(self) -> Survey:
        """Object stores keep their own checksums, and charge for what is read."""
        return self.files.survey(thorough=isinstance(self.place, Folder))

    @cached_property
    def backends_used(self) -> set[str]:
        found = Carried(self.files).read(np.flatnonzero(self.survey.done), ["backend_used"])
        return {BACKEND_CODES[code] for code in np.unique(found.get("backend_used", []))}


def _is_laid_out(array: "zarr.Array[Any]", tiling: Tiling, has_checksums: bool) -> bool:
    rest, codecs = array.shape[len(tiling.shape) :], [BloscCodec, Crc32cCodec][: 1 + has_checksums]
    keys = array.metadata.to_dict()["chunk_key_encoding"]
    return (
        keys == {"name": "default", "configuration": {"separator": "."}}
        and (array.chunks, array.shards or array.chunks)
        == (tiling.block + rest, tiling.shard + rest)
        and (array.filters, type(array.serializer)) == ((), BytesCodec)
        and list(map(type, array.compressors)) == codecs
    )


@dataclass(frozen=True)
class CopiedScan:
    """One that another program has written again in a layout of its own. It can only be read."""

    tiling: Tiling
    arrays: dict[str, "zarr.Array[Any]"]

    def read(self, block: Index, names: list[str] | None = None) -> dict[str, Array]:
        region = self.tiling.region(block)
        return {name: np.asarray(self.arrays[name][region]) for name in names or self.arrays}

    def survey(self, thorough: bool) -> Survey:
        """A lost chunk reads as NaN, so a point counts only if each variable has some value."""
        found = Survey(np.zeros(self.tiling.shape, bool))
        for block in self.tiling.blocks():
            region, size = self.tiling.region(block), self.tiling.size(block)
            marked = done = np.ones(size, bool)
            for name in reversed(self.arrays):
                try:
                    values = self.read(block, [name])[name].reshape(*size, -1)
                except (RuntimeError, ValueError):
                    values = np.full((*size, 1), np.nan)
                has_value = ~np.isnan(values) if values.dtype.kind == "f" else values != 0
                if name == FINISHED:
                    marked = done = has_value[..., 0]
                elif (done & ~has_value.any(axis=-1)).any():
                    done = done & has_value.any(axis=-1)
                    found.damaged += [name] * (name not in found.damaged)
                if not done.any():
                    break
            found.done[region] = done
            found.spoilt += int((marked & ~done).sum())
        return found


@dataclass(frozen=True)
class Carried:
    """Reads any finished points of a store, by their places in its flattened design."""

    files: ScanFiles | CopiedScan

    def read(self, points: Array, names: list[str] | None = None) -> dict[str, Array]:
        tiling, found = self.files.tiling, dict[str, Array]()
        blocks, within = np.divmod(
            np.transpose(np.unravel_index(points, tiling.shape)), tiling.block
        )
        numbers = np.ravel_multi_index(tuple(blocks.T), tiling.shape)
        order = np.argsort(numbers, kind="stable")
        for own in (
            np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(points) else ()
        ):
            for name, values in self.files.read(tuple(blocks[own[0]].tolist()), names).items():
                if name not in found:
                    rest = values.shape[len(tiling.shape) :]
                    found[name] = np.empty((len(points), *rest), values.dtype)
                found[name][own] = values[tuple(within[own].T)]
        return found
