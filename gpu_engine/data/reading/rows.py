"""Rows of trimmed cells. Each distinct text is kept once, and so need be examined only once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

import numpy as np

from gpu_engine.core import Array

T = TypeVar("T")
EXACT = "\x01"  # keeps a number apart from a text that is written the same; no cell holds it


class Exact(str):
    """A number from a workbook, whose point is certainly a decimal point."""


@dataclass(frozen=True)
class Row:
    line: int
    cells: list[str]  # without the empty ones at the end

    def __getitem__(self, place: int) -> str:
        return self.cells[place] if place < len(self.cells) else ""


@dataclass(frozen=True)
class Coded(Generic[T]):
    """A long sequence, as its few different `values` and the place of each item among them."""

    values: list[T]
    codes: Array

    def __getitem__(self, item: Any) -> T:
        return self.values[int(self.codes[item])]

    def each(self, function: Callable[[T], Any], kind: type = bool) -> Array:
        results = map(function, self.values)
        found: Array = np.fromiter(results if kind is object else map(kind, results), kind)
        return np.asarray(found[self.codes])


def first_of_each(*keys: Array) -> tuple[Array, Array]:
    """Where each combination of whole numbers first comes, in order, and which each item has."""
    which, size = keys[0], len(keys[0])
    for key in keys[1:]:
        which = which * np.int64(key.max(initial=0) + 1) + key
        which = factorize(which)[0] if which.max(initial=0) > 2 * size else which
    first = np.full(which.max(initial=0) + 1, size, np.int32)
    np.minimum.at(first, which, np.arange(size, dtype=np.int32))
    firsts = np.sort(first[first < size])
    first[which[firsts]] = np.arange(len(firsts))
    return firsts, first[which]


def factorize(items: Array) -> tuple[Array, Array]:
    """A code for each item, and the different ones in the order in which they come."""
    import pandas as pd

    return pd.factorize(items)


@dataclass(frozen=True, eq=False)
class Rows:
    texts: list[str]  # the first is the empty one
    codes: Array  # of every cell, row after row
    starts: Array
    widths: Array
    lines: Array

    @classmethod
    def of(cls, rows: Iterable[Row]) -> "Rows":
        builder = RowsBuilder()
        builder.add(list(rows))
        return builder.finish()

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, place: Any) -> Row:
        start = self.starts[place]
        codes = self.codes[start : start + self.widths[place]].tolist()
        return Row(int(self.lines[place]), [self.texts[code] for code in codes])

    def __iter__(self) -> Iterator[Row]:
        return map(self.__getitem__, range(len(self)))

    def take(self, which: Array | slice) -> "Rows":
        return replace(
            self, starts=self.starts[which], widths=self.widths[which], lines=self.lines[which]
        )

    def codes_at(self, place: int) -> Array:
        return np.where(self.widths > place, self.codes.take(self.starts + place, mode="clip"), 0)

    def coded(self, codes: Array) -> Coded[str]:
        firsts, which = first_of_each(codes)
        return Coded([self.texts[code] for code in codes[firsts].tolist()], which)

    def column(self, place: int) -> Coded[str]:
        return self.coded(self.codes_at(place))

    def alike(self, places: Sequence[int]) -> Coded[Row]:
        """Each row as the first that has the same cells in those columns."""
        keys = [self.codes_at(place) for place in places] or [np.zeros(len(self), int)]
        firsts, which = first_of_each(*keys)
        return Coded(list(self.take(firsts)), which)


class RowsBuilder:
    """Gathers rows as they were written, batch by batch."""

    def __init__(self) -> None:
        self.texts: list[str] = [""]
        self.batches: list[tuple[Array, Array, Array]] = []

    def add(self, rows: Sequence[Row]) -> None:
        cells = (EXACT * isinstance(cell, Exact) + cell for row in rows for cell in row.cells)
        codes, texts = factorize(np.fromiter(cells, object))
        widths, lines = [len(row.cells) for row in rows], [row.line for row in rows]
        self.add_coded(Coded(texts.tolist(), codes), np.array(widths), np.array(lines))

    def add_coded(self, cells: Coded[str], widths: Array, lines: Array) -> None:
        codes = cells.codes + len(self.texts)
        self.batches.append(
            (codes.astype(np.int32), widths.astype(np.int32), lines.astype(np.int32))
        )
        joined = "\0".join(["", *cells.values, ""])
        is_trim = " ".join(joined.split()) == joined and not any(
            mark in joined for mark in (" \0", "\0 ", "\0'")
        )
        self.texts += cells.values if is_trim else map(_trimmed, cells.values)

    def finish(self) -> Rows:
        """Without empty rows and comments."""
        merged, found = factorize(np.fromiter(self.texts, object))
        texts = found.tolist()
        joined = "".join(texts)
        if EXACT in joined:
            texts = [Exact(text[1:]) if text[:1] == EXACT else text for text in texts]
        codes, written, lines = map(np.concatenate, zip(*self.batches, strict=True))
        self.batches, self.texts = [], []
        codes, ends = merged.astype(np.int32)[codes], np.cumsum(written, dtype=np.int32)
        reached = np.arange(len(codes) + 1, dtype=np.int32)  # the end of the last filled cell
        reached[1:] *= codes != 0
        widths = np.maximum.accumulate(reached, out=reached)[ends] - (ends - written)
        rows = Rows(texts, codes, ends - written, widths, lines).take(widths > 0)
        marked = {text: code for code, text in enumerate(texts * ("#" in joined)) if "#" in text}
        comments = [code for text, code in marked.items() if text[:2] == "# "]  # unlike #N/A
        is_bare = (rows.codes_at(0) == marked.get("#", -1)) & (rows.widths == 1)
        return rows.take(~(is_bare | np.isin(rows.codes_at(0), comments)))


def _trimmed(cell: str) -> str:
    """Also without the apostrophe that keeps a name from being run as a formula."""
    cell = " ".join(cell.split())
    return cell[1:] if cell[:2] in ("'=", "'+", "'-", "'@") else cell
