"""Reads a year from a number, a season, a date or a heading."""

import datetime
import re
import unicodedata
from collections.abc import Sequence

from gpu_engine.data.reading.words import known

YEAR_NAMES = known("year") + known("date") + known("first_year_of_season")
YEAR = r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)"
MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)
PERIOD = re.compile(rf"\D*({YEAR}) ?([-\u2010-\u2015/._]+|to) ?'?({YEAR}|\d\d?)\D*")
LONGEST_PERIOD = 50


def read_years(cell: str) -> range | None:
    """One year, or several for a period such as 1988-1992. A season has the year it began in."""
    text = unicodedata.normalize("NFKC", cell).lower()
    text = re.sub(r"^([12])[,. ](\d{3})$", r"\1\2", text)  # formatted with thousands
    text = re.sub(r"[t ]\d\d?:\d\d.*", "", text)  # the time of day
    found = list(dict.fromkeys(map(int, re.findall(YEAR, text))))
    if (period := PERIOD.fullmatch(text)) and int(period[3]) > 12 and period[2] != ".":  # no month
        found = _ends(period) or found
    if len(found) == 2 and found[0] < found[1]:
        return range(found[0], found[1] + 1 if found[1] > found[0] + 1 else found[0] + 1)
    is_fraction = re.fullmatch(rf"-?\d+[.,]{YEAR}|{YEAR}[.,]\d{{3,}}", text)
    if len(found) == 1 and not is_fraction:
        return range(found[0], found[0] + 1)
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", text):
        return range(int(text[:4]), int(text[:4]) + 1)
    if short := re.fullmatch(rf"\d\d?([/.]\d\d?[/.]|[- ]{MONTH}[- ])(\d\d)", text):
        this_year = datetime.date.today().year
        year = this_year - (this_year - int(short[2])) % 100
        return range(year, year + 1)
    return None


def read_year_cell(cell: str, heading: str) -> range | None:
    """Under a heading that promises a year, small whole numbers and day counts are ones too."""
    if (years := read_years(cell)) or not re.fullmatch(r"\d{1,5}", cell):
        return years
    if "dat" in heading.lower() and int(cell) > 10_000:
        year = (SPREADSHEET_EPOCH + datetime.timedelta(int(cell))).year
        return range(year, year + 1)
    return range(int(cell), int(cell) + 1) if int(cell) < 1000 else None


def read_periods(cells: Sequence[str], heading: str) -> list[range | None]:
    """For estimates, which are often for several years. There 2001-05 is not May, unless every
    such cell is. Beside longer periods 1993-94 is two years, unless another starts in 1994."""
    found = [read_year_cell(cell, heading) for cell in cells]
    periods = [PERIOD.fullmatch(cell.lower()) for cell in cells]
    endings = [period[3] for period in periods if period]
    ends = {k: _ends(own) for k, own in enumerate(periods) if own and own[2] not in ("/", ".")}
    spans = {k: range(own[0], own[1] + 1) for k, own in ends.items() if own}
    is_month = len(endings) > 1 and len(set(endings)) == 1
    if is_month or all(len(years) == 2 for years in spans.values()):
        return found
    starts = {years[0] for years in found if years}
    for place, years in spans.items():
        found[place] = years if len(years) > 2 or years[-1] not in starts else years[:1]
    return found


def _ends(period: re.Match[str]) -> list[int]:
    first, last = int(period[1]), int(period[3])
    length = (last - first) % 10 ** len(period[3])
    return [first, first + length] if 0 < length <= LONGEST_PERIOD else []
