"""Intervals against answers that are known, for pairs that never breed and so only die."""

import numpy as np
import pytest
from scipy import stats

import gpu_engine as ge
from gpu_engine.core.intervals import chance_limits
from tests.support import colonies

BOUNDS = {"adult_survival": (0.3, 0.9), "adult_survival_factor": (0.7, 1.0)}
MEASURES = "size_ratio", "growth_ratio", "centile_of_median", "centile_of_baseline"


def dying(pairs, survival, **settings):
    return colonies(
        [[pairs]], productivity=0, adult_survival=survival, quasi_extinction_threshold=1, **settings
    )


def covered(results, name, truth):
    low, high = (np.array([own[f"{name}_{end}"] for own in results]) for end in ("low", "high"))
    share = ((low <= truth) & (truth <= high)).mean(axis=0)
    print(f"{name} covered {share} of {len(results)} times")
    return share


def indices_of_a_lone_pair():
    """Its chance of dying within two years is 1 less the square of its survival."""
    middles = (np.arange(1000) + 0.5) / 1000
    chance = 1 - np.outer(*(low + (high - low) * middles for low, high in BOUNDS.values())) ** 2
    alone = np.array([chance.mean(axis=1).var(), chance.mean(axis=0).var()]) / chance.var()
    square = (0.6 * 0.9) ** 2
    return {
        "first_order": alone,
        "total_order": 1 - alone[::-1],
        "elasticity": -2 / (1 / square - 1),
    }


def sensitivities(seeds, **settings):
    model = dying(1, 0.6, adult_survival_factor=0.9)
    settings |= {"measure": "quasi_extinction", "backend": "cpu", "threads": 1}
    return [ge.sensitivity(model, BOUNDS, 2, seed, **settings) for seed in range(seeds)]


def test_sensitivity_intervals_hold_the_error_of_the_replicates():
    results = sensitivities(10, points=64)
    for name, truth in indices_of_a_lone_pair().items():
        assert covered(results, name, truth).mean() >= 0.8
    widths = [own.elasticity_high - own.elasticity_low for own in results]
    assert np.mean(widths) < 10 * np.std([own.elasticity for own in results])


@pytest.mark.verification
@pytest.mark.parametrize("settings", [{}, {"points": 64, "replicates": 4}])
def test_the_coverage_of_sensitivity(settings):
    results = sensitivities(200, **settings)
    for name, truth in indices_of_a_lone_pair().items():
        assert covered(results, name, truth).min() >= 0.9


def comparisons(seeds, replicates, harm, paired=False):
    scenario = {"harm": {"rate": "adult_survival", "multiply": harm}}
    model = dying(100_000, 0.8, adult_survival_sd=0.3, scenarios=scenario)
    settings = {"target": 64_000, "paired": paired, "backend": "cpu", "threads": 1}
    return [
        ge.compare(model, replicates=replicates, years=2, seed=seed, **settings).isel(scenario=1)
        for seed in seeds
    ]


@pytest.mark.slow
def test_the_errors_of_a_comparison_are_its_scatter_between_seeds():
    results = comparisons(range(50), 2048, 0.98)
    ratios = [
        np.mean([own[f"{name}_se"] for own in results]) / np.std([own[name] for own in results])
        for name in (*MEASURES, "target_probability")
    ]
    assert np.mean(ratios) == pytest.approx(1, abs=0.12)
    exact = [np.sqrt(p * (1 - p) / 2048) for p in (own.target_probability for own in results)]
    found = [own.target_probability_se for own in results]
    assert np.mean(found) == pytest.approx(np.mean(exact), rel=0.05)


@pytest.mark.verification
@pytest.mark.parametrize(("harm", "paired"), [(0.98, True), (0.98, False), (0.86, True)])
def test_the_coverage_of_comparisons(harm, paired):
    """Here the answer is that of 4,000 times as many replicates."""
    (truth,), results = (
        comparisons([999], 4 * 10**6, harm, paired),
        comparisons(range(400), 1000, harm, paired),
    )
    for name in (*MEASURES, "target_probability"):
        assert covered(results, name, truth[name].item()) >= 0.9


@pytest.mark.parametrize("trials", [1, 32, 1000, 10**6])
def test_limits_of_a_chance_hold_however_few_the_events(trials):
    events = np.arange(min(trials, 400) + 1)
    low, high = chance_limits(events / trials, trials)
    for chance in np.geomspace(0.001, min(100, 0.999 * trials), 200) / trials:
        holds = (low <= chance) & (chance <= high)
        assert stats.binom.pmf(events[holds], trials, chance).sum() > 0.94


def test_no_events_are_not_certainty(colony):
    run = ge.simulate(dying(1, 1), 1000, 1, backend="cpu").isel(year=-1)
    assert run.quasi_extinction == run.quasi_extinction_low == 0
    assert 0.003 < run.quasi_extinction_high < 0.005
    assert "below 100 pairs: under 0.5%" in colony("run --replicates 1000 --years 1 --no-plot")[1]


@pytest.mark.verification
@pytest.mark.parametrize("chance", [0.0002, 0.002, 0.02])
def test_the_coverage_of_rare_chances(chance):
    model = dying(1, 1 - chance)
    runs = [ge.simulate(model, 1000, 1, seed, backend="cpu").isel(year=-1) for seed in range(500)]
    for name in ("quasi_extinction", "quasi_extinction_ever", "extinction", "decline_probability"):
        assert covered(runs, name, chance) >= 0.9


def test_the_limits_of_a_median_are_two_errors_each_way():
    results = comparisons(range(8), 8192, 0.98)
    widths = [(own.size_ratio_high - own.size_ratio_low) / own.size_ratio_se for own in results]
    assert np.mean(widths) == pytest.approx(2 * 1.96, rel=0.25)


def test_noise_is_not_taken_for_the_effect_of_a_parameter():
    """With one replicate at a time, the noise is twenty times the variance to be explained."""
    (found,) = sensitivities(1, points=2**15, replicates=2)
    np.testing.assert_allclose(
        found.total_order, indices_of_a_lone_pair()["total_order"], atol=0.08
    )
