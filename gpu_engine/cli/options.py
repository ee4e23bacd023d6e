"""Options that several commands share, and how their text becomes values."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_engine.core.errors import InputError
from gpu_engine.core.notices import notice
from gpu_engine.core.paths import require_picture_place
from gpu_engine.data.reading import ranges
from gpu_engine.data.reading.ranges import count


def count_option(meaning: str, metavar: str) -> Any:
    return typer.Option(help=meaning, parser=count, metavar=metavar)


def file_option(meaning: str) -> Any:
    return typer.Option(metavar="FILE", help=meaning)


Replicates = Annotated[int, count_option("How many times to run the model.", "N")]
Years = Annotated[int, count_option("Years to run after the starting census.", "T")]
Seed = Annotated[int, count_option("The same seed gives the same result.", "S")]
Threads = Annotated[int | None, count_option("Threads to use; all cores if left out.", "N")]
BackendName = Annotated[str, typer.Option(help="auto, cuda, cpu or reference.", metavar="B")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on the dask cluster at this address.")
]
Keep = Annotated[str, typer.Option(help="summary, replicates or trajectories.", metavar="LEVEL")]
StoreOrTable = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Write the result to a .zarr or .csv.")
]
Plot = Annotated[
    Path, typer.Option(metavar="PATH", help="Draw the chart to this .png, .svg or .pdf.")
]
NoPlot = Annotated[bool, typer.Option("--no-plot", help="Draw no chart.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result at --out.")]


def assignments(option: str, texts: list[str] | None, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes {form}, not {text!r}.")
        if name in found:
            raise InputError(f"{option} names {name!r} twice; give it once.")
        found[name] = value
    return found


def filters(texts: list[str] | None) -> dict[str, list[str]]:
    wanted: dict[str, list[str]] = {}
    for text in texts or []:
        for heading, value in assignments("--where", [text], "HEADING=VALUE").items():
            wanted.setdefault(heading, []).append(value)
    return wanted


def parameter_values(texts: list[str] | None) -> dict[str, Any]:
    return {k: ranges.number(x) for k, x in assignments("--set", texts, "NAME=VALUE").items()}


def axes(option: str, texts: list[str] | None) -> dict[str, list[float]]:
    written = assignments(option, texts, f"{ranges.AXIS} or NAME=A,B,C")
    return {name: ranges.axis(option, name, text) for name, text in written.items()}


def bounds(option: str, texts: list[str] | None) -> dict[str, tuple[float, float]]:
    written = assignments(option, texts, ranges.BOUNDS)
    return {name: ranges.bounds(option, name, text) for name, text in written.items()}


def listed(texts: list[str] | None) -> list[str] | None:
    """An option that may be repeated, or hold several values between commas."""
    return [part.strip() for text in texts for part in text.split(",")] if texts else None


def require_unset(settings: Iterable[str], varied: Iterable[str]) -> None:
    for name in sorted(set(settings).intersection(varied)):
        raise InputError(f"{name} is both set and varied; choose one.")


def picture_place(plot: Path, no_plot: bool) -> Path | None:
    if no_plot:
        return None
    if plot.match("colony-*.png") and len(plot.parts) == 1 and not os.access(".", os.W_OK):
        notice("This folder is read-only, so no chart is drawn; --plot chooses another place.")
        return None
    require_picture_place(plot)
    return plot


def require_store_name(path: Path | None) -> None:
    if path and path.suffix.lower() != ".zarr":
        raise InputError(f"--out must end in .zarr, unlike {str(path)!r}.")
