"""On counts simulated from known parameters, the 90% intervals hold them about that often."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_engine as ge
from gpu_engine.core.notices import each_notice_once
from gpu_engine.estimation.forecasting.calibration import USUAL_GROWTH_SD
from gpu_engine.estimation.forecasting.posterior import FREEDOM, T_SCALE
from gpu_engine.models.model import spec_of
from tests.support import STEADY, census, colonies, simulated_counts

pytestmark = [pytest.mark.verification, pytest.mark.filterwarnings("ignore")]
HOW = {"draws": 128, "backend": "cpu"}
START = [[3000], [1200], [300], [60]]


@pytest.fixture(autouse=True)
def quiet():
    with each_notice_once():
        yield


def with_gaps(counts, seed):
    return np.where(np.random.default_rng(seed).random(counts.shape) < 0.1, np.nan, counts)


def covered(fit, truth):
    known = pd.Series(truth)
    return known.between(fit.estimates.low[known.index], fit.estimates.high[known.index])


def require_coverage(rows, each=True):
    table = pd.DataFrame(rows)
    print(
        f"{table.mean(axis=None):.1%} of {table.size} intervals: {table.mean().round(2).to_dict()}"
    )
    assert 0.8 <= table.mean(axis=None) <= 0.97
    assert not each or table.mean().between(0.8, 0.97).all()


def test_chosen_parameters_of_the_age_structured_model():
    truth, noise = {"adult_survival": 0.88, "count_error": 0.1}, {"productivity_sd": 0.3}
    rows = []
    for seed in range(100):
        counts = with_gaps(simulated_counts(colonies(START, **truth, **noise), 18, seed), seed)
        fit = ge.calibrate(
            colonies(counts, **noise), vary={"adult_survival": (0.7, 0.98)}, seed=seed, **HOW
        )
        rows.append(covered(fit, truth))
    require_coverage(rows)


def test_chosen_parameters_of_the_tern_model():
    """The colonies' quality is given, since it would otherwise differ with the counts."""
    truth = {"adult_survival": 0.82, "count_error": 0.1}
    given = {
        "site_rates": {f"site {k}": {"quality": q} for k, q in enumerate([0.5, 0.3, 0.1, 0.1])}
    }
    given |= {"colony_shock_sd": 0.08, "shock_sd": 0.03}
    start = ge.model(census=census([[1500], [900], [600], [500]], True), **truth, **given)
    rows = []
    for seed in range(100):
        model = ge.model(
            census=census(with_gaps(simulated_counts(start, 18, seed), seed), True), **given
        )
        rows.append(
            covered(
                ge.calibrate(model, vary={"adult_survival": (0.7, 0.95)}, seed=seed, **HOW),
                truth,
            )
        )
    require_coverage(rows)


def test_the_usual_parameters_when_the_truth_is_drawn_from_their_priors():
    start, rng, rows = colonies(START), np.random.default_rng(1), []
    priors = spec_of(start).definition.priors(start.parameters, spec_of(start).data)
    belief = stats.t(FREEDOM, scale=T_SCALE * USUAL_GROWTH_SD)
    while len(rows) < 100:
        truth = {name: float(prior.value_at(rng.normal())) for name, prior in priors.items()}
        recruits = (
            truth["productivity"] / 2 * truth["juvenile_survival"] ** STEADY["first_breeding"]
        )
        growth = np.log(np.roots([1, -truth["adult_survival"], 0, -recruits]).real.max())
        if rng.random() < belief.pdf(growth) / belief.pdf(0):
            seed = len(rows)
            counts = with_gaps(simulated_counts(start.replace(**truth), 22, seed), seed)
            fit = ge.calibrate(colonies(counts), seed=seed, **HOW)
            rows.append(covered(fit, truth | {"usual_growth": growth}))
    require_coverage(rows, each=False)  # one of thirteen would often stray by chance
