"""`colony tipping` and `colony sensitivity`."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_engine.cli import options, ranges
from gpu_engine.cli.tables import print_table
from gpu_engine.errors import InputError, notice

if TYPE_CHECKING:
    import xarray as xr

Out = Annotated[Path | None, typer.Option(metavar="PATH", help="Keep the result in this .zarr.")]
Measure = Annotated[str, typer.Option(metavar="NAME", help="The variable to follow.")]


def tipping(
    model: options.ModelName = "tern",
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
    preset: options.Preset = None,
    settings: options.Settings = None,
    backend: options.BackendName = "auto",
    threads: options.Threads = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Find where the median final total equals the start, or another measure crosses a level."""
    chosen = options.make_model(model, preset, settings)
    searched, others = ranges.bounds("--vary", vary), ranges.axes("--across", across)
    if len(searched) != 1:
        raise InputError("Give one parameter to search along, as in --vary adult_survival=0.7:0.9.")
    if out and not others:
        raise InputError("--out keeps a map, so it needs --across; a single point is only printed.")
    options.require_unset(settings, [*searched, *others])
    options.require_store_name(out)
    ((parameter, bounds),) = searched.items()
    common: dict[str, Any] = {"years": years, "seed": seed, "measure": measure, "level": level}
    common |= {"backend": backend, "threads": threads, "progress": True}
    common |= {} if replicates is None else {"replicates": replicates}

    if others:
        from gpu_engine.analysis.tipping_map import tipping_map

        _print_map(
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


def _print_map(result: "xr.Dataset") -> None:
    import numpy as np

    from gpu_engine.analysis.tipping import STATUSES

    dims = [str(dim) for dim in result["status"].dims]
    labels, statuses = [result[dim].values for dim in dims], result["status"].values
    found = np.stack([result[f"crossing_{name}"].values for name in ("value", "low", "high")], -1)
    rows = []
    for index in np.ndindex(statuses.shape):
        place = [f"{values[k]:g}" for values, k in zip(labels, index, strict=True)]
        crossings = [
            (f"{value:.5g}", f"{low:.5g} to {high:.5g}")
            for value, low, high in found[index]
            if not np.isnan(value)
        ]
        rows += [(*place, *cells) for cells in crossings or [(STATUSES[statuses[index]], "")]]
    attrs = result.attrs
    print(f"Where {attrs['criterion']}, from {attrs['replicates_used']:,} replicates:\n")
    print_table((*dims, attrs["parameter"], "95% interval"), rows)


def sensitivity(
    model: options.ModelName = "tern",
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
    preset: options.Preset = None,
    settings: options.Settings = None,
    backend: options.BackendName = "auto",
    threads: options.Threads = None,
    out: Out = None,
    overwrite: options.Overwrite = False,
) -> None:
    """Rank parameters by their elasticities and Sobol indices."""
    chosen = options.make_model(model, preset, settings)
    options.require_store_name(out)
    bounds = ranges.bounds("--vary", [text for text in vary or [] if "=" in text])
    names = [text.partition("=")[0].strip() for text in vary or []]

    from gpu_engine.analysis.sensitivity import sensitivity as analyse

    result = analyse(
        chosen, {name: bounds.get(name) for name in names} or None, years, seed,
        measure=measure, points=points, replicates=replicates, backend=backend, threads=threads,
        store=out, overwrite=overwrite, progress=True,
    )  # fmt: skip
    _print_sensitivity(result)
    _say_where(out)


def _print_sensitivity(result: "xr.Dataset") -> None:
    import json

    from gpu_engine.analysis.sensitivity import SPREAD

    bounds, present = (json.loads(result.attrs[key]) for key in ("bounds", "present"))
    rows = []
    for name in result.sortby("total_order", ascending=False)["parameter"].values:
        own = result.sel(parameter=name)
        cells = [
            "undefined"
            if own[key].isnull()
            else f"{own[key].item():.2f} ± {(own[f'{key}_high'] - own[key]).item():.2f}"
            for key in ("elasticity", "first_order", "total_order")
        ]
        span = "{:g} to {:g}".format(*bounds[name]) if bounds[name] else f"±{SPREAD:.0%}"
        rows.append((name, f"{present[name] or 0:.3g}", cells[0], span, *cells[1:]))
    print(f"Sensitivity of the {result.attrs['measure_name']}, with 95% intervals:\n")
    print_table(("Parameter", "Today", "Elasticity", "Range", "First order", "Total"), rows)
