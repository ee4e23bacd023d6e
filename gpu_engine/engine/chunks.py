"""The rectangles of a design that are both a task and a chunk of the store."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpu_engine.core import Array
from gpu_engine.core.formats import BACKEND_CODES
from gpu_engine.engine.cluster import TASK_EFFORT
from gpu_engine.engine.execution import Execution
from gpu_engine.engine.plan import Plan
from gpu_engine.models import Columns
from gpu_engine.models.design import Design, Region
from gpu_engine.results.chunk_writer import ChunkWriter

CHUNK_BYTES = 2**26  # over all variables
# A small scan still has several chunks to share out, and a long one not too many files.
FEWEST_CHUNKS, MOST_CHUNKS = 16, 1024


def chunk_shape(plan: Plan, design: Design) -> tuple[int, ...]:
    points = int(TASK_EFFORT / (plan.job.effort * plan.replicates))
    points = min(max(points, design.size // MOST_CHUNKS), design.size // FEWEST_CHUNKS)
    points = max(1, min(points, CHUNK_BYTES // plan.bytes_per_point(plan.variables)))
    shape = []
    for size in reversed(design.shape):
        pieces = math.ceil(size / points)
        shape.append(math.ceil(size / pieces))
        points = max(1, points // size)
    return tuple(reversed(shape))


def regions(shape: tuple[int, ...], chunks: tuple[int, ...]) -> Iterator[Region]:
    return itertools.product(
        *(
            [slice(first, min(first + step, size)) for first in range(0, size, step)]
            for size, step in zip(shape, chunks, strict=True)
        )
    )


def run_chunk(
    plan: Plan, writer: ChunkWriter | None, execution: Execution, chunk: tuple[Region, Columns]
) -> tuple[Region, dict[str, Array]]:
    """It gives no arrays if they went to a store."""
    region, columns = chunk
    shape = tuple(part.stop - part.start for part in region)
    results = execution.evaluate(plan, plan.model.table(columns))
    arrays = {name: x.reshape(*shape, *x.shape[1:]) for name, x in results.items()}
    backend = execution.backends.of(plan.model.definition).name
    arrays["backend_used"] = np.full(shape, BACKEND_CODES.index(backend), np.int8)
    arrays["finished"] = np.ones(shape, bool)  # last, so that it is written last
    if writer is None:
        return region, arrays
    writer.write(region, arrays)
    return region, {}


def time_replicate(plan: Plan, execution: Execution, sample: Columns) -> float:
    """Seconds that a replicate takes, from a short trial at some of the sample's points."""
    lanes = execution.backends.of(plan.model.definition).block_lanes(plan.job)
    trial = replace(plan, replicates=min(plan.replicates, lanes))
    table = plan.model.table(sample)
    table = table[:: -(-len(table) * trial.replicates // lanes)]
    began = time.perf_counter()
    execution.evaluate(trial, table)
    return (time.perf_counter() - began) / (len(table) * trial.replicates)
