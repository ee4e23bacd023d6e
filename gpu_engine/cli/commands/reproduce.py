"""`colony reproduce`."""

from importlib import import_module
from pathlib import Path

from gpu_engine.cli import options
from gpu_engine.cli.app import app
from gpu_engine.cli.options import argument, option
from gpu_engine.core import InputError, notice, require_known, whole_number
from gpu_engine.core.limits import LARGEST_SEED
from gpu_engine.core.paths import require_writable
from gpu_engine.present.blocks import Table
from gpu_engine.present.terminal import print_blocks

PAPERS = {
    "garcia-quismondo": "García-Quismondo et al. (2018)",
    "matthiopoulos": "Matthiopoulos et al. (2005)",
    "russell-rosales": "Russell & Rosales",
    "spendelow": "Spendelow et al. (2002)",
    "seward": "Seward et al. (2019)",
}
HEADER = ("Where", "Measure", "Published", "Ours ± MC error", "Verdict")


@app.command()
def reproduce(
    paper: str | None = argument("PAPER", f"{', '.join(PAPERS)}; all if left out."),
    out: Path = option(
        "FOLDER", "For the figures; earlier ones are replaced.", Path("colony-figures")
    ),
    seed: int = options.SEED,
    backend: str = options.BACKEND,
    threads: int | None = options.THREADS,
    scheduler: str | None = options.SCHEDULER,
) -> None:
    """Recompute the five papers, and say where ours differ."""
    from gpu_engine.reproduction.published_results import Bench

    if paper is not None:
        first_author = paper.lower().replace("í", "i")
        paper = next((name for name in PAPERS if name.partition("-")[0] == first_author), paper)
        require_known("paper", paper, PAPERS)
    bench = Bench(out, whole_number("seed", seed, 0, LARGEST_SEED), backend, threads, scheduler)
    require_writable(out)
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; name a folder for the figures.")
    out.mkdir(exist_ok=True)
    for name in [paper] if paper else PAPERS:
        notice(f"Recomputing {PAPERS[name]}.")
        module = import_module(f"gpu_engine.reproduction.{name.replace('-', '_')}")
        found = list(module.findings(bench))
        heading = f"{PAPERS[name]}: {sum(own.agrees for own in found)} of {len(found)} agree"
        print_blocks([heading, Table(HEADER, [own.cells for own in found], numeric=False)])
        print(flush=True)
    notice(f"Drew the figures in {out}.")
