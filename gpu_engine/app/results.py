"""The part of a step that shows its answer, and offers the files of it."""

from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any

from shiny import Session, render, req, ui

from gpu_engine.app import display, work
from gpu_engine.app.answers import Answer
from gpu_engine.app.tasks import Task
from gpu_engine.app.workers import Call, Outcome, Workers
from gpu_engine.present.blocks import Section

FILES = {"report": ".html", "tables": ".xlsx", "study": ".zip"}


def show_answer(
    step: str,
    session: Session,
    workers: Workers,
    task: Task[Any],
    advice: Callable[[], str],
    earlier: Callable[[], Sequence[Outcome[Any]]] = tuple,
    opening: Callable[[], Sequence[Section]] = tuple,
) -> None:
    """`advice` says why there is no answer, if the user must act. `earlier` is the work that the
    answer rests on, whose warnings apply to it, and `opening` is put first in its report."""

    @session.output(id=f"{step}_answer")
    @render.ui
    def answer() -> Any:
        if words := advice():
            return display.advice(words)
        req(not task.is_pending(), cancel_output=True)  # the old answer stays, and is dimmed
        outcomes = [own for own in (*earlier(), task.outcome()) if own]
        problems = [display.problem(own.mistake) for own in outcomes if own.mistake]
        if not (made := task.made()):
            return problems
        return [*problems, *display.with_remarks(made.sections, outcomes), _offer(step, made)]

    def offer_file(kind: str) -> None:
        @session.output(id=f"{step}_{kind}")
        @render.download_button(filename=f"colony-{step}-{kind}{FILES[kind]}")
        async def download() -> AsyncIterator[bytes]:
            outcome = await workers.run(Call(work.saved, (req(task.made()), kind, opening())))
            if outcome.made is None:
                raise RuntimeError(outcome.mistake)  # so that the browser saves no empty file
            yield outcome.made

    for kind in FILES:
        offer_file(kind)


def _offer(step: str, answer: Answer) -> ui.Tag:
    buttons = (
        ui.download_button(f"{step}_{kind}", f"{kind.capitalize()} ({ending})")
        for kind, ending in FILES.items()
    )
    return ui.tags.section(
        ui.h3("Save this"),
        ui.div(*buttons, class_="buttons"),
        ui.p(
            "To get the same numbers on the command line, unzip the study and run this beside it:"
        ),
        ui.pre(answer.command),
    )
