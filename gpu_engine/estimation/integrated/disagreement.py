"""Where a colony's counts say something other than its rings and its breeding success do."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from gpu_engine.estimation.integrated.data import IpmData
from gpu_engine.estimation.integrated.posterior import pooled

FEW_IMMIGRANTS = 0.01  # per pair a year
MOST_ERRORS = 2.5  # standard ones, between the birds seen again and those that the fit expects


def fed_from_outside(posterior: xr.Dataset) -> dict[str, float]:
    """The colonies that clearly have immigrants from outside the study, and how many per pair."""
    if "outside_immigration" not in posterior:
        return {}
    rates = pooled(posterior)["outside_immigration"]
    is_clear = rates.quantile(0.05, "sample") > FEW_IMMIGRANTS
    return dict(rates.median("sample")[is_clear.values].to_series())


def disagreements(posterior: xr.Dataset, data: IpmData) -> Iterator[str]:
    for site, rate in fed_from_outside(posterior).items():
        yield (
            f"At {site!r} the counts and the rings disagree, unless about {rate:.2f} immigrants "
            "per pair arrive each year from outside the study. The fit has taken it so."
        )
    released, seen = data.released.sum(axis=-1), data.seen.sum(axis=(0, 3, 4))
    expected = posterior["expected_again"].mean(("chain", "draw")).values
    variance = expected * (1 - expected / np.maximum(released, 1)) + 1
    errors = (seen - expected).sum(axis=0) / np.sqrt(variance.sum(axis=0))
    for place in np.flatnonzero(np.abs(errors) > MOST_ERRORS):
        remedy = "check the counts and the rings" if data.is_open else "allow immigration"
        yield (
            f"At {data.census.sites[place]!r} the counts and the rings disagree: to match the "
            f"counts, the fit expects {expected[:, place].sum():,.0f} birds to be seen again, and "
            f"{seen[:, place].sum():,.0f} were. Do not rely on its survival; {remedy}."
        )
