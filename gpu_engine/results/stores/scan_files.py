"""The files that hold a scan's points.

A block of points is one task, and one chunk of every array. In a large scan, neighbouring blocks
share one file of each array, a shard. Until all of them are run, each waits in a file of its own.
"""

import itertools
import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_engine.core import Array
from gpu_engine.results.stores import encoding
from gpu_engine.results.stores.encoding import DamageError
from gpu_engine.results.stores.opening import BLOCKS
from gpu_engine.results.stores.places import Place
from gpu_engine.results.stores.tiling import Index, Tiling

FINISHED = "finished"
PACKED_AT_ONCE = 2**25  # bytes, unless one array's shard is larger
READERS = 4


@dataclass
class Survey:
    done: Array  # by point
    damaged: list[str] = field(default_factory=list)  # keys
    spoilt: int = 0  # the points that must be run again because of them


@dataclass(frozen=True)
class ScanFiles:
    place: Place
    tiling: Tiling
    # The type and the trailing dimensions of each, with `finished` last.
    arrays: Mapping[str, tuple[np.dtype[Any], Index]]
    has_checksums: bool = True  # format 1 has none

    @property
    def _slots(self) -> int:
        return math.prod(self.tiling.blocks_in_shard)

    def _key(self, name: str, shard: Index) -> str:
        return f"{name}/" + ".".join(map(str, ["c", *shard, *[0] * len(self.arrays[name][1])]))

    def _folder(self, shard: Index) -> str:
        return f"{BLOCKS}/{'.'.join(map(str, shard))}"

    def _waiting_key(self, block: Index) -> str:
        return f"{self._folder(self.tiling.shard_of(block))}/{'.'.join(map(str, block))}"

    def _waiting(self, shard: Index) -> list[Index]:
        folder = self._folder(shard)
        there = {f"{folder}/{name}" for name in self.place.entries(folder)}
        return [block for block in self.tiling.blocks(shard) if self._waiting_key(block) in there]

    def write(self, block: Index, arrays: Mapping[str, Array]) -> None:
        chunks = {
            name: encoding.encode_chunk(arrays[name], self.tiling.block + rest, self.has_checksums)
            for name, (_, rest) in self.arrays.items()
        }
        if self._slots == 1:
            self.place.put({self._key(name, block): chunk for name, chunk in chunks.items()})
        else:
            self.place.put({self._waiting_key(block): encoding.join_shard(list(chunks.values()))})
            chunks.clear()
            self._pack(self.tiling.shard_of(block))

    def _pack(self, shard: Index) -> None:
        """If all its blocks are there. Two workers may do this at once, and write the same."""
        blocks = list(self.tiling.blocks(shard))
        if self._waiting(shard) != blocks:
            return
        with suppress(DamageError):  # the other was quicker; or else a survey will find it
            parts = {b: self._parts(self._waiting_key(b), len(self.arrays)) for b in blocks}
            sizes = np.sum([[x.stop - x.start for x in own] for own in parts.values()], axis=0)
            batches = itertools.groupby(
                range(len(sizes)), lambda k: sum(sizes[:k]) // PACKED_AT_ONCE
            )
            for _, batch in batches:
                self.place.put(self._joined(shard, parts, list(batch)))
            self.place.remove(self._folder(shard))

    def _joined(
        self, shard: Index, parts: Mapping[Index, list[slice]], batch: list[int]
    ) -> dict[str, bytes]:
        """The shards of some arrays, whose chunks lie together in each block's file."""
        chunks: dict[int, dict[Index | None, bytes]] = {k: {} for k in batch}
        for block, own in parts.items():
            first = own[batch[0]].start
            content = self.place.get(self._waiting_key(block), slice(first, own[batch[-1]].stop))
            for k in batch:
                chunks[k][block] = (content or b"")[own[k].start - first : own[k].stop - first]
                encoding.checked(chunks[k][block])
        names, slots = list(self.arrays), self.tiling.slots(shard)
        return {
            self._key(names[k], shard): encoding.join_shard(list(map(chunks.pop(k).get, slots)))
            for k in batch
        }

    def _parts(self, key: str, slots: int) -> list[Any]:
        parts = encoding.read_index(self.place.get(key, encoding.index_part(slots)))
        if len(parts) != slots:
            raise DamageError
        return parts

    def read(self, block: Index, names: list[str] | None = None) -> dict[str, Array]:
        """One that a survey found done."""
        shard, waiting = self.tiling.shard_of(block), self._waiting_key(block)
        names = names or list(self.arrays)
        if self._slots > 1 and not self._has(FINISHED, shard):
            parts = dict(zip(self.arrays, self._parts(waiting, len(self.arrays)), strict=True))
            contents = [self.place.get(waiting, parts[name]) for name in names]
        else:
            slot = self.tiling.slots(shard).index(block)
            contents = [self._chunk(self._key(name, shard), slot) for name in names]
        within = tuple(map(slice, self.tiling.size(block)))
        return {k: self._decoded(k, x)[within] for k, x in zip(names, contents, strict=True)}

    def _has(self, name: str, shard: Index) -> bool:
        return self.place.get(self._key(name, shard), slice(0, 1)) is not None

    def _chunk(self, key: str, slot: int) -> bytes | None:
        if self._slots == 1:
            return self.place.get(key)
        part = self._parts(key, self._slots)[slot]
        return part and self.place.get(key, part)

    def _decoded(self, name: str, content: bytes | None) -> Array:
        dtype, rest = self.arrays[name]
        return encoding.decode_chunk(content, self.tiling.block + rest, dtype, self.has_checksums)

    def survey(self, thorough: bool) -> Survey:
        """Unless it is `thorough`, files of several chunks are judged by their index alone."""
        found = Survey(np.zeros(self.tiling.shape, bool))
        marked = {f"{FINISHED}/{name}" for name in self.place.entries(FINISHED)}
        begun = {f"{BLOCKS}/{name}" for name in self.place.entries(BLOCKS)}

        def look(shard: Index) -> tuple[list[Index], list[Index], list[str]]:
            """The blocks that are done, those that are spoilt, and the files to blame."""
            if self._key(FINISHED, shard) in marked:
                blocks, bad = list(self.tiling.blocks(shard)), self._bad_files(shard, thorough)
                return ([], blocks, bad) if bad else (blocks, [], [])
            blocks = self._waiting(shard) if self._folder(shard) in begun else []
            keys = {block: self._waiting_key(block) for block in blocks}
            spoilt = [b for b in blocks if not self._is_sound(keys[b], [*self.arrays], thorough)]
            return [b for b in blocks if b not in spoilt], spoilt, [keys[b] for b in spoilt]

        with ThreadPoolExecutor(READERS) as pool:
            for done, spoilt, damaged in pool.map(look, self.tiling.shards()):
                for block in done:
                    found.done[self.tiling.region(block)] = True
                found.spoilt += sum(math.prod(self.tiling.size(block)) for block in spoilt)
                found.damaged += damaged
        return found

    def _bad_files(self, shard: Index, thorough: bool) -> list[str]:
        """Of a shard that has a `finished` file. Another program may have written that blank."""
        slots, keys = self.tiling.slots(shard), {k: self._key(k, shard) for k in self.arrays}
        bad = [key for name, key in keys.items() if not self._is_sound(key, slots, thorough, name)]
        first = next(self.tiling.blocks(shard))
        with suppress(DamageError):
            if bad or self.read(first, [FINISHED])[FINISHED].all():
                return bad
        return [keys[FINISHED]]

    def _is_sound(self, key: str, slots: list[Any], thorough: bool, name: str = "") -> bool:
        try:
            if name and self._slots == 1:
                content = self.place.get(key)
                encoding.checked(content) if self.has_checksums else self._decoded(name, content)
                return True
            for slot, part in zip(slots, self._parts(key, len(slots)), strict=True):
                if slot and (thorough or not part):
                    encoding.checked(part and self.place.get(key, part))
        except DamageError:
            return False
        return True

    def discard(self, survey: Survey) -> None:
        """Marks spoilt points as unfinished, so that a kill while they are mended hides nothing."""
        damaged = set(survey.damaged)
        for shard in self.tiling.shards() if damaged else ():
            if any(self._key(name, shard) in damaged for name in self.arrays):
                self.place.remove(*(self._key(name, shard) for name in reversed(list(self.arrays))))
        self.place.remove(*(key for key in damaged if key.startswith(BLOCKS)))

    def close(self) -> bool:
        """Packs what a killed worker did not. Gives whether every file is now there."""
        begun = {f"{BLOCKS}/{name}" for name in self.place.entries(BLOCKS)}
        for shard in self.tiling.shards() if begun else ():
            if self._folder(shard) in begun:
                self._pack(shard)
        for name in self.arrays:
            there = {f"{name}/{entry}" for entry in self.place.entries(name)}
            if not all(self._key(name, shard) in there for shard in self.tiling.shards()):
                return False
        self.place.remove(BLOCKS)
        return True
