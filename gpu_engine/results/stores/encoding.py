"""The bytes of zarr's chunks and shards.

zarr reads them. They are written here because a block's chunks are made apart and later joined
into shards, which zarr could do only by decoding and encoding them again.
"""

from collections.abc import Sequence
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import Blosc

from gpu_engine.core import Array
from gpu_engine.results.stores.building import COMPRESSION

ABSENT = 2**64 - 1  # in a shard's index
CHECKSUM_BYTES = 4
CODEC = Blosc(**COMPRESSION, shuffle=Blosc.SHUFFLE)


class DamageError(ValueError):
    pass


def _with_checksum(content: bytes) -> bytes:
    checksum: int = google_crc32c.value(content)
    return content + checksum.to_bytes(CHECKSUM_BYTES, "little")


def checked(content: bytes | None) -> bytes:
    """What stands before a checksum."""
    inner, checksum = (content or b"")[:-CHECKSUM_BYTES], (content or b"")[-CHECKSUM_BYTES:]
    if not inner or google_crc32c.value(inner) != int.from_bytes(checksum, "little"):
        raise DamageError
    return inner


def encode_chunk(values: Array, shape: tuple[int, ...], has_checksum: bool) -> bytes:
    """A chunk at the edge of an array is stored at full size."""
    if shape != values.shape:
        values = np.pad(values, [(0, n - m) for n, m in zip(shape, values.shape, strict=True)])
    content: bytes = CODEC.encode(np.ascontiguousarray(values, values.dtype.newbyteorder("<")))
    return _with_checksum(content) if has_checksum else content


def decode_chunk(
    content: bytes | None, shape: tuple[int, ...], dtype: np.dtype[Any], has_checksum: bool
) -> Array:
    content = checked(content) if has_checksum else content or b""
    if len(content) < 16 or int.from_bytes(content[12:16], "little") != len(content):
        raise DamageError  # Blosc trusts the length in its header
    try:
        return np.frombuffer(CODEC.decode(content), dtype.newbyteorder("<")).reshape(shape)
    except (RuntimeError, ValueError, SystemError):
        raise DamageError from None


def join_shard(chunks: Sequence[bytes | None]) -> bytes:
    lengths = np.array([len(chunk or b"") for chunk in chunks], "<u8")
    index = np.column_stack([lengths.cumsum() - lengths, lengths])
    index[lengths == 0] = ABSENT
    return b"".join([*filter(None, chunks), _with_checksum(index.tobytes())])


def index_part(chunks: int) -> slice:
    """Where a shard of so many chunks has its index."""
    return slice(-16 * chunks - CHECKSUM_BYTES, None)


def read_index(content: bytes | None) -> list[slice | None]:
    index = np.frombuffer(checked(content), "<u8").reshape(-1, 2).tolist()
    return [None if first == ABSENT else slice(first, first + size) for first, size in index]
