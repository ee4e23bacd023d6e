"""Each mistake shows the user's own line, and what to write instead."""

import inspect
import math
import random
import warnings

import numpy as np
import pytest
from scipy import stats

import gpu_engine as ge
from tests.support import SLOW_CPU, census, on
from tests.tracing.support import COUNTS, made, paths

MEMORY, TALLY = np.zeros(3), 0


def blamed_line(function):
    """The one marked with a comment."""
    lines, first = inspect.getsourcelines(function)
    (place,) = (k for k, line in enumerate(lines) if line.rstrip().endswith("# here"))
    return f"test_mistakes.py, line {first + place}: ", lines[place].strip()


def branching(now, p, sites, year, rng):
    if now.pairs.sum() > 500:  # here
        return {"pairs": now.pairs / 2}
    return {"pairs": now.pairs}


def helper(pairs):
    return np.sort(pairs)  # here


def sorting(now, p, sites, year, rng):
    return {"pairs": helper(now.pairs)}


def growing_a_state(now, p, sites, year, rng):
    return {"pairs": now.pairs, "food": now.food * now.pairs}  # here


def forgetting_pairs(now, p, sites, year, rng):
    return {"birds": now.pairs}  # here


def setting_a_global(now, p, sites, year, rng):
    global TALLY
    TALLY = now.pairs  # here


def changing_a_global_array(now, p, sites, year, rng):
    MEMORY[:] = now.pairs  # here


def remembering():
    last = 0

    def step(now, p, sites, year, rng):
        nonlocal last
        pairs, last = now.pairs + last, now.pairs
        return {"pairs": pairs}  # here

    return step


def too_few_arguments(now, p, rng):  # here
    pass


@pytest.mark.parametrize(
    ("step", "blamed", "remedy"),
    [
        (branching, branching, "np.where(condition, yes, no) for `if`"),
        (sorting, helper, "sort is not supported"),
        (forgetting_pairs, forgetting_pairs, "add 'pairs' to its dict"),
        (setting_a_global, setting_a_global, "keep it in the state"),
        (changing_a_global_array, changing_a_global_array, "use a .copy(), or the state"),
        (remembering(), remembering, "the next year would not find it"),
        (too_few_arguments, too_few_arguments, "step(now, p, sites, year, rng)"),
    ],
)
def test_a_mistake_shows_its_line_and_remedy(step, blamed, remedy):
    with pytest.raises(ge.InputError) as raised:
        made(step)
    assert all(part in str(raised.value) for part in (*blamed_line(blamed), remedy))


def test_a_state_that_changes_shape():
    with pytest.raises(ge.InputError) as raised:
        made(growing_a_state, lambda p, sites: {"pairs": sites.pairs, "food": 1.0})
    parts = (
        *blamed_line(growing_a_state),
        "'food' changes shape, from ()",
        "np.zeros((3,)) in start",
    )
    assert all(part in str(raised.value) for part in parts)


@pytest.mark.parametrize(
    ("pairs", "remedy"),
    [
        (lambda n, p, s, year, rng: n * math.exp(p.r), "np.exp for math.exp"),
        (lambda n, p, s, year, rng: n * max(p.r, 0), "np.maximum"),
        (lambda n, p, s, year, rng: n * int(p.r), "astype(int)"),
        (lambda n, p, s, year, rng: n * [1, 2][year], "np.asarray(series)[year]"),
        (lambda n, p, s, year, rng: n[n > 0], "np.where(mask, x, 0)"),
        (lambda n, p, s, year, rng: n * p.rr, "did you mean 'r'?"),
        (lambda n, p, s, year, rng: n * s.food, "give a census with it"),
        (lambda n, p, s, year, rng: n * np.ones(2), "x[:, None] adds an axis"),
        (lambda n, p, s, year, rng: np.ones((2, 2)) @ n, "as many columns"),
        (lambda n, p, s, year, rng: n.sum(), "must have the shape (3,)"),
        (lambda n, p, s, year, rng: rng.choice(n), "use one of random, uniform"),
        (lambda n, p, s, year, rng: np.random.default_rng().random(3), "use the step's `rng`"),
        (lambda n, p, s, year, rng: n * random.random(), "use the step's `rng`"),
        (lambda n, p, s, year, rng: n * stats.norm.rvs(), "use the step's `rng`"),
        (lambda n, p, s, year, rng: n * {0: 1.0}[year], "keep the values in an array"),
        (lambda n, p, s, year, rng: rng.binomial(n, 1.5), "outside 0 to 1: it is 1.5"),
        (lambda n, p, s, year, rng: rng.poisson(n, size=2), "broadcast"),
        (lambda n, p, s, year, rng: n * np.linalg.norm(n), "norm is not supported"),
    ],
)
def test_other_mistakes(pairs, remedy):
    def step(now, p, sites, year, rng):
        return {"pairs": pairs(now.pairs, p, sites, year, rng)}

    with pytest.raises(ge.InputError, match=r"test_mistakes\.py, line \d+: ") as raised:
        made(step, r=0.1)
    assert remedy in str(raised.value)


