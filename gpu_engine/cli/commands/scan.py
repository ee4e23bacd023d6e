"""`colony scan` and `colony replay`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_engine.cli import options
from gpu_engine.cli.app import WithParameters, app
from gpu_engine.cli.delivery import print_summary
from gpu_engine.cli.subject import How, Subject, is_study, on_subject
from gpu_engine.core.errors import InputError
from gpu_engine.data.reading import ranges

if TYPE_CHECKING:
    import xarray as xr


@app.command(cls=WithParameters)
@on_subject("scan")
def scan(
    subject: Subject,
    how: How,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar=ranges.AXIS,
            help=f"An axis; or NAME=A,B,C; or {ranges.BOUNDS} with --design. Repeat for more.",
        ),
    ] = None,
    design: Annotated[str, typer.Option(metavar="KIND", help="grid, sobol or lhs.")] = "grid",
    points: Annotated[
        int | None, options.count_option("Points in a sobol or lhs design.", "N")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A CSV of points, a column per parameter.")
    ] = None,
    replicates: options.Replicates = 1_000,
    years: options.Years = 50,
    seed: options.Seed = 1,
    keep: options.Keep = "summary",
    variables: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Keep only these variables.")
    ] = None,
    keep_years: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Keep only these years; or `last`.")
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="PATH", help="The store. The same command resumes it.")
    ] = Path("scan.zarr"),
    overwrite: options.Overwrite = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only estimate size and time.")
    ] = False,
) -> None:
    """Run a model at many settings.

    They are a grid, a space-filling design or a table of parameter values.
    """
    options.require_store_name(out)
    planned_values = None if vary or table else subject.study.scan.get("vary")
    if (bool(vary) == bool(table) and not planned_values) or (table and design != "grid"):
        raise InputError(f"Give either --vary {ranges.AXIS} or, without --design, --table FILE.")
    values: Any
    if table:
        from gpu_engine.models.tables.point_files import read_points

        values, design = read_points(table, subject.spec.definition), "table"
    else:
        values = planned_values or (options.axes if design == "grid" else options.bounds)(
            "--vary", vary
        )
    options.require_unset(subject.settings, values)
    kept_years = [ranges.number(year) for year in options.listed(keep_years) or []] or None

    from gpu_engine.engine.execution import Execution
    from gpu_engine.engine.scan import plan_scan

    planned = plan_scan(
        subject.model, values, replicates, years, seed, keep, design, points,
        options.listed(variables), kept_years,
    )  # fmt: skip
    with Execution(**how, store=out, overwrite=overwrite, resumes=True) as execution:
        if dry_run:
            print(planned.estimate(execution, planned.design.size))
        else:
            _print_outcome(planned.run(execution), out)


@app.command()
def replay(
    store: Annotated[Path, typer.Argument(metavar="STORE", help="An earlier result.")],
    out: Annotated[
        Path, typer.Option(metavar="PATH", help="A new store; or STORE itself, to finish a scan.")
    ],
    backend: Annotated[
        str | None, typer.Option(metavar="B", help="The back end, if not the one that made it.")
    ] = None,
    threads: options.Threads = None,
    scheduler: options.Scheduler = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Repeat a stored result, from the store alone."""
    options.require_store_name(out)
    if is_study(str(store)):
        raise InputError(f"{store} is a study, not a result; give it to `colony run` or `compare`.")

    from gpu_engine.studies.replay import replay as repeat

    result = repeat(
        store, backend=backend, threads=threads, store=out, overwrite=overwrite,
        client=scheduler, progress=True,
    )  # fmt: skip
    _print_outcome(result, out)


def _print_outcome(result: "xr.Dataset", out: Path) -> None:
    print_summary(result)
    kind = result.attrs["kind"].replace("_", " ")
    print(f"\n{out} holds a {kind} of {result.attrs['model']}; `colony plot` draws it.")
