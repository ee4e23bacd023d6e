"""The age-structured model that a fit becomes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_engine.census.census import Census
from gpu_engine.models.age_structured import AGE_STRUCTURED
from gpu_engine.models.model import Model, announced, assemble

MOST_DRAWS = 100_000


def fitted_model(census: Census, fitted: Mapping[str, Any], parameters: Mapping[str, Any]) -> Model:
    """It starts from the last year with a count, unless `parameters` say otherwise."""
    last = census.years[np.flatnonzero(~np.isnan(census.pairs).all(axis=0))[-1]]
    return announced(
        assemble(AGE_STRUCTURED, None, census, {"start_year": last, **fitted, **parameters})
    )
