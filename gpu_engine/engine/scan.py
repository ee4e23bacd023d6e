"""Runs one model at many settings."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gpu_engine.core import File, format_bytes, notice, require_memory
from gpu_engine.core.wording import listing
from gpu_engine.engine.chunks import chunk_shape, regions, run_chunk, time_replicate
from gpu_engine.engine.cluster import TASK_EFFORT
from gpu_engine.engine.execution import Execution, warn_if_capped
from gpu_engine.engine.plan import Plan, make_plan
from gpu_engine.engine.threads import in_flight
from gpu_engine.models import Model, label_all, spec_of
from gpu_engine.models.design import Design, Region, ends_of, make_design
from gpu_engine.models.variables import OF_SCAN
from gpu_engine.results.chunk_writer import ChunkWriter
from gpu_engine.results.kinds import Scan
from gpu_engine.results.record import Contents
from gpu_engine.results.scan_store import claim_store
from gpu_engine.results.zarr_store import open_store

LONG_SCAN_EFFORT = 2**29  # several seconds on a laptop
TRIAL_POINTS = 256
MOST_AT_ONCE = 4  # each chunk under way holds its results in memory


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
    store: File | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run `replicates` at each of many parameter values, all sharing their random draws.

    `vary` gives each parameter's values, for a full grid; or its (low, high) bounds, with
    `design="sobol"` or `"lhs"` and a number of `points`; or it is a table with a row per point.
    `variables` and `keep_years` (calendar years, or "last") narrow what is kept.

    With `store`, results stream into that zarr folder, and the same call resumes an unfinished
    scan. `client` is a dask Client or a scheduler's address.
    """
    plan = make_plan(spec_of(model), replicates, years, seed, keep, variables)
    planned = plan_scan(plan, make_design(plan.model, vary, design, points, plan.seed), keep_years)
    with Execution(backend, threads, client, progress, store, overwrite, resumes=True) as execution:
        return planned.run(execution)


def plan_scan(plan: Plan, design: Design, keep_years: Sequence[int] | str | None) -> "ScanPlan":
    plan.model.check_run(plan.years, plan.model.table(design.extremes))
    # With several start years, years can only be counted from the start.
    first_year = 0 if plan.model.definition.calendar.start in design.values else plan.first_year
    plan = replace(plan, first_year=first_year, in_scan=True)
    return ScanPlan(plan.keeping_years(keep_years), design)


@dataclass(frozen=True)
class ScanPlan:
    plan: Plan
    design: Design

    @property
    def size(self) -> int:
        return self.design.size * self.plan.bytes_per_point(self.plan.variables)

    def run(self, execution: Execution) -> xr.Dataset:
        execution.expect(self.plan, self.design.size * self.plan.replicates)
        chunks, path = chunk_shape(self.plan, self.design), execution.store
        working = self._working_bytes(execution, math.prod(chunks))
        result = self._unfinished(execution)
        if path is None:
            require_memory(
                self.size + working, "keep fewer variables or years, or give a store to write to"
            )
            result = result.copy(deep=True)
            every = regions(self.design.shape, chunks)
            self.fill(execution, every, self.design.size, result)
        else:
            require_memory(working, "keep fewer variables, years or replicates")
            asked = execution.asked_backend
            with claim_store(path, result, chunks, asked, execution.overwrite) as claim:
                finished, done = claim.finished, int(np.count_nonzero(claim.finished))
                every = regions(self.design.shape, claim.writer.chunks)
                left = (region for region in every if not finished[region].all())
                if done:
                    notice(f"{path} has {done:,} of {finished.size:,} points.")
                kept = tuple(v for v in self.plan.variables if v.name in claim.variables)
                if lacking := [v.name for v in self.plan.variables if v not in kept]:
                    notice(f"{path} was begun without {listing(lacking, 3)}, and stays so.")
                as_stored = replace(self, plan=replace(self.plan, variables=kept))
                as_stored.fill(execution, left, finished.size - done, result, claim.writer)
            result = open_store(path)
        replicates = self.design.size * self.plan.replicates
        warn_if_capped(int(result["capped_replicates"].sum()), replicates)
        return result

    def estimate(self, execution: Execution, points: int) -> str:
        plan, time = self.plan, ""
        execution.expect(plan, points * plan.replicates)
        if threads := execution.threads(plan.model):
            sample = self.design.spread_sample(min(TRIAL_POINTS, self.design.size))
            (each,) = execution.map(partial(time_replicate, plan), [sample], plan.model)
            time = f", about {_duration(each / threads * points * plan.replicates)}"
        return (
            f"{points:,} points of {plan.replicates:,} replicates to run{time}; "
            f"the result is {format_bytes(self.size)} before compression."
        )

    def _at_once(self, execution: Execution) -> int:
        """Long chunks share the threads one at a time. Short ones spend longer on summing up and
        writing, which only several at once can spread over the cores."""
        if self.plan.replicates * self.plan.job.effort > TASK_EFFORT:
            return 1
        chunks = self.design.size // math.prod(chunk_shape(self.plan, self.design))
        threads = execution.threads(self.plan.model)
        if execution.free_lanes(self.plan):  # a GPU computes some while others are written
            return min(threads, chunks)
        return max(1, min(threads, MOST_AT_ONCE, chunks // 6))

    def _working_bytes(self, execution: Execution, chunk_points: int) -> int:
        results = chunk_points * self.plan.bytes_per_point(self.plan.variables)
        if execution.cluster:
            return results
        at_once = self._at_once(execution)
        runner = execution.divided(self.plan.model, at_once).runner(self.plan)
        return at_once * (in_flight(1) * results + runner.working_bytes(chunk_points))

    def fill(
        self,
        execution: Execution,
        left: Iterable[Region],
        points: int,
        result: xr.Dataset,
        writer: ChunkWriter | None = None,
    ) -> None:
        plan, total = self.plan, self.design.size * self.plan.replicates
        if points * plan.replicates * plan.job.effort >= LONG_SCAN_EFFORT:
            notice(self.estimate(execution, points))
        chunks = ((region, self.design.columns(region)) for region in left)
        task = partial(run_chunk, plan, writer)
        with (
            execution.counting(total, total - points * plan.replicates),
            closing(execution.map(task, chunks, plan.model, self._at_once(execution))) as outcomes,
        ):
            for region, arrays in outcomes:
                for name, values in arrays.items():
                    result.variables[name].values[region] = values

    def _unfinished(self, execution: Execution) -> xr.Dataset:
        """The result before any point has run. Its arrays take no memory."""
        plan, design = self.plan, self.design
        described = plan.described | OF_SCAN
        fills: dict[str, Any] = {v.name: np.array(np.nan, plan.dtype(v)) for v in plan.variables}
        fills |= {"backend_used": np.int8(0), "finished": False}
        arrays = {
            name: np.broadcast_to(fills[name], design.shape + plan.shape(own.dims))
            for name, own in described.items()
        }
        contents = Contents(
            label_all(described, arrays, design.dims), design.coords(plan.model) | plan.coords
        )
        record = Scan(contents, design.kind, list(design.values), plan.model.today(design.values))
        # On a cluster each worker picks its own back end, and says which in `backend_used`.
        backend = execution.asked_backend if execution.cluster else None
        return record.stamped(execution.provenance(plan, ends_of(design.extremes), backend)).dataset


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(2, seconds):.0f} seconds"
