"""Rates that follow from others, against cases worked by hand."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit

from gpu_engine.data.census import Census
from gpu_engine.estimation.integrated.derived import derive
from gpu_engine.estimation.tern_regressions import fit_regressions
from tests.support import census


@pytest.mark.filterwarnings("ignore:The estimates")
def test_juvenile_fidelity_is_a_share_of_the_adults():
    def leaving(chance):
        routes = {"origin": ["site 0", "site 1"], "destination": ["site 1", "site 0"]}
        return pd.DataFrame(routes | {"probability": chance})

    tables = {"movement": leaving(0.2), "juvenile_movement": leaving(0.6)}
    found = fit_regressions(Census.from_dataset(census([[50, 60], [90, 70]])), tables, False)
    assert expit(found["movement"]["adult_fidelity_intercept"]) == pytest.approx(0.8)
    share = expit(found["juvenile_movement"]["juvenile_fidelity_intercept"])
    assert share == pytest.approx(0.4 / 0.8, abs=1e-4)


def test_movement_and_correlations_of_the_integrated_model():
    random, years, age = np.random.default_rng(1), 9, 2
    growth = random.uniform(0.8, 1.2, (years, 2))
    pairs = [100, 400] * np.vstack([[1, 1], growth[:-1]]).cumprod(axis=0)
    survival = random.uniform(0.5, 0.9, (3, years, 2))
    survival[2] = 1.5 - growth * 0.7  # the adults' falls as growth rises
    productivity = np.roll(growth, 1 - age, axis=0)  # and chicks add to it when they breed
    flows = np.zeros((3, years - 1, 2, 2)) + np.eye(2) * 50
    flows[0, :, 0, 1], flows[2, :, 1, 0] = 0.1 * pairs[:-1, 0], 0.05 * pairs[:-1, 1]
    arrays = {
        "pairs": (("year", "site"), pairs),
        "young": (("year", "site"), 0 * pairs),
        "reaching": (("cohort", "site"), 0 * pairs),
        "yearly_productivity": (("year", "site"), productivity),
        "yearly_survival": (("age_class", "year", "site"), survival),
        "flows": (("age_class", "step", "site", "destination"), flows),
    }
    coords = {"year": range(years), "step": range(years - 1), "site": ["A", "B"]}
    coords |= {"destination": ["A", "B"], "age_class": ["juvenile", "young", "adult"]}
    posterior = xr.Dataset(arrays, coords).expand_dims(chain=[0], draw=[0, 1])
    with np.errstate(all="ignore"):
        found = derive(posterior, age, random).sel(quantile=0.5)
    np.testing.assert_allclose(found.mean_emigration, [0.1, 0.05])
    np.testing.assert_allclose(found.total_immigration.sel(year=0), [20 / 100, 10 / 400])
    np.testing.assert_allclose(found.immigration.sel(year=0, age_class="adult"), [0.2, 0])
    correlation = found.growth_correlation
    np.testing.assert_allclose(correlation.sel(rate="adult_survival"), -1)
    np.testing.assert_allclose(correlation.sel(rate="productivity"), 1)
    expected = np.corrcoef(survival[1, :-1, 0], pairs[:-1, 0])[0, 1]
    assert found.size_correlation.sel(rate="young_survival", site="A") == pytest.approx(expected)
