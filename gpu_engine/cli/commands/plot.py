"""`colony plot`."""

from pathlib import Path
from typing import Annotated

import typer

from gpu_engine.cli import options
from gpu_engine.cli.app import app
from gpu_engine.cli.subject import is_study, open_subject
from gpu_engine.core.errors import InputError
from gpu_engine.core.notices import notice
from gpu_engine.core.paths import require_picture_place
from gpu_engine.data.reading.ranges import number


@app.command()
def plot(
    store: Annotated[
        Path, typer.Argument(metavar="STORE", help="A result's .zarr, or a study to run.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="A .png, .svg or .pdf; STORE.png if left out."),
    ] = None,
    variable: Annotated[
        str | None, typer.Option(metavar="NAME", help="What to show of a scan.")
    ] = None,
    level: Annotated[
        float | None, typer.Option(metavar="X", help="Draw the boundary where it has this value.")
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="Hold a scanned parameter. Repeat for more."),
    ] = None,
) -> None:
    """Draw the picture that suits a stored result."""
    held = {k: number(v) for k, v in options.assignments("--at", at, "NAME=VALUE").items()}
    for name, value in held.items():
        if isinstance(value, str):
            raise InputError(f"--at needs a number for {name}, not {value!r}.")

    from gpu_engine.present.plot import plot as draw
    from gpu_engine.results.zarr_store import open_store
    from gpu_engine.studies.running import main_result

    # The whole name is kept, so that the picture cannot land on one of the user's own.
    out = out or Path(f"{store.resolve() if store.name in ('', '..') else store}.png")
    if is_study(str(store)):
        require_picture_place(out)
        result = main_result(open_subject(str(store), {}).study, progress=True)
    else:
        result = open_store(store)
    draw(result, out, variable=variable, level=level, at=held)
    notice(f"Drew {out}.")
