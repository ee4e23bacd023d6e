"""The census that ships with the package; data/roseate-terns/README.md gives its sources."""

import csv
from functools import cache
from pathlib import Path

import numpy as np

from gpu_engine.data.census import Census

FOLDER = Path(__file__).parent / "roseate-terns"


def _rows(name: str) -> list[dict[str, str]]:
    text = (FOLDER / name).read_text(encoding="utf-8")
    return list(csv.DictReader(text.splitlines()))


@cache
def roseate_terns() -> Census:
    sites = _rows("sites.csv")
    counts = {row.pop("site"): row for row in _rows("counts.csv")}
    rows = [counts[site["site"]] for site in sites]
    return Census(
        sites=tuple(site["site"] for site in sites),
        years=tuple(int(year) for year in rows[0]),
        pairs=np.array([[np.nan if n == "nd" else int(n) for n in row.values()] for row in rows]),
        latitude=np.array([float(site["latitude"]) for site in sites]),
        longitude=np.array([float(site["longitude"]) for site in sites]),
        persistent=np.array([site["persistent"] == "yes" for site in sites]),
    )
