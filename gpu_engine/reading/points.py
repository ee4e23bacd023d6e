"""Reads a table of design points: a column per parameter, a row per point."""

import re
from pathlib import Path

from gpu_engine.errors import InputError
from gpu_engine.models.definition import ModelDefinition
from gpu_engine.reading.text_table import DELIMITERS, Row, plain_name, read_text, split_rows

HEADER_SEARCH = 20_000  # characters
NUMERIC = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)? ?%?")
# As 1,500 or 1.500.000: the separator may group thousands.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,]\d{3})+")


def read_points(path: Path, definition: ModelDefinition) -> dict[str, list[float]]:
    text = read_text(path)
    delimiter, header = _find_header(path, text, definition)
    rows = [row for row in split_rows(path, text, delimiter) if row.line > header.line]
    if not rows:
        raise InputError(f"{path} has no rows under its header; give a row per point.")
    names = [plain_name(cell) for cell in header.cells]
    for row in rows:
        if len(row.cells) > len(names):
            raise InputError(
                f"{path}, line {row.line}, has {len(row.cells)} values under {len(names)} "
                "headings; give one for each."
            )
        row.cells.extend([""] * (len(names) - len(row.cells)))
    # Passed over: notes, and the row numbers that R and pandas write under an empty heading.
    # Any other numbers could be a misspelt parameter's.
    known = {parameter.name for parameter in definition.parameters}
    wanted = [
        (place, name)
        for place, name in enumerate(names)
        if name in known
        or ((name or place) and any(NUMERIC.fullmatch(row.cells[place]) for row in rows))
    ]
    decimal = _decimal_mark([row.cells[place] for row in rows for place, _ in wanted], delimiter)

    columns: dict[str, list[float]] = {}
    for place, name in wanted:
        parameter = definition.parameter(name)
        if name in columns:
            raise InputError(f"{path} has two columns for {name}; keep one.")
        columns[name] = []
        for row in rows:
            try:
                value = _number(row.cells[place], decimal)
                parameter.check(value)
            except InputError as error:
                raise InputError(f"{path}, line {row.line}: {error}") from None
            columns[name].append(float(value))
    return columns


def _find_header(path: Path, text: str, definition: ModelDefinition) -> tuple[str, Row]:
    """The delimiter and row that name the most parameters."""
    known = {parameter.name for parameter in definition.parameters}
    candidates = [
        (sum(plain_name(cell) in known for cell in row.cells), delimiter, row)
        for delimiter in DELIMITERS
        for row in split_rows(path, text[:HEADER_SEARCH], delimiter)
    ]
    if not candidates:
        raise InputError(f"{path} is empty; give a header of parameter names and a row per point.")
    matches, delimiter, header = max(candidates, key=lambda candidate: candidate[0])
    if not matches:
        first = max((row for *_, row in candidates), key=lambda row: (len(row.cells), -row.line))
        definition.parameter(plain_name(next(filter(None, first.cells))))
    return delimiter, header


def _decimal_mark(cells: list[str], delimiter: str) -> str | None:
    """The mark that the file's unambiguous numbers use."""
    marks = {
        found[-1]
        for cell in cells
        if not GROUPED.fullmatch(cell) and (found := re.findall("[.,]", cell))
    }
    if len(marks) == 1:
        return str(marks.pop())
    return "." if delimiter == "," and not marks else None


def _number(cell: str, decimal: str | None) -> float | str:
    """Text that is no number is left for the parameter's check to refuse."""
    text = re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", cell.replace("\u2212", "-"))
    if decimal is None and "," in text and GROUPED.fullmatch(text):
        raise InputError(f"{cell} could be thousands or a decimal; write it without the comma.")
    grouping = "." if decimal == "," else ","
    if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}(\{grouping}\d{{3}})+(\{decimal or '.'}\d*)?", text):
        text = text.replace(grouping, "")
    text = text.replace(",", ".")
    try:
        return float(f"{text[:-1].strip()}e-2") if text.endswith("%") else float(text)
    except ValueError:
        return cell
