"""Keeps credentials out of what is shown."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

# A secret key may hold "/", so everything from a password's colon to the last "@" is hidden.
_LOGIN = re.compile(r"(?<=://)(?:[^\s/:@]*:\S*|[^\s/@]*)@")
_QUERY = re.compile(r"(://[^\s?]*)\?([^\s'\"]*)")
SHORTEST_SECRET = 4


def secrets_in(url: str) -> list[str]:
    found = [part for login in _LOGIN.findall(url) for part in login[:-1].split(":", 1)]
    for _, query in _QUERY.findall(url):
        found += [part.rpartition("=")[2] for part in query.split("&")]
    # A library that takes the login for a bucket's name quotes it only up to a "/".
    return [*found, *map(unquote, found), *(part for own in found for part in own.split("/"))]


def without_secrets(text: str, known: Iterable[str] = ()) -> str:
    """Without the login and the query of any URL, and without the `known` ones."""
    text = _QUERY.sub(r"\1", _LOGIN.sub("", text))
    for secret in sorted(known, key=len, reverse=True):
        text = text.replace(secret, "***") if len(secret) >= SHORTEST_SECRET else text
    return text
