"""The largest toll, where it is known exactly and where it is not."""

import numpy as np
import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.present.view import view_of
from gpu_engine.results.kinds import Toll, record_of
from tests.models.test_pva import EXACT, VARIED, pva
from tests.support import colonies, on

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
        ({"limit": 0.5, "measure": "target_probability", "target": 2001}, "No toll keeps"),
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


def test_only_the_years_that_are_run_count():
    phases = [{"remove_birds": 50, "last_year": 2040}, {"remove_birds": 500, "first_year": 2060}]
    model = pva(adult_survival=1, productivity=0, scenarios={"farm": phases}, **EXACT)
    found = ge.toll(model, limit=0.68, points=3, replicates=64, years=40, backend="reference")
    assert found.largest_toll == pytest.approx(16, rel=0.01) and found.attrs["written"] == 50


@pytest.mark.parametrize("on", [{"others": 1}, {"others_remove_birds": 7}])
def test_every_output_names_the_scenarios_of_its_baseline(on, capsys):
    both = {"alone": {"remove_birds": 5}, "others": {"remove_birds": 9}}
    model, small = pva(scenarios=both, **on), {"replicates": 64, "years": 3}
    for result in (
        ge.toll(model, scenario="alone", points=3, **small),
        ge.compare(model, ["alone"], **small),
    ):
        view, note = view_of(record_of(result)), "The baseline already includes others"
        assert note in str(view.summary()) and note in result.attrs["run_notes"]
        assert "with others in the baseline" in ge.plot(result).get_suptitle()
        assert set(view.tables()["results"]["baseline_includes"]) == {"others"}
    assert capsys.readouterr().err.count(note) == 2
    assert "baseline already" not in str(view_of(record_of(ge.compare(model, **small))).summary())


@pytest.mark.filterwarnings("ignore:.*have no ratio")
def test_a_toll_and_a_comparison_agree_on_a_colony_full_of_ties():
    model, small = colonies([[5]], scenarios={"farm": {"remove_birds": 1}}), {"years": 5}
    tolls = ge.toll(model, most=2, points=3, replicates=2000, **small)
    compared = ge.compare(model, replicates=2000, **small)
    for name in Toll.directions.keys() - {"quasi_extinction"}:
        np.testing.assert_allclose(tolls[name][:2], compared[name], 1e-6, err_msg=name)
    finals = ge.simulate(model, 2000, keep="replicates", **small).final_total
    assert compared.target_probability[0] == (finals >= 5).mean() > (finals > 5).mean() + 0.1


def test_the_interval_of_a_toll_is_as_wide_as_its_scatter_over_seeds():
    model = pva(scenarios={"farm": {"remove_birds": 10}}, **VARIED)
    size = {"limit": 0.9, "most": 40, "points": 9, "replicates": 200, "years": 10}
    found = [ge.toll(model, seed=seed, **size) for seed in range(20)]
    scatter = np.std([own.largest_toll for own in found], ddof=1)
    assert 0.6 < np.mean([own.largest_toll_se for own in found]) / scatter < 1.6


def test_deaths_that_are_held_at_zero_are_noted():
    model = pva(scenarios={"farm": {"remove_birds": 20, "sd": 25}})
    assert "their mean is 23" in ge.compare(model, None, 64, 2).attrs["run_notes"]
