"""Sentences, tables and pictures as parts of the page. All text is escaped by `ui`."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

from shiny import ui

from gpu_engine.app.workers import Outcome
from gpu_engine.present.blocks import Section, Table

LONGEST_UNFOLDED = 24  # rows


def table(shown: Table, label: str) -> ui.Tag:
    tags = ui.tags
    rows = (
        tags.tr(tags.th(first, scope="row"), *map(tags.td, rest)) for first, *rest in shown.rows
    )
    head = tags.thead(
        tags.tr(*(tags.th(*_breakable(title), scope="col") for title in shown.header))
    )
    whole = tags.table(head, tags.tbody(*rows), class_="numeric" if shown.numeric else None)
    scrolling = ui.div(whole, class_="scroll", tabindex="0", role="group", aria_label=label)
    if len(shown.rows) <= LONGEST_UNFOLDED:
        return scrolling
    return tags.details(tags.summary(f"The table, of {len(shown.rows):,} rows"), scrolling)


def _breakable(title: str) -> list[Any]:
    """So that a parameter's name can wrap in a narrow window."""
    return [part for word in re.split("(?<=_)", title) for part in (word, ui.tags.wbr())]


def section(shown: Section) -> ui.Tag:
    title = shown.title
    return ui.tags.section(
        ui.h3(title),
        shown.picture and ui.img(src=shown.picture, alt=f"{title}: a picture of the figures below"),
        *(ui.p(own) if isinstance(own, str) else table(own, title) for own in shown.blocks),
    )


def advice(words: str) -> ui.Tag:
    return ui.p(words, class_="advice")


def problem(words: str) -> ui.Tag:
    return ui.p(words, class_="problem", role="alert")


def with_remarks(sections: Sequence[Section], outcomes: Iterable[Outcome[Any]]) -> list[ui.Tag]:
    """Warnings come before the sections and notes after them."""
    shown, listed = {x for own in sections for x in own.blocks if isinstance(x, str)}, [*outcomes]
    cautions = dict.fromkeys(x for own in listed for x in own.warnings)
    notes = dict.fromkeys(
        x for own in listed for x in own.notes if x and x not in {*shown, *cautions}
    )
    return [
        *(ui.p(ui.strong("Warning: "), own, class_="caution") for own in cautions),
        *map(section, sections),
        *([ui.h3("Notes"), ui.tags.ul(*map(ui.tags.li, notes), class_="notes")] if notes else []),
    ]
