"""States that never settle, and states too small to see."""

import numpy as np
import pytest
from scipy.optimize import brentq

import gpu_engine as ge
from gpu_engine.present.view import view_of
from gpu_engine.results.kinds import record_of
from tests.support import census
from tests.tracing.support import made

pytestmark = [pytest.mark.usefixtures("forget_own_models"), pytest.mark.slow]


@pytest.mark.parametrize("weather", [0, 0.05])
def test_ricker_growth_cycles_from_two(weather):
    def step(now, p, sites, year, rng):
        growth = p.r * (1 - now.pairs / 5000) + rng.normal(0, weather)
        return {"pairs": rng.poisson(now.pairs * np.exp(growth))}

    model = made(step, counts=census([[3000]]), r=1.0)
    found = ge.bifurcation(model, "r", (1.5, 3.3), points=7, replicates=128, years=200)
    is_restless = found.status.str.endswith("cycles or fluctuates")
    assert is_restless.values.tolist() == [False] * 2 + [True] * 5
    assert found.recovery_time[is_restless].isnull().all()
    said = str(view_of(record_of(found)).summary())
    assert "From 2.1 to 3.3" in said and "the total does not settle" in said
    if not weather:
        low = brentq(lambda x: x * np.exp(2.4 * (1 - x)) + x - 2, 0.1, 0.9)  # of the two-year cycle
        ends = found.stable_quantiles.sel(r=2.4, quantile=[0.25, 0.75]).max("branch")
        np.testing.assert_allclose(ends, [5000 * low, 5000 * (2 - low)], rtol=0.01)
    assert ge.plot(found).axes


def test_small_colonies_that_cycle_out_of_step():
    def step(now, p, sites, year, rng):
        return {"pairs": rng.poisson(now.pairs * np.exp(p.r * (1 - now.pairs / 100)))}

    model = made(step, counts=census([[20], [60]]), r=1.0)
    found = ge.bifurcation(model, "r", (1.5, 2.7), points=5, replicates=128, years=200)
    assert found.status.str.endswith("fluctuates").values.tolist() == [False] * 2 + [True] * 3


@pytest.mark.parametrize("unit", [1, 1000])
def test_the_budworm_is_lost_in_rounding_unless_its_unit_is_small(unit, recwarn):
    def step(now, p, sites, year, rng):
        n = now.pairs / unit
        return {"pairs": now.pairs * np.exp(p.r * (1 - n / 10) - n / (1 + n**2))}

    model = made(step, counts=census([[5 * unit]]), r=0.5)
    found = ge.bifurcation(model, "r", (0.3, 0.65), points=8, replicates=128, years=400)
    is_warned = any("lost in rounding" in str(own.message) for own in recwarn)
    assert is_warned == ("lost in rounding" in found.attrs["doubts"]) == (unit == 1)
    assert unit == 1 or found.fold.count() == 2
