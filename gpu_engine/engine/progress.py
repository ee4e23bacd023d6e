"""A progress bar on stderr, or reports to a front end that draws its own."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]
Listener = Callable[[float, int | None], None]  # of what is done, and the total if that is known
_listeners: list[Listener] = []


@contextmanager
def reporting_to(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.pop()


def _reporter(listener: Listener, total: int | None, done: float) -> Advance:
    lock = threading.Lock()

    def advance(amount: float) -> None:
        nonlocal done
        with lock:
            done += amount
            listener(done, total)

    return advance


@contextmanager
def progress_bar(wanted: bool, label: str, total: int | None, done: int = 0) -> Iterator[Advance]:
    """It is told of each further part of the total that is done."""
    if wanted and _listeners:
        yield _reporter(_listeners[-1], total, done)
        return
    if not (wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
        yield lambda amount: None
        return
    import rich.progress
    from rich.console import Console

    console = Console(stderr=True)
    with rich.progress.Progress(
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        label,
        rich.progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (console.is_terminal or console.is_jupyter),
    ) as bar:
        task = bar.add_task("", total=total, completed=done)
        yield lambda amount: bar.advance(task, amount)
