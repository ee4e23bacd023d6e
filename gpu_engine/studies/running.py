"""Does all that a study asks."""

from typing import Any

import xarray as xr

from gpu_engine.analysis.comparison import compare
from gpu_engine.analysis.tipping import tipping_point
from gpu_engine.analysis.toll import toll
from gpu_engine.engine.scan.running import scan
from gpu_engine.engine.simulate import simulate
from gpu_engine.models import spec_of
from gpu_engine.results.tipping_point import TippingPoint
from gpu_engine.studies.study import Study

SCAN_VARIABLES = [
    *("final_total_quantiles", "mean_total_pairs"),
    *("decline_probability", "decline_probability_se"),
]


def main_result(study: Study, replicates: int | None = None, **how: Any) -> xr.Dataset:
    """Its scenarios compared, or a forecast if it has none. `how` overrides the study."""
    how |= {} if replicates is None else {"replicates": replicates}
    if spec_of(study.model).scenarios:
        return compare(study.model, **study.compare | how)
    return simulate(study.model, **study.simulate | how)


def all_results(
    study: Study, replicates: int | None = None, **how: Any
) -> list[xr.Dataset | TippingPoint]:
    results: list[xr.Dataset | TippingPoint] = [main_result(study, replicates, **how)]
    if study.scan:
        results.append(scan(study.model, variables=SCAN_VARIABLES, **study.scan | how))
    if study.toll:
        results.append(toll(study.model, **study.toll | how))
    if study.tipping_point:
        results.append(tipping_point(study.model, **study.tipping_point | how))
    return results
