"""Turns a recapture fit into an age-structured model that carries its uncertainty."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit
from scipy.stats import chi2

from cpu_reference.age_structured import ATTENUATION
from gpu_engine.core import Array, InputError, whole_number
from gpu_engine.core.limits import LARGEST_COLONY, LARGEST_SEED
from gpu_engine.data.census import Census
from gpu_engine.estimation.projection import fitted_model
from gpu_engine.estimation.recapture.estimates import product_flag, with_gradients
from gpu_engine.estimation.recapture.likelihood import Maximum
from gpu_engine.estimation.recapture.model import Name
from gpu_engine.models import Model
from gpu_engine.models.built_in.age_structured import AGE_STRUCTURED, RECRUITMENT
from gpu_engine.models.draws import MOST_DRAWS


def projection(
    maximum: Maximum, given: Any, draws: int, seed: int, parameters: Mapping[str, Any]
) -> Model:
    model, form = maximum.model, maximum.model.form
    draws = whole_number("draws", draws, 1, MOST_DRAWS)
    rng = np.random.default_rng(whole_number("seed", seed, 0, LARGEST_SEED))
    census = _census(given, model.data.years[-1])
    series = {"adult_survival": _yearly(maximum, "adult_survival")}
    fitted: dict[str, Any] = {}
    if model.data.has_young:
        if len(form.recruitment_ages) > len(RECRUITMENT):
            raise InputError(
                f"The age-structured model spreads recruitment over {len(RECRUITMENT) + 1} ages at "
                "most; fit with a lower last_recruitment."
            )
        fitted["first_breeding"] = form.first_breeding
        series["juvenile_survival"] = _yearly(
            maximum, "survival_to_breeding", root=form.first_breeding
        )
        for parameter, age in zip(RECRUITMENT, form.recruitment_ages, strict=False):
            series[parameter.name] = _yearly(maximum, "recruitment", age)

    means = np.array([values.mean() for values, _ in series.values()])
    gradients = np.array([own.mean(axis=0) for _, own in series.values()])
    sample = rng.multivariate_normal(
        means, gradients @ maximum.covariance @ gradients.T, draws, method="eigh"
    )
    table = {}
    for (name, (values, own)), drawn in zip(series.items(), sample.T, strict=True):
        between_years = _between_years(maximum, values, own, draws, rng)
        # The mean of a few years is not that of the years to come.
        table[name] = np.clip(rng.normal(drawn, between_years / np.sqrt(len(values))), 0, 1)
        if name.endswith("survival") and between_years.any():
            spread = np.minimum(2.0, between_years / (values.mean() * (1 - values.mean())))
            table[f"{name}_sd"] = spread
            if f"{name}_sd" in parameters:
                spread = AGE_STRUCTURED.parameter(f"{name}_sd").check(parameters[f"{name}_sd"])
            table[name] = expit(logit(table[name]) * np.sqrt(1 + ATTENUATION * spread**2))
    return fitted_model(
        census, fitted | {"draws": pd.DataFrame(table).round(6)}, parameters, "ringing data"
    )


def _census(given: Any, year: int) -> Census:
    if hasattr(given, "data_vars"):
        return Census.from_dataset(given)
    pairs = whole_number("The number of pairs", given, 0, LARGEST_COLONY)
    return Census(("colony",), (year,), np.array([[float(pairs)]]), None, None, np.zeros(1, bool))


def _yearly(
    maximum: Maximum, parameter: str, age: int | None = None, root: int = 1
) -> tuple[Array, Array]:
    """A rate's estimates that stand on their own, and their gradients."""
    model = maximum.model
    own_age = model.form.first_breeding if age and model.form.logistic else age
    names = [name for name in model.names if name == Name(parameter, name.year, own_age)]
    names = [name for name in names if not product_flag(model, name)]
    constant = {"recruitment": -1}.get(parameter, 0)  # an occasion on which it applies
    occasions = [constant if n.year is None else model.data.years.index(n.year) for n in names]
    values, gradients = with_gradients(
        maximum, lambda x: model.by_occasion(x, parameter, age)[..., occasions] ** (1 / root)
    )
    variances = np.einsum("ij,jk,ik->i", gradients, maximum.covariance, gradients)
    usable = maximum.is_identifiable(gradients) & (variances <= 1)
    if not usable.any():
        raise InputError(
            f"The data do not identify {parameter}{f' at age {age}' * bool(age)}, so there is "
            "nothing to draw it from; fit a simpler model."
        )
    return values[usable], gradients[usable]


def _between_years(
    maximum: Maximum, values: Array, gradients: Array, draws: int, rng: np.random.Generator
) -> Array:
    """Draws of the standard deviation between years. The estimates' scatter is that and their
    sampling error together, and has a scaled inverse chi-square law above the sampling error."""
    freedom = len(values) - 1
    if freedom < 2 or not values.var():
        return np.zeros(draws)
    centred = gradients - gradients.mean(axis=0)
    sampling = max(np.trace(centred @ maximum.covariance @ centred.T) / freedom, 1e-12)
    squares = freedom * values.var(ddof=1)
    shares = (1 - rng.random(draws)) * chi2.cdf(squares / sampling, freedom)
    spreads: Array = np.sqrt(np.maximum(0, squares / chi2.ppf(shares, freedom) - sampling))
    return spreads
