"""The site-fidelity model: expected figures, and the transfer step alone."""

import numpy as np
import pytest

import gpu_engine as ge
from tests.support import census, on

LOCAL, GLOBAL, FULL = {"preset": "local"}, {"preset": "global"}, (20, 0.005, 0.01)
# A prototype's 400 replicates: occupied in years 25, 100 and 300, the first year full, and the
# variance-to-mean ratio. Each is a mean, its standard error, and the rounding as printed.
EXPECTED = [
    ({"fidelity_size": 1e2}, (19.93, 0.02, 0.01), FULL, FULL, (21.3, 0.1, 0.1), (1.02, 0.02, 0.01)),
    ({"fidelity_size": 1e3}, (12.01, 0.15, 0.01), FULL, FULL, (34.6, 0.2, 0.1), (1.08, 0.02, 0.01)),
    (
        {"fidelity_size": 1e6},
        (1.01, 0.01, 0.01),
        (1.37, 0.03, 0.01),
        (3.11, 0.11, 0.01),
        None,
        (343, 2, 1),
    ),
    (
        GLOBAL | {"max_emigration": 0.1},
        (17.31, 0.08, 0.01),
        FULL,
        FULL,
        (29.2, 0.2, 0.1),
        (22.5, 0.5, 0.1),
    ),
    (
        GLOBAL | {"max_emigration": 0.01},
        (4.52, 0.09, 0.01),
        (18.11, 0.06, 0.01),
        (19.53, 0.03, 0.01),
        (100, 1, 1),
        (2247, 15, 1),
    ),
    (
        GLOBAL | {"max_emigration": 0.001},
        (1.38, 0.03, 0.01),
        (4.88, 0.09, 0.01),
        (7.18, 0.1, 0.01),
        None,
        (3962, 9, 1),
    ),
    (
        {"migrant_survival_ratio": 0.1},
        (2.31, 0.08, 0.01),
        (19.93, 0.03, 0.01),
        FULL,
        (82.2, 0.6, 0.1),
        (1.17, 0.03, 0.01),
    ),
]


@pytest.mark.parametrize("row", EXPECTED)
def test_expected_figures(row):
    settings, *expected = row
    run = ge.simulate(
        ge.model("site-fidelity", **settings), 1600, 300, backend="cpu", keep="trajectories"
    )
    occupied = [(run.pairs.sel(year=year) > 0).sum("site") for year in (25, 100, 300)]
    samples = [*occupied, run.time_to_full_occupancy, run.variance_to_mean]
    print([f"{sample.mean().item():.5g}" for sample in samples])
    for sample, figure in zip(samples, expected, strict=True):
        if figure is None:
            assert (sample == 301).all()
            continue
        mean, error, rounding = figure
        combined = np.hypot(error, sample.std().item() / np.sqrt(sample.size))
        assert sample.mean().item() == pytest.approx(mean, abs=4 * combined + rounding / 2)


@pytest.mark.parametrize("layout", ["circle", "line", "random"])
@pytest.mark.parametrize("settlement_size", [0, 50])
def test_transfer_over_a_long_time_reaches_its_equilibrium(layout, settlement_size):
    model = ge.model("site-fidelity", layout=layout, settlement_size=settlement_size)
    emigrants, residents = np.append(500, np.zeros(19)), np.arange(20) * 10 * (layout == "line")
    settled = ge.transfer(model, emigrants, residents)
    np.testing.assert_allclose(
        ge.transfer(model, emigrants, residents, time=1e7), settled, rtol=1e-3
    )
    early = ge.transfer(model, emigrants, residents, time=1)
    assert early.sum() == pytest.approx(500) and early[0] > 400
    assert np.allclose(settled, 25) == (layout == "circle")


@on("cpu", "emulated", "reference")
def test_arrivals_follow_the_transfer_step(backend):
    places = census(np.ones((4, 1)), latitude=[50, 50.01, 50.02, 51])
    settings = {"survival": 1, "fecundity": 1, "local_capacity": None, "fidelity_size": 0}
    model = ge.model("site-fidelity", census=places, founders=300, recruitment_age=2, **settings)
    # The first young are born in step 1, and all emigrate in step 3.
    run = ge.simulate(model, 1024, 3, backend=backend)
    arrivals = run.mean_pairs[3] - run.mean_pairs[2]
    expected = ge.transfer(model, 75, [300, 0, 0, 0])
    assert (abs(arrivals - expected) < 4 * run.mean_pairs_se[3]).all()
