"""Reads the encounter histories of Program MARK's .inp files."""

import re
from collections.abc import Iterator
from pathlib import Path

from gpu_engine.core import InputError
from gpu_engine.data.reading.decoding import decode, read_bytes
from gpu_engine.data.reading.numbers import NUMERIC
from gpu_engine.data.reading.rows import Row
from gpu_engine.data.reading.table import Table


def read_mark(path: Path, groups: int | None, encoding: str | None) -> Table:
    """As a table of history, frequency and group, the groups being numbered from 1."""
    records = list(_records(path, decode(path, read_bytes(path), encoding)))
    if not records:
        raise InputError(f"{path} has no histories; give lines such as 10110 1;")
    widths = [len(record.cells) for record in records]
    usual = max(set(widths), key=widths.count)
    for record in records:
        numbers = record.cells[1:]
        if len(record.cells) != usual or not numbers or not all(map(NUMERIC.fullmatch, numbers)):
            raise InputError(
                f"{path}, line {record.line}, is not a history followed by {max(1, usual - 1)} "
                "numbers and a semicolon, as the others are; mend it."
            )
    if groups is not None and not 1 <= groups < usual:
        raise InputError(f"{path} has {usual - 1} columns of numbers, so not {groups} groups.")
    groups = groups or _count_groups(path, records)
    rows = [
        Row(record.line, [record[0], record[group], str(group)])
        for record in records
        for group in range(1, groups + 1)
    ]
    return Table(str(path), ["ch", "freq", "group"], rows, [], None)


def _records(path: Path, text: str) -> Iterator[Row]:
    text = re.sub(
        r"/\*.*?\*/", lambda comment: " " + "\n" * comment[0].count("\n"), text, flags=re.S
    )
    for line, content in enumerate(text.split("\n"), start=1):
        if "/*" in content:
            raise InputError(f"{path}, line {line}, opens a comment that never ends; add */.")
        yield from (Row(line, part.split()) for part in content.split(";") if part.strip())


def _count_groups(path: Path, records: list[Row]) -> int:
    """Covariates follow the groups' frequencies, and the file does not say where they begin."""
    columns = list(zip(*(map(float, record.cells[1:]) for record in records), strict=True))
    whole = next((k for k, own in enumerate(columns) if any(x % 1 for x in own)), len(columns))
    for groups in range(1, whole):
        if all(sum(map(abs, bird)) == 1 for bird in zip(*columns[:groups], strict=True)):
            raise InputError(
                f"In {path}, the numbers after the first {groups} could be frequencies or "
                "covariates; give the number of groups with --groups."
            )
    return max(1, whole)
