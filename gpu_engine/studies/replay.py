"""Runs again what a store records."""

import json
from os import PathLike
from pathlib import Path
from typing import Any

import xarray as xr

from gpu_engine.analysis.comparison import compare
from gpu_engine.analysis.sensitivity import sensitivity
from gpu_engine.analysis.tipping_map import tipping_map
from gpu_engine.core.errors import InputError
from gpu_engine.engine.scan import Scan, executor_for, plan_scan
from gpu_engine.engine.simulate import simulate
from gpu_engine.models.design import Design
from gpu_engine.models.variables import catalogue
from gpu_engine.results.provenance import recorded_model
from gpu_engine.results.scan_store import backends_used
from gpu_engine.results.zarr_store import open_store


def replay(
    source: str | PathLike[str],
    *,
    backend: str | None = None,
    threads: int | None = None,
    store: str | PathLike[str] | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Repeat the result in the store `source`, from it alone.

    It uses the same back end unless told otherwise. With `store=source`, it finishes a scan.
    """
    stored = open_store(Path(source))
    attrs, kind = stored.attrs, stored.attrs["kind"]
    if kind == "hindcast":
        raise InputError(f"{source} holds a hindcast, which `hindcast` repeats from its model.")
    model = recorded_model(attrs)
    known = catalogue(model._definition)
    size = {name: attrs[name] for name in ("replicates", "years", "seed")}
    kept = [str(name) for name in stored.data_vars if name in known]

    if kind == "scan":
        used = backends_used(stored)
        backend = backend or (used[0] if len(used) == 1 else "auto")
        values = {name: stored[name].values for name in json.loads(attrs["varied"])}
        plan, design = plan_scan(
            model,
            values,
            **size,
            design="grid" if attrs["design"] == "grid" else "table",
            variables=kept,
            keep_years=stored["year"].values.tolist() if "year" in stored.coords else None,
        )
        design = Design(attrs["design"], design.values)
        with executor_for(plan, design, backend, threads, client) as executor:
            return Scan(plan, design, executor, progress).run(store, overwrite)

    if client is not None:
        raise InputError(f"Only a scan runs on a cluster, and {source} holds a {kind}.")
    common: dict[str, Any] = size | {
        "backend": backend or attrs["backend"],
        "threads": threads,
        "store": store,
        "overwrite": overwrite,
        "progress": progress,
    }
    if kind == "run":
        levels = {known[name].keep for name in kept}
        keep = next(level for level in ("trajectories", "replicates", "summary") if level in levels)
        return simulate(model, keep=keep, **common)
    if kind == "comparison":
        names = stored["scenario"].values[1:].tolist()
        return compare(model, names, target=attrs["target"], paired=bool(attrs["paired"]), **common)
    bounds, common["measure"] = json.loads(attrs["bounds"]), attrs["measure"]
    if kind == "sensitivity":
        return sensitivity(model, bounds, points=attrs["points"], **common)
    across = {str(name): stored[name].values for name in stored["status"].dims}
    return tipping_map(model, attrs["parameter"], bounds, across, level=attrs["level"], **common)
