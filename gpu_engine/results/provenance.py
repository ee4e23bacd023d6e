"""What a result records of how it was made."""

import hashlib
import json
import platform
import warnings
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from gpu_engine.core.limits import LARGEST_COLONY
from gpu_engine.data.census import Census
from gpu_engine.engine.plan import Plan
from gpu_engine.models.definition import Data
from gpu_engine.models.model import Model, build
from gpu_engine.models.registry import find_definition

FORMAT_VERSION = 1
CREATOR = "colony-ensemble"


def provenance(plan: Plan, kind: str, backend: str) -> dict[str, Any]:
    """Only text and numbers, so that a result can also be saved as netCDF."""
    model = plan.model
    census = model._data.census.to_json() if model._data.census else "null"
    tables = json.dumps(model._data.tables, sort_keys=True) if model._data.tables else ""
    versions = {name: version(name) for name in (CREATOR, "numpy")}
    return {
        "creator": CREATOR,
        "format_version": FORMAT_VERSION,
        "kind": kind,
        "model": model.name,
        "preset": model.preset,
        "parameters": json.dumps(dict(model.parameters)),
        "census": census,
        **({"tables": tables} if tables else {}),
        "data_hash": hashlib.sha256((census + tables).encode()).hexdigest(),
        "replicates": plan.replicates,
        "years": plan.years,
        "seed": plan.seed,
        "backend": backend,
        "versions": json.dumps({**versions, "python": platform.python_version()}),
    }


def recorded_census(attrs: Mapping[Any, Any]) -> Census | None:
    return None if attrs["census"] == "null" else Census.from_json(attrs["census"])


def recorded_model(attrs: Mapping[Any, Any]) -> Model:
    data = Data(recorded_census(attrs), json.loads(attrs.get("tables", "{}")))
    return build(
        find_definition(attrs["model"]), attrs["preset"], json.loads(attrs["parameters"]), data
    )


def warn_if_capped(capped: int, replicates: int) -> None:
    if capped:
        warnings.warn(
            f"In {capped:,} of {replicates:,} replicates a colony passed {LARGEST_COLONY:,} pairs "
            "and was held there, so their growth is understated.",
            RuntimeWarning,
            stacklevel=3,
        )
