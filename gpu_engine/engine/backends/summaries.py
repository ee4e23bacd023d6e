"""How a device is to turn tallies into variables. kernels/cuda/summaries.cuh follows it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np

from gpu_engine.core import Array
from gpu_engine.engine.backends.layout import Slot

Method = IntEnum("Method", "LOOK_UP MEAN MEAN_ERROR SHARE QUANTILE VALUE", start=0)
TYPES = ("float64", "float32", "int64", "int32")
PIECE_CELLS = 2048
SUMMARY = np.dtype(
    [("factor", "f8"), ("bytes_before", "u8")]
    + [(name, "i4") for name in ("method", "type", "counters", "records", "rows", "table")]
    + [(name, "i4") for name in ("cells", "first_cell", "end_cell")],
    align=True,
)
SUMMING = np.dtype(
    [(name, "u8") for name in ("counters_per_point", "record_stride", "points")]
    + [("replicates", "i4"), ("pieces", "i4")],
    align=True,
)


@dataclass(frozen=True)
class Recipe:
    """For one variable."""

    method: Method
    factor: float = 1
    table: Array | None = None  # the value at each count, or the rank of each quantile


@dataclass(frozen=True)
class Output:
    recipe: Recipe
    slot: Slot
    shape: tuple[int, ...]  # at one design point
    dtype: np.dtype[Any]

    @property
    def bytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


class Summaries:
    """The results come in one buffer, variable after variable."""

    def __init__(self, outputs: Mapping[str, Output]) -> None:
        self._outputs, self._before, self.bytes_per_point = outputs, {}, 0
        pieces, tables = [], [np.zeros(1)]
        for name, own in outputs.items():
            slot, cells = own.slot, math.prod(own.shape)
            how = (own.recipe.factor, self.bytes_per_point, own.recipe.method)
            where = (TYPES.index(own.dtype.name), slot.counters, slot.records, slot.rows)
            pieces += [
                (*how, *where, sum(map(len, tables)), cells, first, min(cells, first + PIECE_CELLS))
                for first in range(0, cells, PIECE_CELLS)
            ]
            tables += [] if own.recipe.table is None else [own.recipe.table]
            self._before[name] = self.bytes_per_point
            self.bytes_per_point += -(-own.bytes // 8) * 8
        self.pieces, self.tables = np.array(pieces, SUMMARY), np.concatenate(tables, dtype=float)

    def unpack(self, buffer: Array, points: int) -> dict[str, Array]:
        return {
            name: np.ndarray((points, *own.shape), own.dtype, buffer, self._before[name] * points)
            for name, own in self._outputs.items()
        }
