"""Accounts for the columns beside the counts, which may say that a count is not what it seems."""

import re

import numpy as np

from gpu_engine.core import Array, notice
from gpu_engine.core.wording import listing
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.cells import Cells
from gpu_engine.data.reading.choices import Choices
from gpu_engine.data.reading.doubts import question, texts
from gpu_engine.data.reading.rows import Coded
from gpu_engine.data.reading.units import kinds_in
from gpu_engine.data.reading.words import entries_of, is_named, is_only, meaning, mentions

MOST_LEVELS, MOST_READ = 6, 5_000  # of different texts in a column
SMALLEST_JUMP, BY_CHANCE = np.log(1.4), 0.01
MEASURES = ("word.occupancy", "word.success", "word.maybe_measure", "word.measure")
FOLLOWS_COUNT = (*MEASURES, *entries_of("unit"), *entries_of("limit"))
UNDER_NINE_TENTHS = re.compile(r"[1-8]\d([.,]\d+)? ?%?|0[.,][0-8]\d*")  # in per cent, or of 1


def _is_of_effort(heading: str) -> bool:
    allowed = "word.effort", "word.duration", "word.share"
    return mentions(heading, "word.effort") and is_only(heading, *allowed)


def _is_of_coverage(heading: str) -> bool:
    is_a_share = "%" in heading or mentions(heading, "word.share")
    return is_a_share and _is_of_effort(heading)


def status_of(heading: str, cell: str) -> str | None:
    """One of the table's statuses, from the cell's own words or as its answer to the heading."""
    if _is_of_effort(heading) and is_named(cell, "word.no"):
        return "uncounted"
    if _is_of_coverage(heading) and UNDER_NINE_TENTHS.fullmatch(cell):
        return "partial"
    if is_named(cell, "word.yes"):
        return meaning(heading, "status")
    if is_named(cell, "word.no") and mentions(heading, "word.whole"):
        return "partial"
    return meaning(cell, "status")


def account_for_columns(cells: Cells, counts: Array, choices: Choices) -> None:
    """Blanks the counts that were not made, and asks about any column that may change them."""
    table = cells.table
    _blank_marked_rows(cells, counts, choices)
    settled = {table.named(heading) for heading in choices.where}
    for place in (k for k in cells.other_columns(choices) if k not in settled):
        heading, column = table.heading(place), cells.beside(place)
        if not any(column.values) or kinds_in(table, place, column.values):
            continue
        cells.passed.columns.append(heading)
        is_numeric = table.has_numbers(place) and not is_named(heading, "remarks")
        if len(column.values) > MOST_READ or _is_explained(heading):
            continue
        statuses = Coded([status_of(heading, cell) for cell in column.values], column.codes)
        is_uncounted = statuses.each(lambda status: status == "uncounted")
        if (blanked := np.flatnonzero(is_uncounted & (counts == 0))).size:
            counts[blanked] = np.nan
            cases = listing(map(cells.case, blanked), 3, len(blanked))
            cells.passed.remarks.append(f"by {heading!r}, no count was made at {cases}")
        if not is_numeric or len(column.values) <= MOST_LEVELS or _is_of_coverage(heading):
            _question_column(cells, counts, place, statuses, choices)
    _warn_of_breeding_success(cells, choices)


def _blank_marked_rows(cells: Cells, counts: Array, choices: Choices) -> None:
    """By the markers such as "method=drone", unless a cell of the counts is itself written so."""
    table = cells.table
    for marker in texts(choices.missing):
        heading, equals, cell = marker.partition("=")
        if not (equals and heading) or site_key(marker) in map(site_key, cells.texts.values):
            continue
        if table.has(heading) or heading.isdecimal():
            column = cells.beside(table.named(heading))
            counts[column.each(site_key, object) == site_key(cell)] = np.nan
        else:
            notice(f"{table.name} has no column {heading!r}, so {marker!r} is unused.", UserWarning)


def _is_explained(heading: str) -> bool:
    """Whether it only follows from the count, or is of parts or times, which have other rules."""
    follows_count = mentions(heading, *FOLLOWS_COUNT) and not _is_of_effort(heading)
    return follows_count or is_named(heading, "part", "total", "doubt", "year", "season", "date")