def dividing(now, p, sites, year, rng):
    kept = now.pairs * (rng.random() > 0.25)
    share = kept / kept.sum()  # here
    return {"pairs": rng.poisson(700 * share)}


def overshooting(now, p, sites, year, rng):
    chance = rng.uniform(0.25, 1.25)
    return {"pairs": rng.binomial(now.pairs, chance)}  # here


def halving(now, p, sites, year, rng):
    trials = now.pairs + 0.5 * (rng.random() < 0.25)
    return {"pairs": rng.binomial(trials, 0.9)}  # here


def going_negative(now, p, sites, year, rng):
    return {"pairs": now.pairs - 150 * (rng.random() < 0.25)}  # here


def outlasting_a_series(now, p, sites, year, rng):
    return {"pairs": now.pairs + MEMORY[year + rng.integers(4)]}  # here


@on(SLOW_CPU, "reference", "emulated")
@pytest.mark.parametrize(
    ("step", "words"),
    [
        (dividing, "a division gave NaN"),
        (overshooting, "a probability is outside 0 to 1"),
        (halving, "trials is fractional"),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                (going_negative, "pairs is negative"),
                (outlasting_a_series, "past the end"),
            ]
        ),
    ],
)
def test_a_fault_in_a_run_is_counted_and_reported_at_its_line(step, words, backend):
    with pytest.warns(RuntimeWarning) as said:
        result = ge.simulate(made(step), 4000, 1, backend=backend)
    (message,), count = (str(own.message) for own in said), result["faults"].sum().item()
    assert abs(count - 1000) < 4 * np.sqrt(4000 * 0.25 * 0.75)
    assert all(part in message for part in (*blamed_line(step), words, f"{count:,} of 4,000"))
    assert words in result.attrs["run_notes"] and np.isfinite(result["mean_pairs"]).all()


@pytest.mark.parametrize(
    "verb",
    [
        lambda model: ge.scan(
            model, {"r": [0, 1]}, 8, 2, backend="reference", variables="mean_pairs"
        ),
        lambda model: ge.tipping_point(
            model, "r", (0, 1), replicates=64, years=2, backend="reference"
        ),
        lambda model: ge.tipping_map(
            model, "r", (0, 1), {"s": [1, 2]}, replicates=64, years=2, backend="reference"
        ),
        lambda model: ge.compare(model, None, 64, 2, backend="reference"),
    ],
)
def test_no_verb_hides_a_fault(verb):
    def step(now, p, sites, year, rng):
        return {"pairs": rng.binomial(now.pairs, 1 + p.r * p.s)}

    model = made(step, scenarios={"cull": {"remove_birds": 2}}, r=1.0, s=1.0)
    with warnings.catch_warnings(record=True, action="always") as said:
        verb(model)
    assert sum("a probability is outside" in str(own.message) for own in said) == 1


@pytest.mark.slow
def test_a_page_tells_of_a_scan_s_faults(tmp_path):
    with pytest.warns(RuntimeWarning, match="of 64 replicates"):
        scan = ge.scan(made(overshooting, r=0.0), {"r": [0, 1]}, 32, 2, backend="reference")
    ge.report(scan, tmp_path / "page.html")
    assert "a probability is outside 0 to 1" in (tmp_path / "page.html").read_text()


def test_a_measure_that_cannot_be_kept_is_reported():
    model = made(branchless, measures=lambda now, p, sites: {"change": now.pairs.sum() - 1000})
    with pytest.warns(RuntimeWarning, match="the measure change is outside 0 to"):
        paths(model)


def branchless(now, p, sites, year, rng):
    return {"pairs": now.pairs + 1}


def endless(now, p, sites, year, rng):
    pairs = now.pairs
    while True:
        pairs = pairs + 1


@pytest.mark.parametrize(
    ("step", "limit"),
    [
        (endless, "over 10,000 operations"),
        (lambda now, p, sites, year, rng: [rng.random() for _ in range(10**9)], "rng over 1,000"),
        (lambda now, p, sites, year, rng: rng.random((10**6, 10**6)), "over 16,000,000 numbers"),
        (lambda now, p, sites, year, rng: np.zeros((5000, 5000)), "over 16,000,000 numbers"),
    ],
)
@pytest.mark.slow
def test_a_trace_past_a_limit_is_refused(step, limit):
    with pytest.raises(ge.InputError, match=limit):
        made(step)


def test_a_census_can_come_later():
    ge.register_model("own", start=lambda p, sites: {"pairs": sites.room}, step=branchless)
    for counts in (None, census([[1]])):
        with pytest.raises(ge.InputError, match="sites has no room"):
            ge.model("own", census=counts)
    assert paths(ge.model("own", census=COUNTS))[0, -1].tolist() == [303, 503, 903]


def test_the_two_ways_cannot_be_mixed():
    for given in (
        {},
        {"step": branchless},
        {"start": branchless, "step": branchless, "kernel": "a"},
    ):
        with pytest.raises(ge.InputError, match="either the functions start and step, or a kernel"):
            ge.register_model("own", **given)
