"""How the package tells its user that something is wrong, or worth knowing."""

import difflib
import sys
from collections.abc import Collection


class InputError(ValueError):
    """A mistake in what was asked for. The message names the value and the remedy."""


class BackendError(RuntimeError):
    """A back end cannot run here. The message names the cause."""


def notice(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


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
