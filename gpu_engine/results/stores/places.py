"""Where a store is: a folder, or anything that zarr can reach. Its files are known by keys."""

import asyncio
import glob
import os
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self, TypeVar

from zarr.abc.store import ByteRequest, RangeByteRequest, Store, SuffixByteRequest
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import FsspecStore, LocalStore, ObjectStore

from gpu_engine.core import InputError, format_bytes
from gpu_engine.core.paths import require_writable
from gpu_engine.results.stores.subfolder_store import Window

OWNER = "owner.json"  # in a claim's folder, for as long as the claim holds
RETRY_SECONDS = (0.1, 0.5, 2.0)
BUFFERS = default_buffer_prototype()
Found = TypeVar("Found")


class LostClaimError(InputError):
    pass


def patiently(attempt: Callable[[], Found]) -> Found:
    """Shared file systems and object stores fail now and then, and work a moment later."""
    for seconds in RETRY_SECONDS:
        with suppress(OSError):
            return attempt()
        time.sleep(seconds)
    return attempt()


@dataclass(frozen=True, repr=False, kw_only=True)
class Place(ABC):
    name: str  # with no credentials
    prefix: str = ""
    # The folder of this writer's claim. Once that is gone the writer can change nothing, so
    # workers that outlive their scan cannot mix its results with a later one's.
    claim: str = ""

    def __repr__(self) -> str:
        return self.name

    def within(self, folder: str) -> Self:
        return replace(self, prefix=f"{self.prefix}{folder}/")

    @property
    def is_held(self) -> bool:
        return replace(self, prefix="").get(f"{self.claim}/{OWNER}") is not None

    @property
    def is_in_reach(self) -> bool:
        """A worker may lack the store's disk, or the credentials for it."""
        try:
            return self.is_held
        except OSError:
            return False

    def require_held(self) -> None:
        if self.claim and not self.is_held:
            raise LostClaimError(
                f"{self} was unlocked or removed while this process was writing it; "
                "`colony status` says who has it now."
            )

    def get(self, key: str, part: slice | None = None) -> bytes | None:
        """`part` is a range of bytes, or starts from the end."""
        return patiently(lambda: self._get(self.prefix + key, part))

    def entries(self, folder: str = "") -> list[str]:
        return sorted(patiently(lambda: self._entries(self.prefix + folder)))

    def put(self, files: Mapping[str, bytes]) -> None:
        """Each file appears whole, and the last one only after all the others."""
        self._change(lambda: self._put({self.prefix + k: x for k, x in files.items()}))

    def remove(self, *keys: str) -> None:
        """Files or folders, in turn."""
        self._change(lambda: self._remove([self.prefix + key for key in keys]))

    def move_array(self, source: str, target: str) -> None:
        """The source's zarr.json is there until the target is whole."""
        self.remove(target)
        self._change(lambda: self._move(self.prefix + source, self.prefix + target))

    def _change(self, change: Callable[[], None]) -> None:
        def attempt() -> None:
            self.require_held()
            change()

        patiently(attempt)

    @property
    @abstractmethod
    def window(self) -> Window:
        """For zarr itself."""

    @property
    @abstractmethod
    def is_shared(self) -> bool:
        """Whether a copy of this in another process means the same files."""

    @abstractmethod
    def require_writable(self) -> None: ...

    def shortage(self, needed: int) -> str | None:
        return None

    @abstractmethod
    def _get(self, key: str, part: slice | None) -> bytes | None: ...

    @abstractmethod
    def _entries(self, folder: str) -> list[str]: ...

    @abstractmethod
    def _put(self, files: Mapping[str, bytes]) -> None: ...

    @abstractmethod
    def _remove(self, keys: list[str]) -> None: ...

    @abstractmethod
    def _move(self, source: str, target: str) -> None: ...


