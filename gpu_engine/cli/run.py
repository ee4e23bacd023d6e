"""`colony run`."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpu_engine.cli import options
from gpu_engine.cli.tables import print_table, readable
from gpu_engine.errors import InputError, notice
from gpu_engine.stores.paths import require_file_place

if TYPE_CHECKING:
    import xarray as xr

    from gpu_engine.models.model import Model

DEFAULT_PICTURE = Path("colony-run.png")


def run(
    model: options.ModelName = "tern",
    replicates: options.Replicates = 100_000,
    years: options.Years = 50,
    seed: options.Seed = 1,
    preset: options.Preset = None,
    settings: options.Settings = None,
    backend: options.BackendName = "auto",
    threads: options.Threads = None,
    keep: options.Keep = "summary",
    out: Annotated[
        Path | None, typer.Option(metavar="PATH", help="Write the result to a .zarr or .csv.")
    ] = None,
    overwrite: options.Overwrite = False,
    plot: Annotated[
        Path, typer.Option(metavar="PATH", help="Draw the fan chart to this .png, .svg or .pdf.")
    ] = DEFAULT_PICTURE,
    no_plot: Annotated[bool, typer.Option("--no-plot", help="Draw no fan chart.")] = False,
) -> None:
    """Simulate a model, print a summary and draw a fan chart."""
    chosen = options.make_model(model, preset, settings)
    suffix = out.suffix.lower() if out else None
    if suffix not in (None, ".zarr", ".csv"):
        raise InputError(f"--out must end in .zarr or .csv, unlike {str(out)!r}.")
    if out and suffix == ".csv":
        from gpu_engine.stores.csv_table import provenance_path

        require_file_place(out, overwrite)
        require_file_place(provenance_path(out), overwrite)
    if not no_plot and plot == DEFAULT_PICTURE and not os.access(".", os.W_OK):
        notice("This folder is read-only, so no chart is drawn; --plot chooses another place.")
        no_plot = True
    if not no_plot:
        options.require_picture_path(plot)

    from gpu_engine.running.simulate import simulate

    store = out if suffix == ".zarr" else None
    result = simulate(
        chosen, replicates, years, seed, backend, threads, keep,
        store=store, overwrite=overwrite, progress=True,
    )  # fmt: skip
    if out and suffix == ".csv":
        from gpu_engine.stores.csv_table import write_csv

        write_csv(result, out)
    print_summary(chosen, result)
    if out:
        notice(f"Wrote the result to {out}.")
    if not no_plot:
        from gpu_engine.plots.pictures import save_picture

        save_picture(result, plot)
        notice(f"Drew the fan chart in {plot}.")


def print_summary(model: "Model", result: "xr.Dataset") -> None:
    years, attrs = result["year"].values, result.attrs
    print(
        f"{model.name} ({model.preset}): {attrs['replicates']:,} replicates of "
        f"{result.sizes['site']:,} sites, {years[0]} to {years[-1]}, seed {attrs['seed']}\n"
    )
    rows = []
    for name, quantiles in result.data_vars.items():
        if quantiles.dims == ("quantile",) and name != "time_to_quasi_extinction_quantiles":
            low, median, high = map(readable, quantiles.sel(quantile=[0.025, 0.5, 0.975]).values)
            rows.append((quantiles.attrs["long_name"].capitalize(), median, f"{low} to {high}"))
    print_table(("Measure", "Median", "95% of replicates"), rows)

    def chance(name: str) -> str:
        value, error = (result[key].values.flat[-1] for key in (name, f"{name}_se"))
        if value in (0, 1):
            return f"{value:.0%}"
        decimals = max(0, -math.floor(math.log10(100 * error)))
        return f"{value:.{decimals}%} ± {error:.{decimals}%}"

    start = readable(result["mean_total_pairs"].values[0])
    threshold = f"{model.parameters['quasi_extinction_threshold']:,.12g}"
    median_time = result["time_to_quasi_extinction_quantiles"].sel(quantile=0.5).item()
    print(f"\nChance of ending below the starting {start} pairs: {chance('decline_probability')}")
    print(f"Chance of ever falling below {threshold} pairs: {chance('quasi_extinction_ever')}")
    if median_time <= attrs["years"]:
        print(f"Median time to fall below {threshold} pairs: {readable(median_time)} years")
    print(
        f"Expected minimum abundance: {readable(result['expected_minimum_abundance'].item())} pairs"
    )
