"""Reads histories that have no header, as in Program MARK's .inp files."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from gpu_engine.core import InputError, notice
from gpu_engine.core.wording import counted
from gpu_engine.data.reading.decoding import decode, read_bytes
from gpu_engine.data.reading.numbers import NUMERIC
from gpu_engine.data.reading.rows import Row, Rows
from gpu_engine.data.reading.splitting import OLD_EXCEL_MARK, ZIP_MARK, split_workbook
from gpu_engine.data.reading.table import Table
from gpu_engine.data.reading.years import read_years

COMMENT = re.compile(r"/\*.*?\*/", re.S)
HISTORY = re.compile(r"(?=.*[01])[\dA-Z.]{3,}")
COVARIATES = re.compile(r"covariate|length|mass|weight|tarsus|wing|condition|\bmm\b", re.I)
ONLY_LIVE = "keep the first code of each pair, since only live encounters can be fitted"


def read_headless(path: Path, groups: int | None, encoding: str | None) -> Table | None:
    """As a table of history, frequency and group, the groups being numbered from 1. None if the
    file is not one of bare histories."""
    content = read_bytes(path)
    if content.startswith(OLD_EXCEL_MARK):
        return None
    if content.startswith(ZIP_MARK):
        sheets = split_workbook(path, content).values()
        text = "\n".join(" ".join(row.cells) for rows in sheets for row in rows)
    else:
        text = decode(path, content, encoding)
    if path.suffix.lower() == ".inp" or path.name.lower().endswith(".inp.txt"):
        records = list(_records(path, text))
    elif not (records := _bare_records(text)):
        return None
    return _as_table(path, records, groups, " ".join(COMMENT.findall(text)))


def _as_table(path: Path, records: list[Row], groups: int | None, comments: str) -> Table:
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
    if 2 * (occasions := _stated("occasions", comments) or 0) == len(records[0][0]):
        raise InputError(
            f"{path} has {occasions} occasions, each a pair of codes for seen alive and found "
            f"dead; {ONLY_LIVE}."
        )
    if groups is not None and not 1 <= groups < usual:
        raise InputError(f"{path} has {usual - 1} columns of numbers, so not {groups} groups.")
    groups = groups or _count_groups(path, records, comments)
    rows = Rows.of(
        Row(record.line, [record[0], record[group], str(group)])
        for record in records
        for group in range(1, groups + 1)
    )
    described = f"histories of {counted(groups, 'group')}"
    if usual - 1 > groups:
        described += f", with {counted(usual - 1 - groups, 'covariate')} passed over"
    return Table(str(path), ["ch", "freq", "group"], rows, [], None, described)


def _stated(noun: str, comments: str) -> int | None:
    """As in `occasions=4` or `4 occasions`."""
    found = re.search(rf"{noun}? ?[=:] ?(\d+)|(\d+) (?:\w+ )?{noun}?\b", comments, re.I)
    return int(found[1] or found[2]) if found else None


def _without_comments(text: str) -> list[str]:
    return COMMENT.sub(lambda comment: " " + "\n" * comment[0].count("\n"), text).split("\n")


def _bare_records(text: str) -> list[Row]:
    """Lines of a history, whole or code by code, and perhaps of numbers after it."""
    lines = enumerate(_without_comments(text), start=1)
    rows = [Row(k, re.findall(r"[^\s,;|\"']+", line)) for k, line in lines if line[:2] != "# "]
    rows = [row for row in rows if row.cells]
    if not (rows and all(NUMERIC.fullmatch(cell) for cell in rows[0].cells[1:])):
        return []
    if len(rows[0].cells) > 1 and all(map(read_years, rows[0].cells[1:])):  # a header
        return []
    if HISTORY.fullmatch(rows[0][0]) and HISTORY.fullmatch(rows[:2][-1][0]):
        return [Row(row.line, row.cells + ["1"] * (len(row.cells) == 1)) for row in rows]
    codes = rows[0].cells[:-1]
    is_numbering = rows[0].cells[:3] in (["1", "2", "3"], ["0", "1", "2"])
    if len(codes) < 2 or is_numbering or not all(map(re.compile(r"\d").fullmatch, codes)):
        return []
    used, lasts = {x for row in rows for x in row.cells[:-1]}, {row.cells[-1] for row in rows}
    has_frequency = "0" not in lasts or not lasts <= used
    return [
        Row(line, ["".join(own[:-1]), own[-1]] if has_frequency else ["".join(own), "1"])
        for line, own in ((row.line, row.cells) for row in rows)
    ]


def _records(path: Path, text: str) -> Iterator[Row]:
    for line, content in enumerate(_without_comments(text), start=1):
        if "/*" in content:
            raise InputError(f"{path}, line {line}, opens a comment that never ends; add */.")
        yield from (Row(line, part.split()) for part in content.split(";") if part.strip())


def _count_groups(path: Path, records: list[Row], comments: str) -> int:
    """Covariates follow the groups' frequencies, and the file does not say where they begin."""
    numbers = np.array([record.cells[1:] for record in records], float)
    whole = int(np.append((numbers % 1).any(axis=0), True).argmax())
    if 1 <= (stated := _stated("groups", comments) or 0) <= whole:
        return stated
    is_summed = len({record[0] for record in records}) == len(records)
    for groups in range(1, whole):
        birds, following = abs(numbers[:, :groups]).sum(axis=1), numbers[:, groups]
        in_both = ((birds > 0) & (following != 0)).mean()
        # The frequencies of different histories differ severalfold, unlike birds' sizes.
        is_a_size = len(records) > 3 and 0 < following.max() < 2 * following.min()
        is_a_flag = birds.min() > 0 and birds.max() > 5 and {*following} == {0, 1}
        is_told = COVARIATES.search(comments) or not is_summed
        if (birds == 1).all() or is_a_size or is_a_flag or (is_told and in_both > 0.9):
            raise InputError(
                f"In {path}, the numbers after the first {groups} could be frequencies or "
                f"covariates; give the number of groups, as in --groups {groups}."
            )
    return max(1, whole)


def warn_of_live_and_dead(name: str, histories: Sequence[str]) -> None:
    """There each occasion is a pair of codes, and nothing follows a second code that is not 0."""
    forms = {re.sub("[^0.]", "1", own).replace(".", "0") for own in histories}
    in_pairs = all(re.fullmatch("(00)*(11|10(.0)*(.1)?)(00)*", form) for form in forms)
    if in_pairs and len(forms) > 3 and len(histories[0]) > 4:
        notice(
            f"The histories of {name} look like {len(histories[0]) // 2} occasions, each a pair of "
            f"codes for seen alive and found dead; if so, {ONLY_LIVE}.",
            UserWarning,
        )
