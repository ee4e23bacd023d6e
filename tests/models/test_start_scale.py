"""`start_scale` multiplies the whole starting population, in every model."""

import runpy
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import gpu_engine as ge
from tests.support import colonies, on

pytestmark = pytest.mark.usefixtures("forget_own_models")
RICKER = Path(__file__).parents[2] / "examples" / "as_a_kernel" / "ricker.py"
COUNTS = [[30_000, 32_000, 31_000, 33_000], [9_000, 8_000, 8_500, 7_000]]


@on("cpu", "reference", "emulated")
@pytest.mark.parametrize("name", ["tern", "age-structured", "site-fidelity", "sociable", "ricker"])
def test_each_site_starts_scaled_and_whole(backend, name):
    runpy.run_path(RICKER)
    model = ge.model(name, **{"burn_in": 0} if name == "sociable" else {})
    scan = ge.scan(model, {"start_scale": [1, 0.25, 0]}, 2, 2, backend=backend)
    whole, quarter, none = scan.mean_pairs.values
    assert np.abs(quarter[0] - whole[0] / 4).max() <= 0.75 and (quarter[0] % 1 == 0).all()
    assert whole[0].any() and not none.any()  # so no hidden young were left at full size


@on("cpu", "reference")
@pytest.mark.parametrize("start_from", ["count", "history"])
def test_a_model_with_no_crowding_scales_in_every_year(backend, start_from):
    model = colonies(COUNTS, start_year=2003, start_from=start_from, count_error=0.01)
    scan = ge.scan(model, {"start_scale": [1, 3]}, 64, 6, backend=backend)
    np.testing.assert_allclose(scan.mean_total_pairs[1], 3 * scan.mean_total_pairs[0], rtol=0.01)


def test_searching_it_gives_the_minimum_viable_population():
    halving = colonies([[1000]], adult_survival=0.5, productivity=0, quasi_extinction_threshold=100)
    tip = ge.tipping_point(
        halving, "start_scale", (0.1, 2), 2, measure="quasi_extinction", level=0.5, backend="cpu"
    )
    assert tip.value == pytest.approx(0.4, abs=0.005)


def test_a_users_model_with_more_than_pairs_is_warned_of(tmp_path, capsys):
    kernel = RICKER.with_suffix(".cu").read_text().replace("pairs; };", "pairs, young; };")
    (tmp_path / "ricker.cu").write_text(kernel)
    (tmp_path / "ricker.py").write_text(RICKER.read_text())
    runpy.run_path(tmp_path / "ricker.py")
    runs = [
        ge.simulate(ge.model("ricker", start_scale=x), 1, 1, backend="reference") for x in (1, 2)
    ]
    assert capsys.readouterr().err.count("multiplies only this model's `pairs`") == 1
    xr.testing.assert_equal(runs[1].mean_pairs[0], 2 * runs[0].mean_pairs[0])
