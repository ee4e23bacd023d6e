"""Reads ringing data: capture histories in any of their layouts, or an m-array."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from gpu_engine.core import InputError, notice
from gpu_engine.core.wording import counted, listing
from gpu_engine.data.names import site_key
from gpu_engine.data.reading.cells import SUMMARY
from gpu_engine.data.reading.choices import USUAL, Choices
from gpu_engine.data.reading.doubts import texts
from gpu_engine.data.reading.encounters import live_rows, without_dead_codes
from gpu_engine.data.reading.mark import read_headless, warn_of_live_and_dead
from gpu_engine.data.reading.marray import (
    AGE,
    RELEASED,
    count_of_birds,
    is_marray,
    read_marray,
    require_span,
    year_columns,
)
from gpu_engine.data.reading.numbers import Numbers
from gpu_engine.data.reading.rows import Row, Rows
from gpu_engine.data.reading.seasons import required_year, years_of_rows
from gpu_engine.data.reading.table import Table, read_table
from gpu_engine.data.reading.words import is_named, known, places_named, plain_name
from gpu_engine.data.ringing import Histories, History, Marray, Sightings

HISTORY, FREQUENCY, BIRD = known("history"), known("frequency"), known("bird")


@dataclass(frozen=True)
class RingingChoices:
    """The arguments of `fit_recapture` that say how to read its file."""

    choices: Choices = field(default_factory=Choices)
    first_year: int | None = None
    chick_codes: Sequence[str] = ()
    chick_group: object = None
    groups: int | None = None
    census_years: Sequence[int] = ()  # taken as those of histories of the same length

    def years(self, occasions: int) -> range:
        known = self.census_years
        if self.first_year is None and known and known[-1] - known[0] + 1 != occasions:
            raise InputError(
                f"The histories have {occasions} years, and the counts run from {known[0]} to "
                f"{known[-1]}; give the histories' --first-year."
            )
        first = (known[0] if known else 1) if self.first_year is None else self.first_year
        return range(first, first + occasions)


def _score(header: list[str], below: list[Row]) -> int:
    named = sum(bool(places_named(header, names)) for names in (HISTORY, RELEASED, FREQUENCY, AGE))
    is_long = places_named(header, BIRD) and places_named(header, USUAL["year"])
    numbered = {cell for cell in header if cell[-1:].isdigit()}
    is_wide = len(numbered) > 2 and len(numbered) == sum(cell[-1:].isdigit() for cell in header)
    return 1 + named if is_long or is_wide or places_named(header, HISTORY + RELEASED) else 0


def read_ringing(path: Path, how: RingingChoices, first_breeding: int | None) -> Histories | Marray:
    choices = how.choices
    expected = "bare histories, a column headed ch, one for each year, or columns of ring and year"
    table = read_headless(path, how.groups, choices.encoding) or read_table(
        path, _score, expected, choices.sheet, choices.encoding
    )
    if is_marray(table):
        marray = read_marray(table, choices, first_breeding)
        notice(
            f"Read {table.name} (an m-array): {marray.released.sum():,} releases and "
            f"{marray.seen.sum():,} re-encounters, {marray.years[0]} to {marray.years[-1]}."
        )
        return marray
    return _read_histories(table, how)


def _read_histories(table: Table, how: RingingChoices) -> Histories:
    if table.notes:
        notice(f"Passed over as notes in {table.name}: line {listing(table.notes)}.")
    rows = how.choices.filter(table)
    rows = rows.take(~rows.column(0).each(SUMMARY.fullmatch))
    place, columns = table.column("histories", HISTORY), year_columns(table)
    frequency = table.column("frequency", FREQUENCY)
    used = [place] if place is not None else [*columns.values()] if len(columns) > 1 else []
    rows, passed = live_rows(table, rows, [*used, frequency], not used, how.choices)
    if place is not None:
        years, found = _from_strings(table, list(rows), place, how)
        layout = f"histories under {table.shown(place)}"
    elif used:
        (years, found), layout = _from_columns(table, list(rows), how), "histories, years across"
    else:
        (years, found), layout = _from_encounters(table, rows), "a row for each encounter"
    found = without_dead_codes(table.name, found) if used else found
    require_span(table.name, years)

    cells = [] if frequency is None else table.cells(frequency)
    numbers = Numbers.used_in(cells, table.delimiter, whole=True)
    histories = []
    for row, sightings in found:
        with table.blaming(row):
            birds = 1 if frequency is None else count_of_birds(row[frequency], numbers, signed=True)
            if birds and not sightings:
                raise InputError("this bird was never seen, not even ringed; remove the row.")
            if birds:
                as_chick = _ringed_as_chick(table, row, sightings, how)
                histories.append(History(table.at(row), sightings, abs(birds), birds < 0, as_chick))
    if not histories:
        raise InputError(f"{table.name} has no birds; check its frequencies.")
    asked = how.chick_codes or (how.chick_group not in (None, "none") and texts(how.chick_group))
    if asked and not any(own.as_chick for own in histories):
        raise InputError(
            f"No bird in {table.name} was ringed as {listing(asked)}; check the chicks' marks."
        )
    counts = (
        sum(own.birds for own in histories if wanted(own))
        for wanted in (lambda own: True, lambda own: own.as_chick, lambda own: own.lost)
    )
    if frequency is not None:
        layout += f", birds under {table.shown(frequency)}"
    notice(
        "Read {} ({}): {:,} birds, {:,} marked as chicks and {:,} lost on capture; {}, {} to "
        "{}{}.".format(
            table.name, table.described or layout, *counts, counted(len(years), "occasion"),
            years[0], years[-1], str(passed) and f"; {passed}",
        )
    )  # fmt: skip
    return Histories(tuple(years), tuple(histories))


def _ringed_as_chick(
    table: Table, row: Row, sightings: Sightings, how: RingingChoices
) -> bool | None:
    if how.chick_codes:
        chick = set(map(site_key, how.chick_codes))
        if any(code in chick for _, code in sightings[1:]):
            raise InputError("this bird is seen before it is ringed as a chick; mend its history.")
        return sightings[0][1] in chick
    places = places_named(table.header, AGE)
    if how.chick_group in ("all", "none"):
        return how.chick_group == "all"
    if how.chick_group is not None:
        groups = set(map(site_key, texts(how.chick_group)))
        return site_key(row[places[0] if places else table.required("group", AGE)]) in groups
    age = plain_name(row[places[0]]) if places else ""
    is_age = bool(places_named(table.header, AGE[:1]))  # a group may be a sex, or anything
    if is_named(age, "age.chick") and (is_age or len(age) > 1):
        return True
    if is_age and not is_named(age, "age.adult"):
        raise InputError(
            f"the age {age!r} is not chick or adult; name the chicks' with --chick-group."
        )
    return False if is_named(age, "age.adult") and (is_age or len(age) > 1) else None


def _from_strings(
    table: Table, rows: list[Row], place: int, how: RingingChoices
) -> tuple[range, list[tuple[Row, Sightings]]]:
    strings = [row[place].replace(" ", "").removeprefix("'") for row in rows]
    lengths = Counter(map(len, strings))
    length = max(lengths, key=lambda own: (lengths[own], own), default=0)
    for row, own in zip(rows, strings, strict=True):
        if len(own) != length or not own.replace(".", "0").isalnum():
            raise InputError(
                f"{table.at(row)}: the history {own!r} is not {length} codes long, as others are; "
                "mend it. A spreadsheet drops leading zeros unless the column is text."
            )
    warn_of_live_and_dead(table.name, strings)
    return how.years(length), [
        (row, tuple((k, site_key(code)) for k, code in enumerate(own) if code not in "0."))
        for row, own in zip(rows, strings, strict=True)
    ]


def _is_sighting(cell: str, choices: Choices) -> bool:
    return not (choices.is_missing(cell) or site_key(cell) in ("0", "0.0", "0,0", "false", "no"))


def _code(cell: str) -> str:
    code = site_key(cell).removesuffix(".0").removesuffix(",0")
    return "1" if code in ("true", "yes") else code


def _from_columns(
    table: Table, rows: list[Row], how: RingingChoices
) -> tuple[range, list[tuple[Row, Sightings]]]:
    columns = year_columns(table)
    first, last = min(columns), max(columns)
    if any(row[place] == "0" for row in rows for place in columns.values()):
        for row in (row for row in rows if not all(row[place] for place in columns.values())):
            raise InputError(f"{table.at(row)}, lacks some years; write 0 where it was not seen.")
    return range(first, last + 1) if first > 1000 else how.years(last - first + 1), [
        (
            row,
            tuple(
                (y - first, _code(row[k]))
                for y, k in columns.items()
                if _is_sighting(row[k], how.choices)
            ),
        )
        for row in rows
    ]


def _from_encounters(table: Table, rows: Rows) -> tuple[range, list[tuple[Row, Sightings]]]:
    """A row for each encounter. A bird keeps its first of each year."""
    ring, when = table.required("ring", BIRD), years_of_rows(table, rows, required_year(table))
    site, ages = table.column("site", USUAL["site"][:3]), places_named(table.header, AGE[:1])
    birds: dict[str, dict[int, Row]] = defaultdict(dict)
    for place, row in enumerate(rows):
        if not row[ring]:
            raise InputError(f"{table.at(row)}, has no ring; fill it in, or remove the row.")
        birds[site_key(row[ring])].setdefault(when[place][0], row)
    every = [year for own in birds.values() for year in own]
    years = range(min(every, default=0), max(every, default=0) + 1)

    def histories() -> Iterator[tuple[Row, Sightings]]:
        for own in birds.values():
            first, *later = (own[year] for year in sorted(own))
            for row in later:
                if any(is_named(row[place], "age.chick") for place in ages[:1]):
                    raise InputError(
                        f"{table.at(row)}, rings {row[ring]!r} as a chick after line {first.line} "
                        "saw it; mend one of them."
                    )
            yield (
                first,
                tuple(
                    (year - years[0], "1" if site is None else site_key(own[year][site]))
                    for year in sorted(own)
                ),
            )

    return years, list(histories())


def as_marray(
    data: Histories | Marray, how: RingingChoices, first_breeding: int | None, drop_early: bool
) -> Marray:
    if isinstance(data, Marray):
        return data
    codes = sorted({code for own in data.histories for _, code in own.sightings})
    if (
        len(codes) > 1
        and not how.chick_codes
        and all(own.as_chick is None for own in data.histories)
    ):
        raise InputError(
            f"The histories have the codes {', '.join(codes)}; say which mean a chick with "
            "--chick-codes, or give --chick-group none if all are breeders."
        )
    return data.from_breeding_age(first_breeding or 1, drop_early).to_marray()
