"""When two spellings name the same site."""

import difflib
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from gpu_engine.core import InputError


def site_key(name: str) -> str:
    """Letter case, spacing and the style of quotes and dashes do not tell sites apart."""
    text = unicodedata.normalize("NFKC", name).casefold()
    text = re.sub("[\u2010-\u2015\u2212]", "-", re.sub("[\u2018\u2019`]", "'", text))
    return " ".join(text.split())


def _loose_key(name: str) -> str:
    """What is left of a name that R made a column's, or a spreadsheet a number."""
    return re.sub(r"^x?0*(?=\d)", "", re.sub(r"[\W_]", "", site_key(name)))


class SiteNames:
    """Finds the sites of one table by the spellings of another."""

    def __init__(self, names: Iterable[str]) -> None:
        self.names = tuple(names)
        self._spelt: dict[tuple[int, str], list[str]] = defaultdict(list)
        for name in self.names:
            for spelling in self._spellings(name):
                self._spelt[spelling].append(name)

    @staticmethod
    def _spellings(name: str) -> Iterable[tuple[int, str]]:
        return enumerate((name, site_key(name), _loose_key(name) or name))

    def find(self, name: str) -> str | None:
        matches = (self._spelt.get(spelling, []) for spelling in self._spellings(name))
        return next((found[0] for found in matches if len(found) == 1), None)

    def called(self, name: str) -> list[str]:
        """As `find`, and also by a name's part before a comma, as in "Bird Island, MA"."""
        if (found := self.find(name)) is not None:
            return [found]
        begun = [own for own in self.names if site_key(own).startswith(f"{site_key(name)},")]
        if len(begun) > 1:
            raise InputError(f"{name!r} could be {begun[0]!r} or {begun[1]!r}; say which.")
        return begun

    def require(self, name: str) -> str:
        begun = self.called(name)
        if not begun:
            short = {own.partition(",")[0].lower(): own for own in self.names}
            nearest = difflib.get_close_matches(name.partition(",")[0].lower(), short, 1)
            remedy = (
                f"did you mean {short[nearest[0]]!r}?" if nearest else "spell it as the counts do."
            )
            raise InputError(f"There is no site {name!r}; {remedy}")
        return begun[0]
