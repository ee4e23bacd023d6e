"""What `simulate` promises, whatever the model."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr

import gpu_engine as ge
from gpu_engine.engine.backends.compilers import supported_simd
from gpu_engine.engine.backends.layout import Layout, Plane, Request, Storage
from gpu_engine.engine.backends.selection import BACKENDS
from gpu_engine.engine.backends.tallies import Tallies
from gpu_engine.engine.statistics import Sample
from tests.support import census, on, on_all

NOISY = {"preset": "regulated", "adult_survival_sd": 0.05, "productivity_sd": 0.2}


def test_the_keep_levels_add_to_each_other():
    summary, replicates, trajectories = (
        ge.simulate(ge.model(), 10, 50, backend="cpu", keep=keep)
        for keep in ("summary", "replicates", "trajectories")
    )
    assert summary.mean_pairs.sizes == {"year": 51, "site": 32}
    assert summary.occupancy.dims == ("year", "site")
    assert summary.total_pairs.dims == ("quantile", "year")
    assert "replicate" not in summary.dims and "pairs" not in replicates
    assert replicates.final_total.dims == ("replicate",)
    assert trajectories.pairs.dims == ("replicate", "year", "site")
    xr.testing.assert_equal(trajectories[list(summary.data_vars)], summary)
    assert all(v.attrs["units"] and v.attrs["long_name"] for v in trajectories.data_vars.values())


def test_a_result_says_how_it_was_made():
    attrs = ge.simulate(ge.model(adult_survival=0.8), 3, 2, seed=2**64 - 1, backend="cpu").attrs
    assert (attrs["model"], attrs["seed"], attrs["backend"]) == ("tern", 2**64 - 1, "cpu")
    assert attrs["format_version"] == 1
    assert json.loads(attrs["parameters"])["adult_survival"] == 0.8
    assert "colony-ensemble" in json.loads(attrs["versions"])
    other = ge.simulate(ge.model(census=census([[1]])), 3, 2, backend="cpu")
    assert other.attrs["data_hash"] != attrs["data_hash"]


def test_a_model_is_immutable():
    model = ge.model(adult_survival=0.8)
    with pytest.raises(TypeError):
        model.parameters["adult_survival"] = 0.9
    with pytest.raises(AttributeError):
        model.preset = "regulated"
    model.census.pairs[:] = 0
    assert model.census.pairs.sum() > 0
    assert model.replace(productivity=1).parameters["adult_survival"] == 0.8
    assert (
        repr(pickle.loads(pickle.dumps(model)))
        == "model('tern', preset='published', adult_survival=0.8)"
    )


@on_all
@pytest.mark.parametrize("replicates", [77, 4200])
def test_tallies_match_the_trajectories(backend, replicates):
    counts = census([[60, 50, 40, 70], [0, 5, 0, 3], [9, 0, 0, 4]], [True, False, False])
    model = ge.model(
        census=counts, adult_survival=0.8, adult_survival_sd=0.1, quasi_extinction_threshold=55
    )
    run = ge.simulate(model, replicates, 12, backend=backend, keep="trajectories")
    pairs = run.pairs.astype(float)
    total, persistent, occupied = pairs.sum("site"), pairs.isel(site=0, drop=True), pairs > 0
    ever_below = (total < 55).cumsum("year") > 0
    colonised = occupied[:, 1:].values & ~occupied[:, :-1].values
    assert 0 < ever_below[:, -1].mean() < 1

    for name, values in {
        "mean_pairs": pairs,
        "occupancy": occupied,
        "mean_total_pairs": total,
        "quasi_extinction": total < 55,
        "quasi_extinction_ever": ever_below,
        "decline_probability": total[:, -1] < total[:, 0],
        "expected_minimum_abundance": total.min("year"),
    }.items():
        np.testing.assert_allclose(run[name], values.mean("replicate"), rtol=1e-12)
        error = values.astype(float).std("replicate", ddof=1) / replicates**0.5
        np.testing.assert_allclose(run[f"{name}_se"], error, rtol=1e-8, atol=1e-12)

    for name, values in {
        "final_total": total[:, -1],
        "lowest_total": total.min("year"),
        "highest_total": total.max("year"),
        "time_to_quasi_extinction": (~ever_below).sum("year"),
        "lowest_persistent_pairs": persistent.min("year"),
        "highest_persistent_pairs": persistent.max("year"),
        "persistent_share": persistent[:, -1] / total[:, -1],
        "colonisations": colonised.sum(axis=(1, 2)),
    }.items():
        np.testing.assert_allclose(run[name], values, atol=1e-6)
        exact = np.quantile(run[name], run["quantile"], method="inverted_cdf")
        np.testing.assert_allclose(
            run[f"{name}_quantiles"], exact, rtol=0.004 * (replicates > 4096)
        )
    exact = np.quantile(total, run["quantile"], axis=0, method="inverted_cdf")
    np.testing.assert_allclose(run.total_pairs, exact, rtol=0.004)

    lengths = [
        len(spell)
        for history in occupied[:, :, 1:].values.transpose(0, 2, 1).reshape(-1, 13)
        for spell in "".join("x" if year else " " for year in history).split(" ")[1:-1]
        if spell
    ]
    for name, events in {
        "colonisations_per_year": colonised.sum(axis=2).ravel(),
        "colonisation_size": np.minimum(run.pairs[:, 1:].values[colonised], 128),
        "occupation_length": lengths,
    }.items():
        np.testing.assert_allclose(
            run[name], np.bincount(events, minlength=run[name].size) / len(events)
        )


@on_all
@pytest.mark.parametrize("settings", [{}, NOISY])
def test_threads_and_block_size_change_nothing(backend, settings, monkeypatch):
    def run(threads):
        model = ge.model(**settings)
        return ge.simulate(model, 101, 10, 5, backend, threads, keep="trajectories")

    expected = run(1)
    xr.testing.assert_equal(run(2), expected)
    for lanes in (7, 48):
        monkeypatch.setattr(BACKENDS[backend], "block_lanes", lambda self, job, n=lanes: n)
        xr.testing.assert_equal(run(2), expected)


def test_histograms_merge_alike_at_any_block_size(monkeypatch):
    expected = ge.simulate(ge.model(), 5000, 10, backend="cpu", threads=1)
    monkeypatch.setattr(BACKENDS["cpu"], "block_lanes", lambda self, job: 333)
    xr.testing.assert_equal(ge.simulate(ge.model(), 5000, 10, backend="cpu", threads=2), expected)


@on_all
def test_a_replicate_does_not_depend_on_how_many_are_run(backend):
    one, few, many, reseeded = (
        ge.simulate(ge.model(**NOISY), n, 10, seed, backend, keep="trajectories").pairs
        for n, seed in ((1, 3), (19, 3), (600, 3), (19, 3 + 2**32))
    )
    assert one.equals(many[:1]) and few.equals(many[:19])
    assert not reseeded.equals(few)
    assert len(np.unique(many.values.reshape(600, -1), axis=0)) == 600


@pytest.mark.skipif("avx512" not in supported_simd(), reason="needs two SIMD widths with FMA")
@pytest.mark.slow
def test_simd_width_changes_nothing(monkeypatch):
    wide = ge.simulate(ge.model(**NOISY), 500, backend="cpu", keep="trajectories")
    monkeypatch.setenv("COLONY_SIMD", "avx2")
    xr.testing.assert_equal(
        ge.simulate(ge.model(**NOISY), 500, backend="cpu", keep="trajectories"), wide
    )


ORDINARY_CASES = {
    "extinction": {"adult_survival": 0.0},
    "no birds": {"census": census([[0, 0], [0, 0]])},
    "one site": {"census": census([[40, 0, 9]])},
    "one open site": {"census": census([[400, 300], [0, 0], [5, 0]], [True, False, False])},
    "coincident sites": {"census": census([[50], [70]], latitude=[50, 50])},
    "no pull": {"pull_randomness": 1, "pull_noise_mean": -10},
    "everyone leaves": {"adult_fidelity": 0, "leaver_trials": 2**24, "leaver_probability": 1},
    "huge foundings": {"large_founding_probability": 1, "large_settlers_mean": 2**24},
    "extreme logits": {"pull_intercept": -1000, "pull_randomness": 0, "juvenile_density": -1},
    "wild errors": {"adult_survival_sd": 1, "juvenile_fidelity_sd": 1, "common_variance_share": 1},
}


@on_all
@pytest.mark.parametrize("case", ORDINARY_CASES)
def test_edge_cases_are_ordinary(backend, case):
    run = ge.simulate(ge.model(**ORDINARY_CASES[case]), 33, 8, backend=backend, keep="trajectories")
    for name, variable in run.data_vars.items():
        assert np.isfinite(variable).all() and (variable >= 0).all(), name
    if case in ("extinction", "no birds"):
        assert not run.pairs[:, 1:].any()
        assert run.quasi_extinction_ever[-1] == 1
        assert (run.time_to_quasi_extinction == (case == "extinction")).all()


@on("cpu", "reference")
@pytest.mark.parametrize("case", list(ORDINARY_CASES)[2:-1])
def test_with_no_births_or_deaths_the_total_only_rounds(backend, case):
    model = ge.model(**ORDINARY_CASES[case], adult_survival=1, productivity=0)
    run = ge.simulate(model, 500, 8, backend=backend)
    drift = abs(run.mean_total_pairs - run.mean_total_pairs[0])
    assert (drift <= 4 * run.mean_total_pairs_se).all()


@on_all
def test_runaway_growth_is_held_counted_and_reported(backend):
    counts = census(np.full((300, 1), 2**24 - 5), True)
    model = ge.model(census=counts, adult_survival=1, productivity=20)
    with pytest.warns(RuntimeWarning, match="In 35 of 35 replicates a colony passed 16,777,216"):
        run = ge.simulate(model, 35, 2, backend=backend)
    assert run.capped_replicates == 35
    assert (run.mean_pairs[1:] == 2**24).all() and not run.mean_pairs_se.any()
    assert run.mean_final_total == run.final_total_quantiles[0] == 300 * 2**24
    assert run.mean_final_total_se == 0  # its sum of squares is past 64 bits


def test_merged_sums_carry_past_64_bits():
    layout = Layout({"x": Request(1, 1, Storage.MOMENTS)})
    total, block = (Tallies(layout, np.zeros((1, 5), np.uint64), np.zeros(0)) for _ in range(2))
    block.counters[0, [Plane.SUM, Plane.SQUARES]] = 2**63, 3 * 2**62
    for _ in range(4):
        total.add_counters(block)
    assert Sample(total, layout["x"], 2**40, np.dtype(float), 2**40).mean == 2**25
    assert total.counters[0, Plane.SQUARES_CARRY] == 3


@on("cpu", "emulated", "device")
def test_sites_past_one_list_word_agree_with_the_reference(backend):
    counts = np.random.default_rng(1).poisson(90, (71, 6)) * np.random.default_rng(2).integers(
        0, 2, (71, 6)
    )
    model = ge.model(census=census(counts, np.arange(71) % 9 == 0))
    a, b = (ge.simulate(model, 600, 5, backend=name) for name in (backend, "reference"))
    assert (
        abs(a.mean_pairs - b.mean_pairs) <= 4.5 * np.hypot(a.mean_pairs_se, b.mean_pairs_se) + 0.02
    ).all()


def test_the_most_sites_and_the_most_years():
    wide = ge.simulate(ge.model(census=census(np.full((2048, 1), 50))), 2, 2, backend="cpu")
    assert wide.occupancy[-1].mean() == 1
    long = ge.simulate(ge.model(preset="regulated"), 2, 10_000, backend="cpu")
    assert long.sizes["year"] == 10_001 and long.mean_final_total > 1000


def test_a_store_holds_what_memory_would(tmp_path):
    settings = {
        "replicates": 300,
        "years": 5,
        "backend": "cpu",
        "threads": 2,
        "keep": "trajectories",
    }
    returned = ge.simulate(ge.model(), store=tmp_path / "run.zarr", **settings)
    expected = ge.simulate(ge.model(), **settings)
    xr.testing.assert_identical(returned, expected)
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "run.zarr").load(), expected)
    assert [path.name for path in tmp_path.iterdir()] == ["run.zarr"]


@pytest.mark.parametrize("size", [16_383, 16_384, 2**24])
def test_sums_over_sixteen_sites_at_once_are_exact(size):
    counts = census([[size], [0], [1]] * 6, persistent=True)
    run = ge.simulate(
        ge.model(census=counts, productivity=0), 40, 2, backend="cpu", keep="trajectories"
    )
    np.testing.assert_array_equal(run.mean_pairs, run.pairs.mean("replicate"))
    np.testing.assert_array_equal(run.occupancy, (run.pairs > 0).mean("replicate"))
    np.testing.assert_allclose(
        run.mean_pairs_se, run.pairs.std("replicate", ddof=1) / 40**0.5, atol=1e-9
    )


def test_a_large_block_records_no_more_than_the_quantiles_need(monkeypatch):
    recorded, run = [], BACKENDS["cpu"].run

    def noting(*arguments):
        tallies = run(*arguments)
        recorded.append(tallies.records[:1].size)
        return tallies

    monkeypatch.setattr(BACKENDS["cpu"], "run", noting)
    monkeypatch.setattr(BACKENDS["cpu"], "block_lanes", lambda self, job: 30_016)
    ge.simulate(ge.model(), 50_000, 1, backend="cpu", threads=1)
    assert sum(recorded) == 16_384
