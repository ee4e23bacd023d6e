"""A zarr store that shows one folder of another, and keeps credentials out of its errors."""

import builtins
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from zarr.abc.store import ByteRequest, Store
from zarr.core.buffer import Buffer, BufferPrototype

from gpu_engine.core.secrets import without_secrets


@dataclass(repr=False, eq=False)
class Window(Store):
    store: Store
    name: str
    prefix: str = ""
    secrets: tuple[str, ...] = ()
    # A reader's window calls this after each read, and does not show the store's hidden files.
    check: Callable[[], Awaitable[None]] | None = None

    supports_writes = supports_deletes = supports_listing = True

    def __post_init__(self) -> None:
        super().__init__(read_only=self.check is not None)

    def __repr__(self) -> str:
        return self.name

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Window) and (self.store, self.prefix) == (
            other.store,
            other.prefix,
        )

    def with_read_only(self, read_only: bool = False) -> "Window":
        window = replace(self)
        window._read_only = read_only or self.read_only  # noqa: SLF001
        return window

    @contextmanager
    def _failing_plainly(self) -> Iterator[None]:
        """Each kind of store has exceptions of its own, which may quote its credentials."""
        try:
            yield
        except Exception as error:
            cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
            cause = without_secrets(cause, self.secrets).splitlines()[0].rstrip(".")
            failure = OSError(getattr(error, "errno", None), cause, self.name)
        else:
            return
        raise failure from None

    async def get(
        self, key: str, prototype: BufferPrototype, byte_range: ByteRequest | None = None
    ) -> Buffer | None:
        with self._failing_plainly():
            found = await self.store.get(self.prefix + key, prototype, byte_range)
        if self.check:
            await self.check()
        return found

    async def get_partial_values(
        self, prototype: BufferPrototype, key_ranges: Iterable[tuple[str, ByteRequest | None]]
    ) -> builtins.list[Buffer | None]:
        return [await self.get(key, prototype, part) for key, part in key_ranges]

    async def exists(self, key: str) -> bool:
        with self._failing_plainly():
            self._forget_listings()
            return await self.store.exists(self.prefix + key)

    async def set(self, key: str, value: Buffer) -> None:
        self._check_writable()
        with self._failing_plainly():
            await self.store.set(self.prefix + key, value)

    async def delete(self, key: str) -> None:
        self._check_writable()
        with self._failing_plainly():
            self._forget_listings()
            await self.store.delete(self.prefix + key)

    async def delete_dir(self, prefix: str) -> None:
        self._check_writable()
        with self._failing_plainly():
            self._forget_listings()
            await self.store.delete_dir(self.prefix + prefix)

    def list(self) -> AsyncIterator[str]:
        return self.list_prefix("")

    async def list_prefix(self, prefix: str) -> AsyncIterator[str]:
        for key in await self._listed(self.store.list_prefix(self.prefix + prefix)):
            yield key.removeprefix(self.prefix)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in await self._listed(self.store.list_dir((self.prefix + prefix).rstrip("/"))):
            if name and not (self.check and name.startswith(".")):
                yield name

    async def _listed(self, names: AsyncIterator[str]) -> builtins.list[str]:
        with self._failing_plainly():
            self._forget_listings()
            return [name async for name in names]

    def _forget_listings(self) -> None:
        """fsspec remembers them, though other processes write here too."""
        if files := getattr(self.store, "fs", None):
            files.invalidate_cache()
