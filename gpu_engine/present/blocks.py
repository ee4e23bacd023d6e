"""A summary is a list of sentences and tables, all plain text."""

from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    numeric: bool = True  # after the first column


Blocks = list[str | Table]
