"""Runs one model at many settings."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gpu_engine.core import Destination, InputError, require_memory
from gpu_engine.engine.execution import Execution, warn_if_capped
from gpu_engine.engine.faults import Faults
from gpu_engine.engine.plan import make_plan
from gpu_engine.engine.scan_plan import ScanPlan, plan_scan
from gpu_engine.engine.scan_resuming import scan_into_store
from gpu_engine.models import Model, spec_of
from gpu_engine.models.design import make_design


def scan(
    model: Model,
    vary: Mapping[str, ArrayLike] | pd.DataFrame,
    replicates: int = 1_000,
    years: int = 50,
    seed: int = 1,
    backend: str = "auto",
    threads: int | None = None,
    keep: str = "summary",
    *,
    design: str | None = None,
    points: int | None = None,
    variables: Sequence[str] | None = None,
    keep_years: Sequence[int] | str | None = None,
    store: Destination | None = None,
    overwrite: bool = False,
    extend: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run `replicates` at each of many parameter values, all sharing their random draws.

    `vary` gives each parameter's values, for a full grid; or its (low, high) bounds, with
    `design="sobol"` or `"lhs"` and a number of `points`; or it is a table with a row per point.
    `variables` and `keep_years` (calendar years, or "last") narrow what is kept.

    With `store` (a path, a URL or a zarr store), results stream into it, and the same call resumes
    or mends it. With `extend`, the design may be a larger one than the store holds, and only its
    new points are run. `client` is a dask Client or a scheduler's address.
    """
    plan = make_plan(spec_of(model), replicates, years, seed, keep, variables)
    planned = plan_scan(plan, make_design(plan.model, vary, design, points, plan.seed), keep_years)
    with Execution(backend, threads, client, progress, store, overwrite, True) as execution:
        return run_scan(planned, execution, extend)


def run_scan(planned: ScanPlan, execution: Execution, extend: bool = False) -> xr.Dataset:
    replicates = planned.design.size * planned.plan.replicates
    if extend and (execution.overwrite or not execution.store):
        raise InputError("To extend a scan, give its store, and do not ask to overwrite it.")
    execution.expect(planned.plan, replicates)
    working, result = planned.working_bytes(execution), planned.unfinished(execution)
    if execution.store:
        require_memory(working, "keep fewer variables, years or replicates")
        result = scan_into_store(planned, execution, execution.store, result, extend)
    else:
        remedy = "keep fewer variables or years, or give a store to write to"
        require_memory(planned.size + working, remedy)
        planned.fill(execution, result := result.copy(deep=True))
    warn_if_capped(int(result["capped_replicates"].sum()), replicates)
    if labels := planned.plan.model.definition.faults:  # with those of any earlier attempt
        execution.faults = Faults.of(labels, result["faults"].values, replicates)
    return result
