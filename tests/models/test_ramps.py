"""A ramp moves a rate from one value to another, and back."""

import numpy as np
import pytest

import gpu_engine as ge
from tests.support import colonies, on

RAMP = {"rate": "adult_survival", "ramp": [0.9, 0.7], "years": 4}


def ramped(**changes):
    """With no young, each year's growth is its survival."""
    return colonies([[1e7]], productivity=0, scenarios={"dip": RAMP | changes})


@on("cpu", "reference", "emulated")
@pytest.mark.parametrize(
    ("changes", "settings", "rates"),
    [
        ({}, {"dip": 1}, [90, 85, 80, 75, 70, 70, 70]),
        ({"first_year": 2001, "back": True}, {"dip_years": 2}, [85, 90, 80, 70, 80, 90, 90]),
        ({"last_year": 2004}, {"dip_adult_survival": 0.5}, [90, 80, 70, 60, 50, 85, 85]),
    ],
)
def test_each_years_rate(backend, changes, settings, rates):
    totals = ge.simulate(
        ramped(**changes).replace(**settings), 2, 7, backend=backend
    ).mean_total_pairs
    np.testing.assert_allclose(100 * totals.values[1:] / totals.values[:-1], rates, atol=0.1)


@pytest.mark.parametrize("verb", ["simulate", "compare"])
def test_the_picture_has_the_loop(verb, tmp_path):
    model = ramped(back=True).replace(dip=1)
    result = getattr(ge, verb)(model, replicates=64, years=9, backend="cpu")
    down, back = ge.plot(result).axes[1].lines
    np.testing.assert_allclose(down.get_xdata(), [0.9, 0.85, 0.8, 0.75, 0.7])
    np.testing.assert_allclose(back.get_xdata(), [0.7, 0.75, 0.8, 0.85, 0.9])
    assert down.get_ydata()[0] == pytest.approx(9e6, rel=0.001)


@pytest.mark.slow
def test_a_ramp_is_written_read_and_reported(colony, tmp_path):
    ge.write_study(ramped(back=True), "dip.toml")
    assert colony("report dip.toml --replicates 64 --years 9")[0] == 0
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "Adult survival moves from 0.9 to 0.7 in 4 years, and back again" in page


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ramp": 0.7}, "first and last values"),
        ({"ramp": [0.9, 7]}, "ramp must be a number from 0 to 1"),
        ({"years": 0}, "years must be a number from 1"),
        ({"chance": 0.5}, "takes no chance"),
        ({"back": "yes"}, "true or false"),
    ],
)
def test_mistakes_are_named(changes, message):
    with pytest.raises(ge.InputError, match=message):
        ramped(**changes)


@on("cpu", "reference", "emulated")
@pytest.mark.parametrize(
    ("change", "rates"),
    [({"multiply": [1, 0.8]}, [85, 76.5, 68, 68]), ({"add": [0.05, -0.05]}, [90, 85, 80, 80])],
)
def test_a_ramp_that_multiplies_or_adds(backend, change, rates):
    ramp = {"rate": "adult_survival", "years": 2, **change}
    model = colonies([[1e7]], productivity=0, scenarios={"dip": ramp}, dip=1)
    totals = ge.simulate(model, 2, 4, backend=backend).mean_total_pairs.values
    np.testing.assert_allclose(100 * totals[1:] / totals[:-1], rates, atol=0.1)