def _question_column(
    cells: Cells, counts: Array, place: int, statuses: Coded[str | None], choices: Choices
) -> None:
    heading, column = cells.table.heading(place), cells.beside(place)
    is_free_text = is_named(heading, "remarks") or len(column.values) > MOST_LEVELS

    def level(cell: str) -> str:
        is_itself = not (cell and is_free_text) or is_only(cell, *entries_of("unit"))
        return cell if is_itself else "other"

    meanings = [x or level(cell) for cell, x in zip(column.values, statuses.values, strict=True)]
    names, codes = np.unique(meanings, return_inverse=True)
    levels = Coded(names.tolist(), codes[column.codes])
    marked = _with_zeros(cells, counts, levels)
    cause = "is found only with zeros, which may mean that no count was made"
    if not marked.any():
        marked, cause = _with_jumps(cells, counts, levels, is_free_text), "goes with a jump in them"
    if not marked.any() and (not is_free_text or _is_of_coverage(heading)):
        is_doubtful = statuses.each(lambda status: status in ("partial", "uncounted"))
        is_doubtful &= column.each(lambda cell: cell.lower() not in ("nd", "missing", "no data"))
        marked, cause = is_doubtful & (counts > 0), "says that they are not full counts"
    if marked.any():
        found = [column.values[code] for code in np.unique(column.codes[marked])]
        answers = {
            "Take those as not counted": {"missing": [f"{heading}={cell}" for cell in found]},
            "They are counts like the others": {"leave_out": [heading]},
        }
        choices.ask(
            question(
                f"Beside the counts of {cells.table.name}, {listing(map(repr, found))} under "
                f"{heading!r} {cause}, as at {cells.case(int(marked.argmax()))}",
                answers,
            )
        )


def _with_zeros(cells: Cells, counts: Array, levels: Coded[str]) -> Array:
    """The values whose level comes only with zeros, at sites that have birds in other years."""
    telling = np.isin(cells.sites.codes, cells.sites.codes[counts > 0]) & ~np.isnan(counts)
    is_zero, size = telling & (counts == 0), len(levels.values)
    times = np.bincount(levels.codes[telling], minlength=size)
    zeros = np.bincount(levels.codes[is_zero], minlength=size)
    by_chance = size * (zeros.sum() / max(1, times.sum())) ** times
    is_every_zero = (zeros == zeros.sum()) & (np.count_nonzero(times) <= 3)
    is_marker = (times == zeros) & (is_every_zero | (by_chance < BY_CHANCE))
    is_marker &= np.array(levels.values) != "empty"
    return np.asarray(is_zero & is_marker[levels.codes])


def _with_jumps(cells: Cells, counts: Array, levels: Coded[str], is_free_text: bool) -> Array:
    """The values of the rarest level with which a site's count jumps, always the same way."""
    years = cells.years.each(min, int)
    order = np.lexsort((years, cells.sites.codes))
    order = order[counts[order] >= 10]  # smaller ones jump by chance
    gaps = np.diff(years[order])
    is_step = (np.diff(cells.sites.codes[order]) == 0) & (gaps > 0)
    steps = np.diff(np.log(counts[order]))[is_step] / np.sqrt(gaps[is_step])
    for level in np.argsort(np.bincount(levels.codes), kind="stable"):
        turns = np.diff((levels.codes[order] == level).astype(int))[is_step]
        jumps, others = (steps * turns)[turns != 0], np.abs(steps[turns == 0])
        is_too_few = len(jumps) < 2 and len(others) < 2
        is_too_few |= len(levels.values) > 2 and (len(jumps) < 2 or not others.size)
        if not jumps.size or is_too_few or (is_free_text and levels.values[level] in ("", "other")):
            continue
        usual = np.quantile(others, 1 if len(jumps) == 1 else 0.75) if others.size else 0
        least = max(SMALLEST_JUMP, 2.5 * usual)
        if max((jumps > least).mean(), (jumps < -least).mean()) >= 0.8:
            return np.asarray((levels.codes == level) & ~np.isnan(counts))
    return np.zeros(len(counts), bool)


def _warn_of_breeding_success(cells: Cells, choices: Choices) -> None:
    table = cells.table
    others = [table.header[place] for place in cells.other_columns(choices)]
    success = [heading for heading in others if mentions(heading, "word.success")]
    value = table.header[cells.value_columns[0]]
    is_a_sample = any(is_named(heading, "part") for heading in table.header)
    is_a_sample |= mentions(value, "word.sample")
    is_a_sample |= "pair" not in value.lower() and any(is_named(x, "fledglings") for x in success)
    if success and is_a_sample and len(cells.value_columns) == 1:
        notice(
            f"{table.name} has {success[0]!r}, so it looks like a record of breeding success, "
            "whose nests are a sample and not the colony. If they are the whole colony, leave "
            "that column out with --leave-out.",
            UserWarning,
        )
