"""`colony plot`."""

from pathlib import Path

import gpu_engine as ge
from gpu_engine.cli import options
from gpu_engine.cli.app import app
from gpu_engine.cli.options import argument, option
from gpu_engine.cli.subject import is_study, open_subject
from gpu_engine.core import InputError, notice
from gpu_engine.core.paths import require_picture_place
from gpu_engine.data.reading.ranges import number


@app.command()
def plot(
    store: Path = argument("STORE", "A result's .zarr, or a study to run.", ...),
    out: Path | None = option("PATH", "A .png, .svg or .pdf; STORE.png if left out."),
    variable: str | None = option("NAME", "What to show of a scan."),
    level: float | None = option("X", "Draw the boundary where it has this value."),
    at: list[str] | None = option("NAME=VALUE", "Hold a scanned parameter. Repeat for more."),
) -> None:
    """Draw the picture that suits a stored result."""
    held = {k: number(v) for k, v in options.assignments("--at", at, "NAME=VALUE").items()}
    for name, value in held.items():
        if isinstance(value, str):
            raise InputError(f"--at needs a number for {name}, not {value!r}.")

    from gpu_engine.results.zarr_store import open_store
    from gpu_engine.studies.running import main_result

    # The whole name is kept, so that the picture cannot land on one of the user's own.
    out = out or Path(f"{store.resolve() if store.name in ('', '..') else store}.png")
    if is_study(str(store)):
        require_picture_place(out)
        result = main_result(open_subject(str(store), {}).study, progress=True)
    else:
        result = open_store(store)
    ge.plot(result, out, variable=variable, level=level, at=held)
    notice(f"Drew {out}.")
