"""What a run comes to, from plain arrays, so that printing it needs no xarray."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gpu_engine.core.arrays import Array
from gpu_engine.engine.plan import Plan
from gpu_engine.engine.statistics import QUANTILES
from gpu_engine.present.blocks import Blocks, Table, percent, readable

MIDDLE_95 = np.searchsorted(QUANTILES, [0.025, 0.5, 0.975])
TIME = "time_to_quasi_extinction_quantiles"


def heading(attrs: Mapping[Any, Any], years: Array, sites: int) -> str:
    return (
        f"{attrs['model']} ({attrs['preset']}): {attrs['replicates']:,} replicates of "
        f"{sites:,} site{'s' * (sites != 1)}, {years[0]} to {years[-1]}, seed {attrs['seed']}"
    )


def spread(quantiles: Array, show: Callable[[float], str] = readable) -> tuple[str, str]:
    low, median, high = map(show, quantiles[MIDDLE_95])
    return median, f"{low} to {high}"


def forecast(arrays: Mapping[str, Array], measures: Mapping[str, str], threshold: float) -> Blocks:
    """`measures` gives the long name of each array of quantiles."""
    rows = [(text.capitalize(), *spread(arrays[k])) for k, text in measures.items() if k != TIME]
    decline, ever = (
        percent(arrays[name].flat[-1], arrays[f"{name}_se"].flat[-1])
        for name in ("decline_probability", "quasi_extinction_ever")
    )
    totals, median_time = arrays["mean_total_pairs"], arrays[TIME][MIDDLE_95[1]]
    lines = [
        f"Chance of ending below the starting {readable(totals[0])} pairs: {decline}",
        f"Chance of ever falling below {threshold:,.12g} pairs: {ever}",
    ]
    if median_time < len(totals):
        lines.append(
            f"Median time to fall below {threshold:,.12g} pairs: {readable(median_time)} years"
        )
    minimum = readable(arrays["expected_minimum_abundance"].item())
    lines.append(f"Expected minimum abundance: {minimum} pairs")
    return [Table(("Measure", "Median", "95% of replicates"), rows), "\n".join(lines)]


def of_plan(plan: Plan, by_point: Mapping[str, Array]) -> Blocks:
    model = plan.model
    attrs = {
        "model": model.name,
        "preset": model.preset,
        "replicates": plan.replicates,
        "seed": plan.seed,
    }
    measures = {v.name: v.long_name for v in plan.variables if v.dims == ("quantile",)}
    arrays = {name: values[0] for name, values in by_point.items()}
    return [
        heading(attrs, plan.coords["year"][1], plan.job.sites),
        *forecast(arrays, measures, model.parameters["quasi_extinction_threshold"]),
    ]
