"""Turns what a user gives as a store into a place."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import fsspec
from zarr.abc.store import Store
from zarr.storage import FsspecStore, LocalStore

from gpu_engine.core import InputError
from gpu_engine.core.formats import CREATOR
from gpu_engine.core.secrets import secrets_in, without_secrets
from gpu_engine.results.stores.places import Folder, Keyed, Place

SECRET_NAME = re.compile("key|secret|token|password|credential", re.IGNORECASE)


def place_of(store: object) -> Place:
    if isinstance(store, Place):
        return store
    if type(store) is LocalStore and not store.read_only:
        store = store.root
    if isinstance(store, str) and "://" in store:
        return _of_url(store)
    if isinstance(store, str | os.PathLike):
        return Folder(name=str(Path(store)), root=Path(store).resolve())
    if not isinstance(store, Store):
        raise InputError(f"A store is a path, a URL or a zarr store, not a {type(store).__name__}.")
    if not isinstance(store, FsspecStore):
        return Keyed(name=f"the {type(store).__name__}", store=store, secrets=_secrets(""))
    protocol = store.fs.protocol if isinstance(store.fs.protocol, str) else store.fs.protocol[0]
    url = store.path if "://" in store.path else f"{protocol}://{store.path}"
    secrets = _secrets(url, getattr(store.fs, "sync_fs", store.fs).storage_options)
    return Keyed(name=without_secrets(url), store=store, secrets=secrets)


def _of_url(url: str) -> Place:
    name, secrets = without_secrets(url), _secrets(url)
    try:
        if url.startswith(("file://", "local://")):
            return Folder(name=name, root=Path(fsspec.url_to_fs(url)[1]).resolve())
        return Keyed(name=name, store=FsspecStore.from_url(url.rstrip("/")), secrets=secrets)
    except Exception as error:  # each protocol's library has its own
        cause = without_secrets(str(error), secrets).rstrip(".")
        if isinstance(error, ImportError) and url.startswith("s3"):
            cause = f"install the extra `s3` of {CREATOR}"
    raise InputError(f"{name} cannot be opened: {cause}.")


def _secrets(url: str, options: Mapping[str, object] | None = None) -> tuple[str, ...]:
    of_clouds = ("AWS_", "AZURE_", "FSSPEC_", "GOOGLE_")
    environment = {name: x for name, x in os.environ.items() if name.startswith(of_clouds)}
    return (*secrets_in(url), *_named_secret({**environment, **(options or {})}))


def _named_secret(options: Mapping[str, object]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _named_secret(value)
        elif isinstance(value, str) and SECRET_NAME.search(name):
            yield value
