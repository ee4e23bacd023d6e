"""Reads a year from a number, a season, a date or a heading."""

import datetime
import re
import unicodedata

from gpu_engine.data.reading.table import usual_names

YEAR_NAMES = usual_names(
    "year yr years season breedingseason surveyyear censusyear countyear jahr annee année año ano "
    "år jaar; date surveydate countdate startdate eventdate period datum"
)
YEAR = r"(?<!\d)(?:1[6-9]|2[01])\d\d(?!\d)"
MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
SPREADSHEET_EPOCH = datetime.date(1899, 12, 30)


def read_years(cell: str) -> range | None:
    """One year, or several for a period such as 1988-1992. A season has the year it began in."""
    text = unicodedata.normalize("NFKC", cell).lower()
    text = re.sub(r"^([12])[,. ](\d{3})$", r"\1\2", text)  # formatted with thousands
    text = re.sub(r"[t ]\d\d?:\d\d.*", "", text)  # the time of day
    found = [int(year) for year in re.findall(YEAR, text)]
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
