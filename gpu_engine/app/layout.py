"""The frame that every step has: its fields on one side, and its answer on the other."""

from typing import Any

from shiny import ui

from gpu_engine.app.tasks import Bar


def step(
    name: str, title: str, about: str, fields: list[Any], *bars: Bar, onward: Any = None
) -> Any:
    """`onward` is the name and the words of the step that follows."""
    answer = ui.div(ui.output_ui(f"{name}_answer"), class_="answer", data_follows=bars[-1].id)
    button = onward and ui.tags.button(
        f"Next: {onward[1]}", type="button", class_="btn btn-outline-primary", data_opens=onward[0]
    )
    content = ui.div(
        ui.div(ui.h2(title.lstrip("1234. "), tabindex="-1"), ui.p(about), *fields, class_="fields"),
        ui.div(*(bar.ui() for bar in bars), answer, button, class_="outcome"),
        class_="step",
        data_step=name,
    )
    return ui.nav_panel(title, content, value=name)


def group(title: str, *fields: Any) -> ui.Tag:
    return ui.tags.fieldset(ui.tags.legend(title), *fields)


def folded(title: str, *fields: Any) -> ui.Tag:
    return ui.tags.details(ui.tags.summary(title), *fields)


def side_by_side(*fields: Any) -> ui.Tag:
    return ui.div(*fields, class_="pair")
