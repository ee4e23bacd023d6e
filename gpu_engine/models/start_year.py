"""For models that start from a year of their census. The kernel side is `starting_pairs`."""

import warnings

import numpy as np

from gpu_engine.arrays import Array
from gpu_engine.census.census import Census
from gpu_engine.census.site_history import filled_counts
from gpu_engine.errors import InputError
from gpu_engine.models.definition import Values
from gpu_engine.models.parameters import Parameter

PARAMETER = Parameter(
    "start_year",
    None,
    -1e6,
    1e6,
    "year",
    "The census to start from; the first if unset",
    integer=True,
)
INPUTS = ("counts", "census_years", "census_length")


def resolve(values: Values, census: Census) -> Values:
    year = census.years[0] if values["start_year"] is None else values["start_year"]
    if year not in census.years:
        raise InputError(
            f"start_year must be a year of the census ({census.years[0]} to {census.years[-1]}), "
            f"not {year}."
        )
    uncounted = np.flatnonzero(np.isnan(census.pairs[:, census.years.index(year)]))
    if uncounted.size:
        warnings.warn(
            f"{uncounted.size} of the sites had no count in {year}, among them "
            f"{census.sites[uncounted[0]]!r}; each starts from its nearest count in time.",
            stacklevel=5,
        )
    return {**values, "start_year": year}


def inputs(census: Census) -> dict[str, Array]:
    arrays = filled_counts(census), np.array(census.years), np.array([len(census.years)])
    return dict(zip(INPUTS, arrays, strict=True))
