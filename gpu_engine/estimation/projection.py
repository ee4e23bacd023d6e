"""The age-structured model that a fit becomes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gpu_engine.data.census import Census
from gpu_engine.models import Model, announced, assemble, starting_in
from gpu_engine.models.built_in.age_structured import AGE_STRUCTURED
from gpu_engine.models.fitted import with_fit


def fitted_model(
    census: Census, fitted: Mapping[str, Any], parameters: Mapping[str, Any], to: str
) -> Model:
    """It starts from the last year with a count, unless `parameters` say otherwise. `to`
    says what it was fitted to."""
    draws = fitted["draws"]
    if "rates" in parameters:  # which replace the fitted ones
        draws = draws.filter(like="_sd")
    given = {**fitted, "draws": None if draws.empty else draws, **parameters}
    start = starting_in(census.counted_years[-1])
    model = assemble(AGE_STRUCTURED, None, census, {**start, **given})
    return announced(replace(model, data=with_fit(model.data, to=to)))
