"""Recognises headings and words, however they are written. words.toml lists those it knows."""

import re
import tomllib
import unicodedata
from collections.abc import Sequence
from functools import cache, lru_cache
from itertools import pairwise, zip_longest
from pathlib import Path

Names = tuple[re.Pattern[str], ...]  # in ranks, of which an earlier one wins
WORDS = tomllib.loads(Path(__file__).with_suffix(".toml").read_text("utf-8"))


def plain_name(heading: str) -> str:
    """`Adult survival` as `adult_survival`."""
    return re.sub(r"[\W_]+", "_", unicodedata.normalize("NFKC", heading).lower()).strip("_")


@lru_cache(4096)
def words_of(text: str) -> tuple[str, ...]:
    """`individualCount` and `Individual count` alike as `individual` and `count`. Accents go."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).replace("×", "x")
    unaccented = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFKD", spaced))
    return tuple(re.findall(r"[^\W_]+", unaccented.lower()))


def heading_key(heading: str) -> str:
    """`Site name`, `SiteName` and `Site name (2020)` alike as `sitename`."""
    return "".join(words_of(re.sub(r"(?<=\S) *[(\[].*[)\]]", "", heading)))


def usual_names(*languages: str) -> Names:
    """Patterns between spaces, in ranks between semicolons."""
    ranks = zip_longest(*(text.split(";") for text in languages), fillvalue="")
    return tuple(re.compile("|".join(" ".join(rank).split())) for rank in ranks)


@cache
def known(entry: str) -> Names:
    """An entry of the table, such as `unit.pairs`. One with no group is a heading."""
    group, _, name = entry.rpartition(".")
    return usual_names(*WORDS[group or "heading"][name].values())


def places_named(header: Sequence[str], usual: Names) -> list[int]:
    keys = [heading_key(cell) for cell in header]
    ranks = ([place for place, key in enumerate(keys) if rank.fullmatch(key)] for rank in usual)
    return next(filter(None, ranks), [])


def is_named(heading: str, *entries: str) -> bool:
    return any(places_named([heading], known(entry)) for entry in entries)


def without(text: str, *entries: str) -> list[str]:
    """The words of a text that are in none of those entries."""
    words = words_of(text)
    in_phrases = {x for pair in pairwise(words) if is_named("".join(pair), *entries) for x in pair}
    return [word for word in words if word not in in_phrases and not is_named(word, *entries)]


def mentions(text: str, *entries: str) -> bool:
    words = words_of(text)
    phrases = [*words, *map("".join, pairwise(words))]
    return any(known(entry)[0].fullmatch(phrase) for entry in entries for phrase in phrases)


def is_only(text: str, *entries: str) -> bool:
    """Whether it has such a word, and no other word that matters."""
    return mentions(text, *entries) and not without(text, "word.filler", *entries)


def entries_of(group: str) -> list[str]:
    return [f"{group}.{name}" for name in WORDS[group]]


def meaning(text: str, group: str) -> str | None:
    """The first of the group's meanings that the text mentions."""
    return next((name for name in WORDS[group] if mentions(text, f"{group}.{name}")), None)


def species_in(name: str) -> str | None:
    """What tells the species from others, if the name is one's."""
    words = words_of(re.sub(r"\(.*", "", name))
    if not words or mentions(name, "word.place"):
        return None
    if is_named(words[-1], "species.one"):
        return words[-1].removesuffix("s")
    is_species = is_named(words[-1], "species.last") or is_named(words[0], "species.first")
    return " ".join(words).removesuffix("s") if is_species else None
