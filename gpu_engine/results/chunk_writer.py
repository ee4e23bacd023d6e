"""Writes one block's chunk of every array in a scan's store.

zarr would write the arrays one by one. Here all are first written aside and then renamed
together, so a failed write leaves the block wholly NaN, and each file costs far less.
"""

import uuid
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numcodecs import Blosc

from gpu_engine.core import Array, InputError
from gpu_engine.results.zarr_store import COMPRESSION


@dataclass(frozen=True)
class ChunkWriter:
    # A folder inside the store that only the present claim has. Workers left over from an
    # earlier claim cannot write, because theirs is gone.
    staging: Path
    chunks: tuple[int, ...]

    def write(self, region: tuple[slice, ...], arrays: Mapping[str, Array]) -> None:
        """The arrays appear in the order given."""
        store = self.staging.parent
        if not self.staging.is_dir():
            raise InputError(
                f"A worker cannot reach this scan's store at {store}; "
                "put it on a file system that all workers share."
            )
        index = [part.start // size for part, size in zip(region, self.chunks, strict=True)]
        codec, unique = Blosc(**COMPRESSION, shuffle=Blosc.SHUFFLE), uuid.uuid4().hex
        for name, values in arrays.items():
            (self.staging / f"{unique}.{name}").write_bytes(codec.encode(self._whole(values)))
        for name, values in arrays.items():
            key = ".".join(map(str, ["c", *index, *[0] * (values.ndim - len(index))]))
            (self.staging / f"{unique}.{name}").replace(store / name / key)

    def _whole(self, values: Array) -> Array:
        """A chunk at the edge of an array is stored at full size."""
        shape = self.chunks + values.shape[len(self.chunks) :]
        if shape != values.shape:
            values = np.pad(values, [(0, n - m) for n, m in zip(shape, values.shape, strict=True)])
        return np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
