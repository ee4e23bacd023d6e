"""Reads numbers, whichever marks they use for decimals and thousands."""

import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field

from gpu_engine.data.reading.doubts import Answers, unclear
from gpu_engine.data.reading.rows import Exact
from gpu_engine.data.reading.words import known

NUMERIC = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
# As 1,500 or 1.500.000: the separator may group thousands.
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
NOT_MEASURED = re.compile(
    r"|n[./ ]?[acds]\.?|#n/a|<na>|nan|null|x{2,}|[-\u2010-\u2015\u2212?.]+|missing|unknown"
    r"|no (data|count|survey)|not (counted|surveyed|visited|recorded|available)",
    re.IGNORECASE,
)
_FIGURE = r"\d(?:[\d.,]*\d)?"
_ABOUT = rf"(?:(?:{known('word.about')[0].pattern})\.? ?|[~≈<>≥≤±] ?)"
_DOUBT = rf"[+?*]|(?:±|\+/-) ?{_FIGURE}|\((?:{_ABOUT}|{_FIGURE} ?[-\u2013] ?{_FIGURE})\)|{_ABOUT}"
ESTIMATE = re.compile(  # as c. 1200, 300-500, 500+, 1200 (est) or 1200 ± 50
    rf"(?i){_ABOUT}?({_FIGURE})(?: ?(?:[-\u2010-\u2015]|to|bis|à) ?({_FIGURE}))? ?(?:{_DOUBT})?"
)


def _tidy(cell: str) -> str:
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").removeprefix("'")
    return re.sub(r"(?<=\d)[ '\u2019](?=\d{3}\b)", "", text)


def looks_numeric(cell: str) -> bool:
    return cell.isdecimal() or bool(
        re.fullmatch(r"[+-]?[.,]?\d[\d.,]*([eE][+-]?\d+)? ?%?", _tidy(cell))
    )


def figures_of(cell: str) -> list[str]:
    """The number that a count or an estimate gives, or the two ends of its range."""
    if looks_numeric(cell):
        return [cell]
    found = ESTIMATE.fullmatch(_tidy(cell))
    return [figure for figure in found.groups() if figure] if found else []


@dataclass(frozen=True)
class Numbers:
    """How one table writes its numbers."""

    decimal: str | None  # None where nothing shows it
    remedy: str = "write it without the mark"
    answers: Answers = field(default_factory=dict)

    @classmethod
    def used_in(cls, cells: Iterable[str], delimiter: str | None, whole: bool = False) -> "Numbers":
        """`whole` numbers need no decimals, so there 1,500 and 1.500 both mean thousands."""
        written = {cell for cell in cells if not isinstance(cell, Exact)}
        texts = {c if c.isdecimal() else _tidy(c) for c in written if looks_numeric(c)}
        grouped = {text for text in texts if GROUPED.fullmatch(text)}
        marks = {found[-1] for text in texts - grouped if (found := re.findall("[.,]", text))}
        if marks:
            return cls(marks.pop() if len(marks) == 1 else None)
        if not whole:
            return cls("." if delimiter == "," or not any("," in x for x in grouped) else None)
        padded = grouped == texts and all(re.fullmatch(r"\d+\.000", text) for text in texts)
        return cls(None if padded else "")

    def read(self, cell: str) -> float | None:
        """None if it is no number."""
        if isinstance(cell, Exact) or (cell.isascii() and cell.isdecimal()):
            return float(cell)
        text = _tidy(cell)
        percent = text.endswith("%")
        text = text.removesuffix("%").strip()
        if grouped := GROUPED.fullmatch(text):
            if self.decimal is None and not grouped[2]:
                raise unclear(f"{cell} could be thousands or a decimal", self.remedy, self.answers)
            if grouped[1] != self.decimal or grouped[2]:
                text = text.replace(grouped[1], "")
        elif both := re.fullmatch(r"[+-]?\d{1,3}([.,])\d{3}(\1\d{3})*(?!\1)[.,]\d*", text):
            text = text.replace(both[1], "")
        text = text.replace(",", ".")
        if not (NUMERIC.fullmatch(text) or text.lower() == "inf"):
            return None
        return float(f"{float(text) / 100:.15g}") if percent else float(text)
