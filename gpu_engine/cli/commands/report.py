"""`colony report`."""

from pathlib import Path
from typing import Annotated

import typer

from gpu_engine.cli import options
from gpu_engine.cli.app import app
from gpu_engine.cli.subject import How, Subject, on_subject
from gpu_engine.core.notices import notice


@app.command()
@on_subject("simulate", stores=True)
def report(
    subject: Subject,
    how: How,
    out: Annotated[Path, typer.Option(metavar="PATH", help="The page.")] = Path("report.html"),
    question: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The page's title, if not the study's.")
    ] = None,
    replicates: options.Replicates = 10_000,
    years: options.Years = 50,
    seed: options.Seed = 1,
    overwrite: options.Overwrite = False,
) -> None:
    """Write one self-contained HTML page about a study.

    MODEL may also be a result's .zarr.
    """
    from gpu_engine.present import page
    from gpu_engine.studies.running import all_results

    page.require_report_place(out, overwrite)
    results = subject.stored or all_results(
        subject.study, replicates, years=years, seed=seed, **how
    )
    page.report(results, out, question or subject.study.question, overwrite=overwrite)
    notice(f"Wrote {out}.")
