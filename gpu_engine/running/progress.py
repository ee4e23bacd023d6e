"""A progress bar on stderr."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from gpu_engine.running.runner import Progress


@contextmanager
def progress_bar(wanted: bool, replicates: int | None, done: int = 0) -> Iterator[Progress | None]:
    if not (wanted and (sys.stderr.isatty() or "ipykernel" in sys.modules)):
        yield None
        return
    import rich.progress
    from rich.console import Console

    console = Console(stderr=True)
    with rich.progress.Progress(
        rich.progress.BarColumn(),
        rich.progress.TaskProgressColumn(),
        "{task.completed:,.0f} replicates",
        rich.progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not (console.is_terminal or console.is_jupyter),
    ) as bar:
        task = bar.add_task("", total=replicates, completed=done)
        yield lambda count: bar.advance(task, count)
