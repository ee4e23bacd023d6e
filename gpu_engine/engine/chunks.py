"""Cuts a design into the rectangles that are both a block of work and a chunk of the store."""

import itertools
import math
from collections.abc import Iterator

from gpu_engine.engine.plan import Plan
from gpu_engine.models.design import Design, Region

CHUNK_BYTES = 2**26  # over all variables
CHUNK_EFFORT = 2**27  # a second or two of one core: little to lose, and the files cost little
# A small scan still has several chunks to share out, and a long one not too many files.
FEWEST_CHUNKS, MOST_CHUNKS = 16, 1024


def chunk_shape(plan: Plan, design: Design) -> tuple[int, ...]:
    points = int(CHUNK_EFFORT / (plan.job.effort * plan.replicates))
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


def region_shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)
