"""Turns a recapture fit into an age-structured model that carries its uncertainty."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from gpu_engine.arrays import Array
from gpu_engine.census.census import Census
from gpu_engine.errors import InputError
from gpu_engine.estimation.likelihood import Maximum
from gpu_engine.estimation.projection import MOST_DRAWS, fitted_model
from gpu_engine.estimation.recapture_estimates import product_flag, with_gradients
from gpu_engine.estimation.recapture_model import Name
from gpu_engine.limits import LARGEST_COLONY, LARGEST_SEED, whole_number
from gpu_engine.models.age_structured import AGE_STRUCTURED, RECRUITMENT
from gpu_engine.models.model import Model

# The mean of expit(x + s Z) is close to expit(x / sqrt(1 + 0.346 s²)) (Zeger et al. 1988).
ATTENUATION = 0.346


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
    true_variances = np.array([_true_variance(maximum, *own) for own in series.values()])
    # The mean of a few years is not that of the years to come.
    covariance = gradients @ maximum.covariance @ gradients.T
    covariance += np.diag(true_variances / [len(values) for values, _ in series.values()])
    sample = np.clip(rng.multivariate_normal(means, covariance, draws, method="eigh"), 0, 1)
    rates = pd.DataFrame(sample, columns=list(series)).rename_axis("draw")
    for name, mean, variance in zip(series, means, true_variances, strict=True):
        if name.endswith("survival") and variance:
            default = round(min(2.0, float(np.sqrt(variance) / (mean * (1 - mean)))), 4)
            fitted[f"{name}_sd"] = default
            spread = AGE_STRUCTURED.parameter(f"{name}_sd").check(
                parameters.get(f"{name}_sd", default)
            )
            rates[name] = expit(
                logit(rates[name]) * np.sqrt(1 + ATTENUATION * float(spread or 0) ** 2)
            )
    table = pd.DataFrame({"site": census.sites}).merge(rates.round(6).reset_index(), how="cross")
    return fitted_model(census, fitted | {"rates": table}, parameters)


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


def _true_variance(maximum: Maximum, values: Array, gradients: Array) -> float:
    """Between years, once the scatter that sampling alone would give is taken out."""
    if len(values) < 3:
        return 0.0
    centred = gradients - gradients.mean(axis=0)
    sampling = np.trace(centred @ maximum.covariance @ centred.T) / (len(values) - 1)
    return max(0.0, float(values.var(ddof=1) - sampling))
