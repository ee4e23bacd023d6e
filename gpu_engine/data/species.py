"""The bundled life histories; life-histories/README.md gives their sources."""

import csv
import difflib
import re
import unicodedata
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from gpu_engine.core import InputError

TABLE = Path(__file__).parent / "life-histories" / "species.csv"
SAME_AS_ADULT = "same as adult"


@dataclass(frozen=True)
class Rate:
    mean: float
    sd: float | None  # between years; None is unknown


@dataclass(frozen=True)
class Species:
    name: str
    other_names: tuple[str, ...]
    first_breeding: int
    max_brood: int | None  # None is unknown
    adult_survival: Rate
    immature_survival: tuple[Rate, ...]  # from fledging to first breeding
    productivity: Rate
    adult_studies: str
    immature_studies: str

    def source_of(self, figure: str) -> str:
        """For a figure whose name begins with that of one of the fields."""
        if self.name == "Roseate tern":
            return "García-Quismondo et al. (2018)"
        if figure.startswith("productivity"):
            return "JNCC Seabird Monitoring Programme (2018)"
        if "survival" not in figure:
            return "Horswill & Robinson (2015)"
        is_adults = figure.startswith("adult") or self.immature_studies == SAME_AS_ADULT
        return (
            f"Natural England, after {self.adult_studies if is_adults else self.immature_studies}"
        )

    @property
    def credit(self) -> str:
        if self.name == "Roseate tern":
            sources = "are from the tables of García-Quismondo et al. (2018)"
        else:
            studies = {*f"{self.adult_studies}, {self.immature_studies}".split(", ")} - {
                SAME_AS_ADULT
            }
            sources = (
                "are from Horswill & Robinson (2015), the JNCC Seabird Monitoring Programme, and "
                f"Natural England's survival rates after {', '.join(sorted(studies))}"
            )
        return f"{self.name}: the species' figures {sources}."


def _rates(row: dict[str, str], name: str) -> tuple[Rate, ...]:
    both = zip(row[name].split(";"), row[f"{name}_sd"].split(";"), strict=True)
    return tuple(Rate(float(mean), None if sd == "NA" else float(sd)) for mean, sd in both)


@cache
def all_species() -> tuple[Species, ...]:
    return tuple(
        Species(
            row["species"],
            tuple(row["other_names"].split(";")),
            int(row["first_breeding"]),
            None if row["max_brood"] == "NA" else int(row["max_brood"]),
            _rates(row, "adult_survival")[0],
            _rates(row, "immature_survival"),
            _rates(row, "productivity")[0],
            row["adult_studies"],
            row["immature_studies"],
        )
        for row in csv.DictReader(TABLE.read_text(encoding="utf-8").splitlines())
    )


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name).casefold())


def _endings(species: Species) -> set[str]:
    """A name may lose its first words, as "kittiwake" has. Spaces and hyphens do not matter."""
    names = [_words(name) for name in (species.name, *species.other_names)]
    return {"".join(words[first:]) for words in names for first in range(len(words))}


def _is_cut_short(typed: str, species: Species) -> bool:
    """As "roseate" is. A word such as "arctic" or "little" begins the names of many other birds."""
    return len(typed) > 6 and "".join(_words(species.name)).startswith(typed)


def find_species(name: object) -> Species:
    family, _, kind = str(name).partition(",")  # as an index has it: "Tern, Roseate"
    typed = "".join(_words(f"{kind} {family}"))
    found = [own for own in all_species() if {typed, typed.removesuffix("s")} & _endings(own)]
    found = found or [own for own in all_species() if _is_cut_short(typed, own)]
    if len(found) == 1:
        return found[0]
    if found:
        raise InputError(f"The species {name!r} could be {_either(found)}; say which.")

    def likeness(species: Species) -> float:
        whole = "".join(_words(species.name))
        ratios = (difflib.SequenceMatcher(None, typed, own).ratio() for own in _endings(species))
        return max(ratios) + whole.startswith(typed)

    nearest = sorted(all_species(), key=likeness, reverse=True)[:3]
    raise InputError(
        f"There is no species {name!r}; the nearest names are {_either(nearest)}, "
        "`colony species` lists all, and for any other you can set the rates yourself."
    )


def _either(species: list[Species]) -> str:
    *others, last = (repr(own.name) for own in species)
    return f"{', '.join(others)} or {last}"