@dataclass(frozen=True, repr=False, kw_only=True)
class Folder(Place):
    """Written directly, since a file costs several times as much through zarr."""

    root: Path
    is_shared = True

    @property
    def window(self) -> Window:
        return Window(LocalStore(self.root), self.name, self.prefix)

    def require_writable(self) -> None:
        require_writable(Path(self.name) if Path(self.name).resolve() == self.root else self.root)

    def shortage(self, needed: int) -> str | None:
        free = shutil.disk_usage(self.root.parent).free
        sizes = f"up to {format_bytes(needed)} and its disk has {format_bytes(free)} free"
        return f"{self} would take {sizes}" if needed > free else None

    def _get(self, key: str, part: slice | None) -> bytes | None:
        try:
            with (self.root / key).open("rb") as file:
                first, end, _ = (part or slice(None)).indices(os.fstat(file.fileno()).st_size)
                file.seek(first)
                return file.read(max(0, end - first))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def _entries(self, folder: str) -> list[str]:
        try:
            return [path.name for path in (self.root / folder).iterdir()]
        except (FileNotFoundError, NotADirectoryError):
            return []

    def _put(self, files: Mapping[str, bytes]) -> None:
        """All are first written aside, so that a full disk leaves none of them."""
        unique, aside = uuid.uuid4().hex, self.root / (self.claim or Path(next(iter(files))).parent)
        if not self.claim:
            aside.mkdir(parents=True, exist_ok=True)
        drafts = {key: aside / f"{unique}.{k}" for k, key in enumerate(files)}
        try:
            for key, draft in drafts.items():
                draft.write_bytes(files[key])
            for key, draft in drafts.items():
                try:
                    draft.replace(self.root / key)
                except FileNotFoundError:
                    self.require_held()
                    (self.root / key).parent.mkdir(parents=True, exist_ok=True)
                    draft.replace(self.root / key)
        except OSError:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
            raise

    def _remove(self, keys: list[str]) -> None:
        for path in (self.root / key for key in keys):
            if not path.is_dir():
                path.unlink(missing_ok=True)
                continue
            if self.claim:  # so that it goes all at once
                path = path.rename(self.root / self.claim / uuid.uuid4().hex)
            shutil.rmtree(path, ignore_errors=True)

    def _move(self, source: str, target: str) -> None:
        (self.root / source).rename(self.root / target)


@dataclass(frozen=True, repr=False, kw_only=True)
class Keyed(Place):
    """An object store, or any other of zarr's. It has no folders to rename, and no locks."""

    store: Store
    secrets: tuple[str, ...] = ()

    @property
    def window(self) -> Window:
        return Window(self.store, self.name, self.prefix, self.secrets)

    @property
    def _whole(self) -> Window:
        return replace(self.window, prefix="")

    @property
    def is_shared(self) -> bool:
        if isinstance(self.store, FsspecStore):
            return "memory" not in self.store.fs.protocol
        return isinstance(self.store, ObjectStore)

    def _change(self, change: Callable[[], None]) -> None:
        self._require_literal_name()
        super()._change(change)

    def _require_literal_name(self) -> None:
        """fsspec deletes by pattern, and so would reach into stores of other names."""
        if isinstance(self.store, FsspecStore) and glob.has_magic(self.store.path):
            raise InputError(
                f"{self} cannot be written, because [, * and ? in its name would be taken as a "
                "pattern that matches other stores; choose a name without them."
            )

    def require_writable(self) -> None:
        self._require_literal_name()
        store = self.store
        if store.read_only or not (store.supports_deletes and store.supports_listing):
            raise InputError(
                f"{self} cannot be written, listed and cleared; choose a store that can, and copy "
                "the result afterwards."
            )

    def _get(self, key: str, part: slice | None) -> bytes | None:
        wanted: ByteRequest | None = None
        if part is not None:
            is_end = part.start < 0
            wanted = (
                SuffixByteRequest(-part.start)
                if is_end
                else RangeByteRequest(part.start, part.stop)
            )
        found = sync(self._whole.get(key, BUFFERS, wanted))
        return None if found is None else found.to_bytes()

    def _entries(self, folder: str) -> list[str]:
        return sync(_collected(self._whole.list_dir(folder)))

    def _put(self, files: Mapping[str, bytes]) -> None:
        async def put(keys: list[str]) -> None:
            writes = (self._whole.set(k, BUFFERS.buffer.from_bytes(files[k])) for k in keys)
            for outcome in await asyncio.gather(*writes, return_exceptions=True):
                if isinstance(outcome, BaseException):  # raised once no write is under way
                    raise outcome

        *first, last = files
        if first:
            sync(put(first))
            self.require_held()
        sync(put([last]))

    def _remove(self, keys: list[str]) -> None:
        for key in keys:
            sync(self._whole.delete_dir(key))
            sync(self._whole.delete(key))

    def _move(self, source: str, target: str) -> None:
        for key in sync(_collected(self._whole.list_prefix(f"{source}/"))):
            self.require_held()
            self._put({target + key.removeprefix(source): self._get(key, None) or b""})
        self._remove([f"{source}/zarr.json", source])


async def _collected(names: AsyncIterator[str]) -> list[str]:
    return [name async for name in names]
