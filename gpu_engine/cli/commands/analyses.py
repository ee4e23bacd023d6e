"""`colony tipping` and `colony sensitivity`."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_engine.cli import options
from gpu_engine.cli.app import WithParameters, app
from gpu_engine.cli.delivery import print_summary
from gpu_engine.cli.subject import How, Subject, on_subject
from gpu_engine.core.errors import InputError
from gpu_engine.core.notices import notice
from gpu_engine.data.reading import ranges

Out = Annotated[Path | None, typer.Option(metavar="PATH", help="Keep the result in this .zarr.")]
Measure = Annotated[str, typer.Option(metavar="NAME", help="The variable to follow.")]


@app.command(cls=WithParameters)
@on_subject("tipping_point")
def tipping(
    subject: Subject,
    how: How,
    vary: Annotated[
        list[str] | None, typer.Option(metavar=ranges.BOUNDS, help="The parameter to search along.")
    ] = None,
    across: Annotated[
        list[str] | None,
        typer.Option(metavar=ranges.AXIS, help="Map the tipping point across one or two others."),
    ] = None,
    measure: Measure = "decline_probability",
    level: Annotated[
        float | None,
        typer.Option(metavar="X", help="The level to cross; 0.5 for decline_probability."),
    ] = None,
    replicates: Annotated[
        int | None, options.count_option("At each crossing: 20,000, or 1,000 in a map.", "N")
    ] = None,
    years: options.Years = 50,
    seed: options.Seed = 1,
    out: Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find where the population tips from growth to decline.

    That is where the median final total equals the start, or another measure crosses a level.
    """
    chosen = subject.model
    searched, others = options.bounds("--vary", vary), options.axes("--across", across)
    if not searched and (planned := subject.study.tipping_point):
        searched = {planned["parameter"]: planned["bounds"]}
    if len(searched) != 1:
        raise InputError("Give one parameter to search along, as in --vary adult_survival=0.7:0.9.")
    if out and not others:
        raise InputError("--out keeps a map, so it needs --across; a single point is only printed.")
    options.require_unset(subject.settings, [*searched, *others])
    options.require_store_name(out)
    ((parameter, bounds),) = searched.items()
    common: dict[str, Any] = {"years": years, "seed": seed, "measure": measure, "level": level}
    common |= how | ({} if replicates is None else {"replicates": replicates})

    if others:
        from gpu_engine.analysis.tipping_map import tipping_map

        print_summary(
            tipping_map(chosen, parameter, bounds, others, store=out, overwrite=overwrite, **common)
        )
        _say_where(out)
    else:
        from gpu_engine.analysis.tipping import NoSingleCrossingWarning, tipping_point

        warnings.simplefilter("ignore", NoSingleCrossingWarning)  # it is printed as the result
        print(tipping_point(chosen, parameter, bounds, **common))


def _say_where(out: Path | None) -> None:
    if out:
        notice(f"Wrote the result to {out}; `colony plot` draws it.")


@app.command(cls=WithParameters)
@on_subject("sensitivity")
def sensitivity(
    subject: Subject,
    how: How,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME[=LOW:HIGH]",
            help="Repeat for more. By default the main rates, each within 5% of today's value.",
        ),
    ] = None,
    measure: Measure = "mean_final_total",
    points: Annotated[int, options.count_option("The size of the Sobol sample.", "N")] = 1_024,
    replicates: options.Replicates = 32,
    years: options.Years = 50,
    seed: options.Seed = 1,
    out: Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rank parameters by their elasticities and Sobol indices."""
    chosen = subject.model
    options.require_store_name(out)
    bounds = options.bounds("--vary", [text for text in vary or [] if "=" in text])
    names = [text.partition("=")[0].strip() for text in vary or []]

    from gpu_engine.analysis.sensitivity import sensitivity as analyse

    result = analyse(
        chosen, {name: bounds.get(name) for name in names} or None, years, seed, measure=measure,
        points=points, replicates=replicates, store=out, overwrite=overwrite, **how,
    )  # fmt: skip
    print_summary(result)
    _say_where(out)
