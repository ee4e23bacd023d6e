"""How a scan's design is cut into blocks, and its blocks are grouped into shards."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from gpu_engine.models.design import Region

Index = tuple[int, ...]


@dataclass(frozen=True)
class Tiling:
    """The shapes, in points, of a design and of its blocks and shards."""

    shape: Index
    block: Index
    shard: Index

    @property
    def blocks_in_shard(self) -> Index:
        return tuple(n // m for n, m in zip(self.shard, self.block, strict=True))

    def shards(self) -> Iterator[Index]:
        counts = (-(-n // m) for n, m in zip(self.shape, self.shard, strict=True))
        return itertools.product(*map(range, counts))

    def slots(self, shard: Index) -> list[Index | None]:
        """A shard's blocks, with None for those beyond the design's edge."""
        spans = (range(k * n, k * n + n) for k, n in zip(shard, self.blocks_in_shard, strict=True))
        return [block if all(self.size(block)) else None for block in itertools.product(*spans)]

    def blocks(self, shard: Index | None = None) -> Iterator[Index]:
        """Of one shard, or shard by shard."""
        for own in [shard] if shard else self.shards():
            yield from filter(None, self.slots(own))

    def shard_of(self, block: Index) -> Index:
        return tuple(k // n for k, n in zip(block, self.blocks_in_shard, strict=True))

    def region(self, block: Index) -> Region:
        sizes = zip(block, self.block, self.shape, strict=True)
        return tuple(slice(min(k * n, end), min(k * n + n, end)) for k, n, end in sizes)

    def size(self, block: Index) -> Index:
        return tuple(part.stop - part.start for part in self.region(block))
