"""The blocks of a design that are both a task and a chunk of the store."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from gpu_engine.core import Array
from gpu_engine.core.formats import BACKEND_CODES
from gpu_engine.engine.cluster import TASK_EFFORT
from gpu_engine.engine.execution import Execution
from gpu_engine.engine.plan import Plan
from gpu_engine.models import Columns
from gpu_engine.models.design import Design
from gpu_engine.results.stores.scan_files import ScanFiles
from gpu_engine.results.stores.stored_scan import Carried
from gpu_engine.results.stores.tiling import Index, Tiling

CHUNK_BYTES = 2**26  # over all variables
SHARD_BYTES = 2**28  # of one variable; it is put together in memory
# A small scan still has several chunks to share out, and a long one not too many.
FEWEST_CHUNKS, MOST_CHUNKS = 16, 1024
MOST_FILES = 4096


def tiling_of(plan: Plan, design: Design) -> Tiling:
    points = int(TASK_EFFORT / (plan.job.effort * plan.replicates))
    points = min(max(points, design.size // MOST_CHUNKS), design.size // FEWEST_CHUNKS)
    block = _tile(design.shape, min(points, CHUNK_BYTES // plan.bytes_per_point(plan.variables)))
    blocks = _count(design.shape, block)
    largest = math.prod(block) * max(plan.bytes_per_point([own]) for own in plan.variables)
    for together in range(1, max(1, SHARD_BYTES // largest) + 1):
        tile = _tile(blocks, together)
        if math.prod(_count(blocks, tile)) * (len(plan.variables) + 2) <= MOST_FILES:
            break
    return Tiling(design.shape, block, tuple(n * m for n, m in zip(block, tile, strict=True)))


def _tile(shape: Index, cells: int) -> Index:
    """Of at most so many cells, and as even as may be."""
    tile = []
    for size in reversed(shape):
        tile.append(math.ceil(size / math.ceil(size / max(1, cells))))
        cells //= size
    return tuple(reversed(tile))


def _count(shape: Index, tile: Index) -> Index:
    return tuple(math.ceil(n / m) for n, m in zip(shape, tile, strict=True))


@dataclass(frozen=True)
class Chunk:
    block: Index
    earlier: Array  # by point: its place in the store that is carried over, or -1 if it is new
    columns: Columns  # of the new points


@dataclass(frozen=True)
class Keeper:
    """Puts a chunk's new points, and those carried over, into a store."""

    files: ScanFiles
    carried: Carried | None = None

    def keep(self, chunk: Chunk, new: dict[str, Array]) -> None:
        is_new = chunk.earlier.ravel() < 0
        if self.carried and not is_new.all():
            old = self.carried.read(chunk.earlier.ravel()[~is_new])
            for name, (dtype, rest) in self.files.arrays.items():
                both = np.empty((len(is_new), *rest), dtype)
                both[~is_new], both[is_new] = old.pop(name), new.get(name, 0)
                new[name] = both
        self.files.write(chunk.block, shaped(chunk, new))


def shaped(chunk: Chunk, arrays: dict[str, Array]) -> dict[str, Array]:
    return {name: x.reshape(*chunk.earlier.shape, *x.shape[1:]) for name, x in arrays.items()}


def run_chunk(
    plan: Plan, keeper: Keeper | None, execution: Execution, chunk: Chunk
) -> tuple[Chunk, dict[str, Array]] | None:
    """It gives back its results, unless it could put them in the store from where it ran."""
    arrays = {}
    if points := int((chunk.earlier < 0).sum()):
        arrays = execution.evaluate(plan, plan.model.table(chunk.columns))
        backend = execution.backends.of(plan.model.definition).name
        arrays["backend_used"] = np.full(points, BACKEND_CODES.index(backend), np.int8)
        arrays["finished"] = np.ones(points, bool)
    if keeper and keeper.files.place.is_in_reach:
        keeper.keep(chunk, arrays)
        return None
    return chunk, arrays


def time_replicate(plan: Plan, execution: Execution, sample: Columns) -> float:
    """Seconds that a replicate takes, from a short trial at some of the sample's points."""
    lanes = execution.backends.of(plan.model.definition).block_lanes(plan.job)
    trial = replace(plan, replicates=min(plan.replicates, lanes))
    table = plan.model.table(sample)
    table = table[:: -(-len(table) * trial.replicates // lanes)]
    began = time.perf_counter()
    execution.evaluate(trial, table)
    return (time.perf_counter() - began) / (len(table) * trial.replicates)
