"""Recognises a heading, however it is written."""

import re
import unicodedata
from collections.abc import Sequence

Names = tuple[re.Pattern[str], ...]  # in ranks, of which an earlier one wins


def plain_name(heading: str) -> str:
    """`Adult survival` as `adult_survival`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", heading).lower()).strip("_")


def heading_key(heading: str) -> str:
    """`Site name`, `SiteName` and `Site name (2020)` alike as `sitename`."""
    return plain_name(re.sub(r"(?<=\S) *[(\[].*[)\]]", "", heading)).replace("_", "")


def words_of(heading: str) -> list[str]:
    """`individualCount` and `Individual count` alike as `individual` and `count`."""
    return plain_name(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading)).split("_")


def usual_names(text: str) -> Names:
    """Patterns for a heading's key between spaces, in ranks between semicolons."""
    return tuple(re.compile("|".join(rank.split())) for rank in text.split(";"))


def places_named(header: Sequence[str], usual: Names) -> list[int]:
    keys = [heading_key(cell) for cell in header]
    ranks = ([place for place, key in enumerate(keys) if rank.fullmatch(key)] for rank in usual)
    return next(filter(None, ranks), [])


def is_named(heading: str, usual: Names) -> bool:
    return bool(places_named([heading], usual))
