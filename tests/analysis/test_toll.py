"""The largest toll, where it is known exactly and where it is not."""

import numpy as np
import pytest
import xarray as xr

import gpu_engine as ge
from tests.models.test_pva import EXACT, VARIED, pva
from tests.support import on

FARM = {
    "farm": [{"remove_birds": 3}, {"remove_birds": 1}],
    "noise": {"rate": "productivity", "add": -0.1},
}


def immortal(**settings):
    """Of 2,000 adults, ten years of a toll leave 2,000 less ten times it."""
    return pva(
        adult_survival=1, productivity=0, result_unit="adults", scenarios=FARM, **EXACT, **settings
    )


@on("cpu", "reference")
@pytest.mark.parametrize(
    ("measure", "limit", "largest"),
    [
        ("size_ratio", 0.75, 50),
        ("size_ratio", 0.999, 0.2),
        ("growth_ratio", 0.99, 19.1236),
        ("quasi_extinction", 0.1, 70),
    ],
)
def test_a_toll_that_is_known(backend, measure, limit, largest):
    model = immortal(quasi_extinction_threshold=1300)
    found = ge.toll(model, measure=measure, limit=limit, replicates=64, years=10, backend=backend)
    assert found.largest_toll == pytest.approx(largest, rel=0.005)
    np.testing.assert_allclose(found.size_ratio, 1 - found.deaths / 200, atol=1e-4)


def test_a_toll_in_phases_is_that_of_the_heaviest():
    phases = [{"remove_birds": 1, "last_year": 2005}, {"remove_birds": 4, "first_year": 2006}]
    model = pva(adult_survival=1, productivity=0, scenarios={"farm": phases}, **EXACT)
    found = ge.toll(model, limit=0.75, points=3, replicates=64, years=10, backend="reference")
    assert found.largest_toll == pytest.approx(80, rel=0.005)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"limit": 0.5, "most": 10}, "Even 10 deaths"),
        ({"limit": 0.5, "measure": "target_probability"}, "No toll keeps"),
    ],
)
@pytest.mark.slow
def test_no_toll_is_invented(settings, words, tmp_path):
    with pytest.warns(RuntimeWarning, match="no largest toll"):
        found = ge.toll(
            immortal(), replicates=64, years=10, points=3, backend="reference", **settings
        )
    ge.report(found, tmp_path / "a.html")
    assert np.isnan(found.largest_toll) and words in (tmp_path / "a.html").read_text()


@pytest.mark.slow
def test_it_serves_other_models_and_is_replayed(colony, tmp_path):
    status, out, _ = colony(
        "toll wind-farm --limit 0.8 --points 3 --replicates 64 --years 9 --out a.zarr"
    )
    assert status == 0 and "birds a year (" in out
    xr.testing.assert_equal(ge.replay(tmp_path / "a.zarr"), xr.open_zarr(tmp_path / "a.zarr"))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"scenario": "noise"}, "only actions are remove_birds"),
        ({"limit": 90}, "write 0.9"),
        ({"measure": "cps"}, "size_ratio"),
    ],
)
def test_mistakes(settings, words):
    with pytest.raises(ge.InputError, match=words):
        ge.toll(immortal(), **settings)


@pytest.mark.verification
@pytest.mark.parametrize(
    ("measure", "limit"),
    [("size_ratio", 0.8), ("quasi_extinction", 0.3), ("centile_of_median", 30)],
)
def test_the_interval_covers_a_precise_answer(measure, limit):
    model = pva(
        scenarios={"farm": {"remove_birds": 20, "sd": 5}}, quasi_extinction_threshold=700, **VARIED
    )
    settings = {"measure": measure, "limit": limit, "years": 15, "backend": "cpu"}
    precise = ge.toll(model, replicates=200_000, seed=1000, points=6, **settings).largest_toll
    tries = [ge.toll(model, replicates=1000, seed=seed, **settings) for seed in range(300)]
    covered = sum(bool(own.largest_toll_low <= precise <= own.largest_toll_high) for own in tries)
    print(measure, covered, "of 300")
    assert covered >= 270
