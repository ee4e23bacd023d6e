"""`colony run`, `colony compare` and `colony source-sink`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpu_engine.cli import options
from gpu_engine.cli.app import WithParameters, app
from gpu_engine.cli.delivery import Delivery, print_summary
from gpu_engine.cli.subject import How, Subject, on_subject
from gpu_engine.core.notices import notice

if TYPE_CHECKING:
    pass


@app.command(cls=WithParameters)
@on_subject("simulate")
def run(
    subject: Subject,
    how: How,
    replicates: options.Replicates = 100_000,
    years: options.Years = 50,
    seed: options.Seed = 1,
    keep: options.Keep = "summary",
    out: options.StoreOrTable = None,
    overwrite: options.Overwrite = False,
    plot: options.Plot = Path("colony-run.png"),
    no_plot: options.NoPlot = False,
) -> None:
    """Simulate a model, print a summary and draw a fan chart."""
    delivery = Delivery(out, overwrite, options.picture_place(plot, no_plot))
    model = subject.spec
    if off := [own.strength for own in model.scenarios if not own.is_on(model.parameters)]:
        notice(f"Off in this run: {', '.join(off)}. Use `colony compare`, or --set {off[0]}=1.")

    from gpu_engine.analysis.later_counts import check_later_counts
    from gpu_engine.engine.execution import Execution
    from gpu_engine.engine.plan import make_plan
    from gpu_engine.engine.simulate import run_plan

    plan = make_plan(model, replicates, years, seed, keep)
    with Execution(**how, store=delivery.store, overwrite=overwrite) as execution:
        delivery.send(run_plan(plan, execution))
        later = check_later_counts(plan, execution)
    if later:
        print(later, flush=True)
        if later.contradict_the_run:
            notice(
                f"Warning: this run contradicts the counts, since {later.years - later.inside} of "
                f"the {later.years} later totals lie outside its 95% band. `colony forecast` fits "
                "the model to the counts, and says how well it then forecasts."
            )


@app.command()
@on_subject("compare")
def compare(
    subject: Subject,
    how: How,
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
    out: options.StoreOrTable = None,
    overwrite: options.Overwrite = False,
    plot: options.Plot = Path("colony-compare.png"),
    no_plot: options.NoPlot = False,
) -> None:
    """Set a study's scenarios beside its baseline."""
    delivery = Delivery(out, overwrite, options.picture_place(plot, no_plot))

    from gpu_engine.analysis.comparison import compare as analyse
    from gpu_engine.results.kinds import Comparison

    result = analyse(
        subject.model, scenarios, replicates, years, seed, target=target, paired=not unpaired,
        store=delivery.store, overwrite=overwrite, **how,
    )  # fmt: skip
    delivery.send(Comparison.of(result))


@app.command()
@on_subject("simulate", default="age-structured")
def source_sink(
    subject: Subject,
    how: How,
    replicates: options.Replicates = 10_000,
    years: options.Years = 50,
    seed: options.Seed = 1,
) -> None:
    """Say which colonies would grow with no dispersal."""
    from gpu_engine.analysis.source_sink import source_sink as analyse

    print_summary(analyse(subject.model, replicates, years, seed, **how))
