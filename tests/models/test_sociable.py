"""The sociable model: expected figures, and choices that can be worked out by hand."""

import numpy as np
import pytest
from scipy.signal import find_peaks

import gpu_engine as ge
from cpu_reference.sociable import cascade_rate
from tests.support import census, on

on_all = on("cpu", "emulated", "device", "reference")
MODEL = ge.model("sociable", burn_in=100)
RATES = [f"mean_{name}_rate{end}" for name in ("switching", "cascade") for end in ("", "_se")]


def test_expected_switching_and_cascades():
    choosiness = {"choosiness": [0, 1, 2, 2.5, 3, 4, 5, 8, np.inf]}
    grid = ge.scan(
        MODEL, choosiness, 48, 1100, backend="cpu", variables=[*RATES, "mean_total_pairs"]
    )
    for name, error, expected in (
        (
            "mean_switching_rate",
            0.001,
            [0.8, 0.695, 0.563, 0.492, 0.426, 0.319, 0.257, 0.181, 0.135],
        ),
        (
            "mean_cascade_rate",
            0.004,
            [0.028, 0.044, 0.11, 0.131, 0.123, 0.054, 0.026, 0.009, 0.003],
        ),
    ):
        print(grid[name].values.round(4))
        assert (
            abs(grid[name] - expected) <= 4 * np.hypot(error, grid[f"{name}_se"]) + 0.0005
        ).all()
    assert grid.mean_total_pairs[:, 101:].mean() == pytest.approx(113.5, abs=0.3)


@pytest.mark.verification
@pytest.mark.parametrize(
    ("counts", "expected"), [("breeders", [86, 138, 189, 237]), ("all", [96, 154, 212])]
)
def test_expected_cascade_peaks(counts, expected):
    capacities = np.arange(60, 262, 2)
    model = MODEL.replace(capacity_counts=counts)
    grid = ge.scan(model, {"global_capacity": capacities}, 32, 1100, backend="cpu", variables=RATES)
    smooth = np.convolve(grid.mean_cascade_rate, np.ones(3) / 3, "same")
    peaks = capacities[find_peaks(smooth, prominence=0.005, distance=12)[0]]
    print(peaks)
    np.testing.assert_allclose(peaks[: len(expected)], expected, atol=4)


def test_a_cascade_is_a_passage_between_low_and_high():
    history = np.array([[0, 50], [50, 50], [75, 74], [16, 15], [100, 74], [15, 75]])
    assert cascade_rate(history[:, None]) == [3 / (2 * 6)]


@on_all
def test_full_sites_are_passed_over_until_all_are(backend):
    settings = {"sites": 4, "site_capacity": 5, "choosiness": 0}
    exact = ge.simulate(
        ge.model("sociable", global_capacity=25, **settings), 64, 1, backend=backend
    )
    assert (exact.mean_pairs[1] == 5).all() and not exact.mean_pairs_se.any()
    over = ge.model("sociable", global_capacity=125, **settings)
    extra = ge.simulate(over, 512, 1, backend=backend, keep="trajectories").pairs[:, 1] - 5
    assert extra.min() >= 0 and extra.var() == pytest.approx(80 * 3 / 16, rel=0.15)


@on_all
def test_with_no_choosiness_birds_choose_uniformly_and_with_all_of_it_they_stay(backend):
    def switching(**settings):
        model = ge.model("sociable", attraction_per_bird=0, site_capacity=500, **settings)
        return ge.simulate(model, 64, 5, backend=backend).mean_switching_rate.item()

    assert switching(choosiness=0) == pytest.approx(0.8, abs=0.01)
    assert switching(choosiness=np.inf) == 0


@on("cpu", "reference")
def test_a_census_sets_the_capacities(backend):
    model = ge.model("sociable", census=census([[100, 20], [0, 0], [5, 10]]), choosiness=0)
    assert model.parameters["global_capacity"] == 105
    pairs = ge.simulate(model, 64, 1, backend=backend).mean_pairs[1]
    assert pairs.values.tolist() == [84 - 12, 0, 12]


def test_weights_and_their_logs_can_share_a_vector():
    values = [5, 60, np.inf]
    mixed = ge.scan(ge.model("sociable"), {"choosiness": values}, 3, 8, keep="trajectories")
    for place, value in enumerate(values):
        alone = ge.simulate(ge.model("sociable", choosiness=value), 3, 8, keep="trajectories")
        np.testing.assert_array_equal(mixed.pairs[place], alone.pairs)
