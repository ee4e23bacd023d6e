"""Writes a run's values by replicate into its store as they are made."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.storage import StorePath

from gpu_engine.core import Array
from gpu_engine.results.stores.building import Files, begin, create_array, move_in
from gpu_engine.results.stores.manifest import Manifest
from gpu_engine.results.stores.opening import ROOT
from gpu_engine.results.stores.places import Place, patiently


@dataclass(frozen=True)
class Streamed:
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attrs: Mapping[str, str]


class StreamedRun:
    """What an earlier run of the same `key` wrote is kept."""

    def __init__(self, place: Place, key: str, wanted: Mapping[str, Streamed], chunk: int) -> None:
        self._place, self._draft = place, begin(place, wanted, key)
        self._arrays: dict[str, zarr.Array[Any]] = {}
        for name, own in wanted.items():
            folder = self._draft.within(name)
            self._arrays[name] = (
                zarr.open_array(folder.window, zarr_format=3)
                if folder.get(ROOT)
                else create_array(
                    folder.window, own.dims, own.shape, own.dtype, own.attrs, (chunk,)
                )
            )

    def write(self, name: str, first: int, values: Array) -> None:
        self._draft.require_held()
        patiently(
            partial(self._arrays[name].__setitem__, slice(first, first + len(values)), values)
        )

    def _keys(self) -> list[str]:
        keys = (f"{name}/{key}" for name in self._arrays for key in self._draft.entries(name))
        return [key for key in keys if not key.endswith(".partial")]  # of a killed write

    def state(self) -> dict[str, Array]:
        draft = (Manifest.of(self._draft) or Manifest()).id
        return {"draft": np.array(draft), "files": np.array(self._keys(), str)}

    def restore(self, state: Mapping[str, Array]) -> bool:
        now = self.state()
        return bool(state["draft"] == now["draft"] and np.isin(state["files"], now["files"]).all())

    def finish(self, summaries: xr.Dataset) -> None:
        files = Files(summaries)
        for name, own in self._arrays.items():
            dims, attrs = getattr(own.metadata, "dimension_names", ()), dict(own.attrs)
            place = StorePath(files.store, name)
            create_array(place, dims, own.shape, own.dtype, attrs, own.chunks)  # type: ignore[arg-type]
        files.complete(self._draft, [key for key in self._keys() if not key.endswith(ROOT)])
        move_in(self._place, self._draft)
