"""`colony run`, `colony compare` and `colony source-sink`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpu_engine.cli import options
from gpu_engine.cli.subject import Subject, on_subject
from gpu_engine.core.errors import notice
from gpu_engine.present.terminal import print_blocks, print_summary

if TYPE_CHECKING:
    import xarray as xr


@on_subject("simulate")
def run(
    subject: Subject,
    replicates: options.Replicates = 100_000,
    years: options.Years = 50,
    seed: options.Seed = 1,
    backend: options.BackendName = "auto",
    threads: options.Threads = None,
    keep: options.Keep = "summary",
    out: options.StoreOrTable = None,
    overwrite: options.Overwrite = False,
    plot: options.Plot = Path("colony-run.png"),
    no_plot: options.NoPlot = False,
) -> None:
    """Simulate a model, print a summary and draw a fan chart."""
    store, table = options.store_or_table(out, overwrite)
    picture = options.picture_place(plot, no_plot)
    model = subject.model
    if off := [own.strength for own in model._scenarios if not own.is_on(model.parameters)]:
        notice(f"Off in this run: {', '.join(off)}. Use `colony compare`, or --set {off[0]}=1.")

    from gpu_engine.analysis.later_counts import check_later_counts
    from gpu_engine.engine.plan import make_plan
    from gpu_engine.engine.simulate import run_in_memory, simulate
    from gpu_engine.present.views.run import of_plan

    if out or picture:
        result = simulate(
            model, replicates, years, seed, backend, threads, keep,
            store=store, overwrite=overwrite, progress=True,
        )  # fmt: skip
        _deliver(result, store, table, picture)
    else:
        plan = make_plan(model, replicates, years, seed, keep)
        print_blocks(of_plan(plan, run_in_memory(plan, backend, threads, progress=True)[1]))
    if later := check_later_counts(model, replicates, years, seed, backend, threads):
        print(later, flush=True)
        if later.contradict_the_run:
            notice(
                f"Warning: this run contradicts the counts, since {later.years - later.inside} of "
                f"the {later.years} later totals lie outside its 95% band. `colony forecast` fits "
                "the model to the counts, and says how well it then forecasts."
            )


@on_subject("compare")
def compare(
    subject: Subject,
    scenarios: Annotated[
        list[str] | None,
        typer.Option("--scenario", metavar="NAME", help="Only this one. Repeat for more."),
    ] = None,
    target: Annotated[
        float | None,
        options.count_option("A total to reach; the starting one if left out.", "PAIRS"),
    ] = None,
    unpaired: Annotated[
        bool, typer.Option("--unpaired", help="Give the scenarios draws of their own.")
    ] = False,
    replicates: options.Replicates = 10_000,
    years: options.Years = 50,
    seed: options.Seed = 1,
    backend: options.BackendName = "auto",
    threads: options.Threads = None,
    out: options.StoreOrTable = None,
    overwrite: options.Overwrite = False,
    plot: options.Plot = Path("colony-compare.png"),
    no_plot: options.NoPlot = False,
) -> None:
    """Set a study's scenarios beside its baseline."""
    store, table = options.store_or_table(out, overwrite)
    picture = options.picture_place(plot, no_plot)

    from gpu_engine.analysis.comparison import compare as analyse

    result = analyse(
        subject.model, scenarios, replicates, years, seed, target=target, paired=not unpaired,
        backend=backend, threads=threads, store=store, overwrite=overwrite, progress=True,
    )  # fmt: skip
    _deliver(result, store, table, picture)


@on_subject("simulate", default="age-structured")
def source_sink(
    subject: Subject,
    replicates: options.Replicates = 10_000,
    years: options.Years = 50,
    seed: options.Seed = 1,
    backend: options.BackendName = "auto",
    threads: options.Threads = None,
) -> None:
    """Say which colonies would grow with no dispersal."""
    from gpu_engine.analysis.source_sink import source_sink as analyse

    print_summary(analyse(subject.model, replicates, years, seed, backend, threads))


def _deliver(
    result: "xr.Dataset", store: Path | None, table: Path | None, picture: Path | None
) -> None:
    if table:
        from gpu_engine.results.csv_table import write_csv

        write_csv(result, table)
    print_summary(result)
    if store or table:
        notice(f"Wrote the result to {store or table}.")
    if picture:
        from gpu_engine.present.plot import plot

        plot(result, picture)
        notice(f"Drew the chart in {picture}.")
