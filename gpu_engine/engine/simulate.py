"""Runs one model at one setting."""

from pathlib import Path
from typing import Any

from gpu_engine.core import Array, Dataset, File, InputError, disk_shortage, require_memory
from gpu_engine.engine.execution import Execution, warn_if_capped
from gpu_engine.engine.plan import Plan, make_plan
from gpu_engine.engine.runner import ReplicateSink
from gpu_engine.models import Model, label_all, spec_of
from gpu_engine.results.kinds import Run
from gpu_engine.results.record import Contents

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
    store: File | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> Dataset:
    """Run `replicates` of a model, giving `years` + 1 censuses of which the first is the start.

    `backend` is "auto", "cuda", "cpu" or "reference"; "cuda:all" or "cuda:0,2" uses several GPUs.
    `keep` is "summary", "replicates" (adds each replicate's measures) or "trajectories" (adds every
    count too). With `store`, the result is written to that zarr folder as it is made, so it need
    not fit in memory; `overwrite` lets it replace an earlier result there. `client` is a dask
    Client or a scheduler's address.
    """
    plan = make_plan(spec_of(model), replicates, years, seed, keep)
    with Execution(backend, threads, client, progress, store, overwrite) as execution:
        return run_plan(plan, execution).dataset


def run_plan(plan: Plan, execution: Execution) -> Run:
    size = plan.bytes_per_point(plan.variables)
    execution.expect(plan, plan.replicates)
    if execution.store:
        if shortage := disk_shortage(size, execution.store):
            raise InputError(f"{shortage}; keep less, or write it elsewhere.")
        return _run_into_store(plan, execution, execution.store)
    require_memory(size, TOO_LARGE)  # before compiling, so that a refusal is quick
    require_memory(size + execution.runner(plan).working_bytes(1), TOO_LARGE)
    return _run(plan, execution)


def _run(plan: Plan, execution: Execution, sink: ReplicateSink | None = None) -> Run:
    with execution.counting(plan.replicates):
        arrays = {name: x[0] for name, x in execution.evaluate(plan, sink=sink).items()}
    warn_if_capped(execution.capped, execution.spent)
    contents = Contents(label_all(plan.described, arrays), plan.coords)
    return Run(contents).stamped(execution.provenance(plan))


def _run_into_store(plan: Plan, execution: Execution, path: Path) -> Run:
    from gpu_engine.results import zarr_store

    runner = execution.runner(plan)
    summaries = [variable for variable in plan.variables if not variable.per_replicate]
    require_memory(plan.bytes_per_point(summaries) + runner.working_bytes(1), "run fewer years")
    with zarr_store.building(path, execution.overwrite) as draft:
        chunks = (min(plan.replicates, runner.block_shape(1)[1]),)
        arrays = {
            v.name: zarr_store.create_array(
                draft,
                v.name,
                v.dims,
                plan.shape(v.dims),
                chunks,
                plan.dtype(v),
                v.description.attrs,
            )
            for v in plan.variables
            if v.per_replicate
        }

        def write(name: str, first: int, values: Array) -> None:
            arrays[name][first : first + len(values)] = values

        zarr_store.add_dataset(draft, _run(plan, execution, write).dataset)
    return Run(zarr_store.open_store(path))
