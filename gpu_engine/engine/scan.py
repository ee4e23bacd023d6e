"""Runs one model at many settings."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, closing, nullcontext
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from gpu_engine.core.errors import InputError, notice
from gpu_engine.core.limits import format_bytes, require_memory
from gpu_engine.engine.chunks import chunk_shape, regions
from gpu_engine.engine.cluster import Cluster, connect
from gpu_engine.engine.local import Local
from gpu_engine.engine.plan import Plan, make_plan
from gpu_engine.engine.progress import progress_bar
from gpu_engine.engine.work import Work
from gpu_engine.models.design import Design, Region, make_design
from gpu_engine.models.model import Model
from gpu_engine.results.provenance import provenance, warn_if_capped
from gpu_engine.results.scan_store import BACKEND_CODES, claim_store
from gpu_engine.results.zarr_store import open_store

LONG_SCAN_EFFORT = 2**29  # several seconds on a laptop
TRIAL_POINTS = 256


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
    store: str | PathLike[str] | None = None,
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
    plan, chosen = plan_scan(
        model, vary, replicates, years, seed, keep, design, points, variables, keep_years
    )
    with executor_for(plan, chosen, backend, threads, client) as executor:
        return Scan(plan, chosen, executor, progress).run(store, overwrite)


def plan_scan(
    model: Model,
    vary: Any,
    replicates: int,
    years: int,
    seed: int,
    keep: str = "summary",
    design: str | None = None,
    points: int | None = None,
    variables: Sequence[str] | None = None,
    keep_years: Sequence[int] | str | None = None,
) -> tuple[Plan, Design]:
    plan = make_plan(model, replicates, years, seed, keep, variables)
    chosen = make_design(model, vary, design, points, plan.seed)
    # With several start years, years can only be counted from the start.
    first_year = 0 if "start_year" in chosen.values else plan.first_year
    return replace(plan, first_year=first_year, in_scan=True).keeping_years(keep_years), chosen


def executor_for(
    plan: Plan, design: Design, backend: str, threads: int | None, client: Any
) -> AbstractContextManager[Local | Cluster]:
    if client is None:
        return nullcontext(Local(plan, design, backend, threads))
    if threads is not None:
        raise InputError("A cluster's workers set their own threads; leave threads out.")
    return connect(client, backend)


@dataclass(frozen=True)
class Scan:
    plan: Plan
    design: Design
    executor: Local | Cluster
    progress: bool = False

    @property
    def size(self) -> int:
        return self.design.size * self.plan.bytes_per_point(self.plan.variables)

    def run(self, store: str | PathLike[str] | None, overwrite: bool = False) -> xr.Dataset:
        chunks = chunk_shape(self.plan, self.design)
        working = self.executor.working_bytes(self.plan, math.prod(chunks))
        work = Work(self.plan, self.executor.asked_backend)
        if store is None:
            require_memory(
                self.size + working, "keep fewer variables or years, or give a store to write to"
            )
            result = self._unfinished().copy(deep=True)
            self._fill(work, regions(self.design.shape, chunks), self.design.size, result)
        else:
            require_memory(working, "keep fewer variables, years or replicates")
            with claim_store(
                Path(store), self._unfinished(), chunks, work.backend, overwrite
            ) as claim:
                finished = claim.finished
                every = regions(self.design.shape, claim.chunks)
                left = (region for region in every if not finished[region].all())
                points_left = finished.size - np.count_nonzero(finished)
                if points_left < finished.size:
                    notice(
                        f"{store} has {finished.size - points_left:,} of {finished.size:,} points."
                    )
                self._fill(replace(work, writer=claim.writer), left, int(points_left))
            result = open_store(Path(store))
        replicates = self.design.size * self.plan.replicates
        warn_if_capped(int(result["capped_replicates"].sum()), replicates)
        return result

    def estimate(self, points: int) -> str:
        work = Work(self.plan, self.executor.asked_backend)
        sample = self.design.spread_sample(min(TRIAL_POINTS, self.design.size))
        each = self.executor.seconds_per_replicate(work, sample)
        time = "" if each is None else f", about {_duration(each * points * self.plan.replicates)}"
        return (
            f"{points:,} points of {self.plan.replicates:,} replicates to run{time}; "
            f"the result is {format_bytes(self.size)} before compression."
        )

    def _fill(
        self, work: Work, left: Iterable[Region], points: int, result: xr.Dataset | None = None
    ) -> None:
        replicates = self.plan.replicates
        if points * replicates * self.plan.job.effort >= LONG_SCAN_EFFORT:
            notice(self.estimate(points))
        chunks = ((region, self.design.columns(region)) for region in left)
        total = self.design.size * replicates
        with (
            progress_bar(self.progress, total, total - points * replicates) as advance,
            closing(self.executor.run(work, chunks, advance)) as outcomes,
        ):
            for region, arrays in outcomes:
                for name, values in arrays.items():
                    assert result is not None
                    result.variables[name].values[region] = values

    def _unfinished(self) -> xr.Dataset:
        """The result before any point has run. Its arrays take no memory."""
        plan, design = self.plan, self.design

        def filled(value: Any, dims: tuple[str, ...], attrs: Mapping[str, str]) -> xr.Variable:
            data = np.broadcast_to(value, design.shape + plan.shape(dims))
            return xr.Variable(design.dims + dims, data, attrs)

        variables = {
            v.name: filled(np.array(np.nan, plan.dtype(v)), v.dims, v.attrs) for v in plan.variables
        }
        codes = ", ".join(f"{code} {name}" for code, name in enumerate(BACKEND_CODES))
        variables["backend_used"] = filled(np.int8(0), (), {"long_name": f"back end: {codes}"})
        variables["finished"] = filled(False, (), {"long_name": "whether the point has been run"})
        attrs = provenance(plan, "scan", self.executor.backend_name) | {
            "design": design.kind,
            "varied": json.dumps(list(design.values)),
            "present": json.dumps(plan.model._today(design.values)),
        }
        return xr.Dataset(variables, {**design.coords(plan.model), **plan.coords}, attrs)


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(2, seconds):.0f} seconds"
