"""Runs one model at one setting."""

from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from gpu_engine.core.arrays import Array
from gpu_engine.core.errors import InputError
from gpu_engine.core.limits import disk_shortage, require_memory
from gpu_engine.engine.plan import Plan, make_plan
from gpu_engine.engine.progress import progress_bar
from gpu_engine.engine.runner import Runner, open_runner
from gpu_engine.models.model import Model
from gpu_engine.results.provenance import provenance, warn_if_capped

if TYPE_CHECKING:
    import xarray as xr

TOO_LARGE = "keep less, run fewer replicates or years, or give a zarr store to write to"


def simulate(
    model: Model,
    replicates: int = 10_000,
    years: int = 50,
    seed: int = 1,
    backend: str = "auto",
    threads: int | None = None,
    keep: str = "summary",
    *,
    store: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> "xr.Dataset":
    """Run `replicates` of a model, giving `years` + 1 censuses of which the first is the start.

    `backend` is "auto", "cuda", "cpu" or "reference". `keep` is "summary", "replicates" (adds
    each replicate's measures) or "trajectories" (adds every count too). With `store`, the result
    is written to that zarr folder as it is made, so it need not fit in memory; `overwrite` lets
    it replace an earlier result there.
    """
    plan = make_plan(model, replicates, years, seed, keep)
    if store is None:
        return _dataset(plan, *run_in_memory(plan, backend, threads, progress))
    _require_room(plan, Path(store), overwrite)
    runner = open_runner(plan, backend, threads)
    with progress_bar(progress, plan.replicates) as advance:
        result = _run_into_store(replace(runner, progress=advance), Path(store), overwrite)
    warn_if_capped(int(result["capped_replicates"]), plan.replicates)
    return result


def run_in_memory(
    plan: Plan, backend: str, threads: int | None, progress: bool
) -> tuple[str, dict[str, Array]]:
    """The back end used, and plain arrays by design point. Loading xarray takes longer than a
    small run does."""
    size = plan.bytes_per_point(plan.variables)
    require_memory(size, TOO_LARGE)  # before compiling, so that a refusal is quick
    runner = open_runner(plan, backend, threads)
    require_memory(size + runner.working_bytes(1), TOO_LARGE)
    with progress_bar(progress, plan.replicates) as advance:
        arrays = replace(runner, progress=advance).run(plan.model._row[None])
    warn_if_capped(int(arrays["capped_replicates"][0]), plan.replicates)
    return runner.backend.name, arrays


def _require_room(plan: Plan, store: Path, overwrite: bool) -> None:
    from gpu_engine.results.zarr_store import require_replaceable

    require_replaceable(store, overwrite)
    if shortage := disk_shortage(plan.bytes_per_point(plan.variables), store):
        raise InputError(f"{shortage}; keep less, or write it elsewhere.")


def _dataset(plan: Plan, backend: str, arrays: dict[str, Array]) -> "xr.Dataset":
    import xarray as xr

    variables = {
        v.name: (v.dims, arrays[v.name][0], v.attrs) for v in plan.variables if v.name in arrays
    }
    return xr.Dataset(variables, plan.coords, provenance(plan, "run", backend))


def _run_into_store(runner: Runner, path: Path, overwrite: bool) -> "xr.Dataset":
    from gpu_engine.results import zarr_store

    plan = runner.plan
    summaries = [variable for variable in plan.variables if not variable.per_replicate]
    require_memory(plan.bytes_per_point(summaries) + runner.working_bytes(1), "run fewer years")
    with zarr_store.building(path, overwrite) as draft:
        chunk = min(plan.replicates, runner.block_shape(1)[1])
        arrays = {
            v.name: zarr_store.create_array(
                draft, v.name, v.dims, plan.shape(v.dims), (chunk,), plan.dtype(v), v.attrs
            )
            for v in plan.variables
            if v.per_replicate
        }

        def write(name: str, first: int, values: Array) -> None:
            arrays[name][first : first + len(values)] = values

        results = runner.run(plan.model._row[None], write)
        zarr_store.add_dataset(draft, _dataset(plan, runner.backend.name, results))
    return zarr_store.open_store(path)
