"""A recapture fit's estimates, with their errors, intervals and flags."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from gpu_engine.core import Array
from gpu_engine.core.intervals import Z_95
from gpu_engine.estimation.recapture.likelihood import Maximum
from gpu_engine.estimation.recapture.model import STEP, Name, RecaptureModel

BOUNDARY, UNIDENTIFIABLE = "on a boundary", "not identifiable"
WITH_CAPTURE, WITH_RESIDENCY = "includes capture", "includes residency"


def with_gradients(maximum: Maximum, function: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Some functions of the parameters, and their gradients by function and parameter."""
    stepped = function(maximum.values + 1j * STEP * np.eye(len(maximum.values)))
    return stepped[0].real, stepped.imag.T / STEP


def _logistic_ages(model: RecaptureModel) -> list[Name]:
    later = model.form.recruitment_ages[1:] if model.form.logistic else ()
    firsts = [name for name in model.names if name.parameter == "recruitment"]
    return [name._replace(age=age) for age in later for name in firsts]


def product_flag(model: RecaptureModel, name: Name) -> str:
    if name.parameter == "adult_survival":
        if name.year == model.data.years[-2] and model.form.last_capture_is_fixed:
            return WITH_CAPTURE
        if name.year == model.data.years[0] and model.form.transients:
            return WITH_RESIDENCY
    return ""


def estimate_table(maximum: Maximum) -> pd.DataFrame:
    model, derived = maximum.model, _logistic_ages(maximum.model)

    def reported(values: Array) -> Array:
        curve = [
            model.by_occasion(values, "recruitment", name.age)[
                ..., model.data.years.index(name.year or model.data.years[-1])
            ]
            for name in derived
        ]
        return np.column_stack([values, *curve])

    values, gradients = with_gradients(maximum, reported)
    errors = np.sqrt(np.einsum("ij,jk,ik->i", gradients, maximum.covariance, gradients))
    identifiable, on_boundary = maximum.is_identifiable(gradients), maximum.on_boundary
    rows = []
    for place, name in enumerate([*model.names, *derived]):
        value, error, flag = values[place], errors[place], product_flag(model, name)
        is_slope = name.parameter == "recruitment_slope"
        if not identifiable[place] or (error > 1 and not is_slope):
            error, interval, flag = np.nan, (np.nan, np.nan), UNIDENTIFIABLE
        elif place < len(on_boundary) and on_boundary[place]:
            value = float(round(value))
            low, high = sorted((value, maximum.profile_limit(place)))
            interval, flag = (low, high), ", ".join(filter(None, (BOUNDARY, flag)))
        else:
            interval = _interval(value, error, is_slope)
        rows.append((*name, value, error, *interval, flag))
    table = pd.DataFrame(rows, columns=[*Name._fields, "estimate", "se", "low", "high", "flag"])
    table = pd.concat([table, _annualised(table, model.form.first_breeding)], ignore_index=True)
    return table.astype({"year": "Int64", "age": "Int64"})


def _interval(value: float, error: float, unbounded: bool) -> tuple[float, float]:
    """On the logit scale, unless it is so near 0 or 1 that that would span nearly everything."""
    reach = Z_95 * error
    if unbounded:
        return value - reach, value + reach
    if reach >= min(value, 1 - value):
        return max(0, value - reach), min(1, value + reach)
    reach /= value * (1 - value)
    return float(expit(logit(value) - reach)), float(expit(logit(value) + reach))


def _annualised(table: pd.DataFrame, years: int) -> pd.DataFrame:
    """Survival to breeding age as the yearly rate that the age-structured model takes."""
    young = table[table["parameter"] == "survival_to_breeding"]
    roots = young[["estimate", "low", "high"]] ** (1 / years)
    error = young["se"] * roots["estimate"] / (years * young["estimate"])
    return young.assign(
        parameter="juvenile_survival", se=error, **{str(k): x for k, x in roots.items()}
    )
