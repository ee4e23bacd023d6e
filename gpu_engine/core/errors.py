"""How the package tells its user that something is wrong."""

import difflib
from collections.abc import Collection, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A mistake in what was asked for. The message names the value and the remedy."""


class BackendError(RuntimeError):
    """A back end cannot run here. The message names the cause."""


class KernelError(BackendError):
    """A user's own kernel does not compile, so no other back end should stand in for it."""


class ClusterError(BackendError):
    """A cluster failed part-way, through no mistake of its user."""


@contextmanager
def blaming(place: object) -> Iterator[None]:
    """Says where a mistake was found."""
    try:
        yield
    except InputError as error:
        error.args = (f"{place}: {error}",)
        raise error from None


def require_known(kind: str, name: object, known: Collection[str], listing: str = "") -> None:
    """Refuse a name that is not among `known`, suggesting the nearest."""
    if isinstance(name, str) and name in known:
        return
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    if nearest:
        remedy = f"did you mean {nearest[0]!r}?"
    elif listing:
        remedy = f"`{listing}` lists them."
    else:
        remedy = f"choose from {', '.join(known)}."
    raise InputError(f"There is no {kind} {name!r}; {remedy}")
