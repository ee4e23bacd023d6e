"""A model gives what its plain NumPy loop gives, or says why not."""

import itertools
import math
import numbers
import random
import warnings
from collections import deque
from functools import cache, cached_property
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.interpolate import interp1d

import gpu_engine as ge
from tests.support import SLOW_CPU, census, on
from tests.tracing.support import from_counts, made, paths, plain_loop

YEARS = 12
CEILING, SHARES = 2000, np.array([1.0, 1.0, 1.0])


def limit():
    return CEILING


def at_the_ceiling(now, p, sites, year, rng):
    return {"pairs": 0 * now.pairs + limit() * SHARES}


def test_what_is_changed_after_a_run_is_used(monkeypatch):
    model = made(at_the_ceiling)
    assert paths(model)[0, -1, 0] == 2000
    for name, value, pairs in [
        ("CEILING", 5000, 5000),
        ("SHARES", SHARES / 2, 2500),
        ("limit", lambda: 30, 15),
    ]:
        monkeypatch.setitem(globals(), name, value)
        assert paths(model)[0, -1, 0] == paths(ge.model("own"))[0, -1, 0] == pairs
    SHARES[0] = 2
    assert paths(model)[0, -1, 0] == 60


@pytest.mark.parametrize("source", ["file", "interpolator"])
def test_a_scan_is_not_extended_with_other_data(tmp_path, source):
    (path := tmp_path / "size.txt").write_text("1000")
    curve = interp1d([0, 1], [1000, 1000])

    def step(now, p, sites, year, rng):
        size = np.loadtxt(path) if source == "file" else float(curve(0.5))
        return {"pairs": 0 * now.pairs + size + p.r}

    def scan(values, **how):
        store = tmp_path / "a.zarr"
        return ge.scan(
            made(step, r=0.0), {"r": values}, 2, 1, backend="reference", store=store, **how
        )

    scan([0])
    assert scan([0, 1], extend=True).mean_final_total.values.tolist() == [3000, 3003]
    path.write_text("31")
    curve._y[:] = curve.y[:] = 31
    for attempt in (lambda: scan([0, 1, 2], extend=True), lambda: ge.replay(tmp_path / "a.zarr")):
        with pytest.raises(ge.InputError, match="other data that it reads"):
            attempt()


def test_code_that_is_only_written_differently_has_the_same_hash(tmp_path):
    """As another version of Python compiles it differently."""

    def longer(now, p, sites, year, rng):
        growth = 1.5
        return {"pairs": now.pairs * growth}

    first = made(lambda now, p, sites, year, rng: {"pairs": now.pairs * 1.5})
    run = ge.simulate(first, 2, 2, backend="reference", store=tmp_path / "a.zarr")
    made(longer)
    assert ge.replay(tmp_path / "a.zarr").mean_pairs.equals(run.mean_pairs)


# Each makes a function that gives a year's growth. Those marked by no word must not be refused.
def closure(x):
    return lambda n: x


def settings(x):
    own = SimpleNamespace(rates={"growth": [x, 1]})
    return lambda n: own.rates["growth"][0]


def lazily(x):
    class Sea:
        table = None

        @cached_property
        def growth(self):
            return x

        def now(self, n):
            if self.table is None:
                self.table = np.array([self.growth])
            return self.table[0]

    return Sea().now


def remembered(x):
    known = {}
    return lambda n: known.setdefault("growth", cache(lambda: x)())


def by_kind(x):
    return lambda n: x if isinstance(n, np.ndarray) and hasattr(n, "__len__") else 1


def by_kind_in_a_method(x):
    class Sea:
        def growth(self, n):
            return x if isinstance(n.sum(), numbers.Real) and isinstance(n, np.ndarray) else 1

    sea = Sea()
    return lambda n: sea.growth(n)


def by_type(x):
    return lambda n: x if type(n) is np.ndarray and not hasattr(n.sum(), "__len__") else 1


def stepped(x):
    return lambda n: np.interp(n, [0, 200, 200, 900], [x, x, 0.9, 0.8])


def shrinking(x):
    class Sea:
        def __init__(self):
            self.K = x

        def growth(self, n):
            self.K *= 0.9
            return self.K

    return Sea().growth


def counted_in_a_class(x):
    class Sea:
        calls = 0

        def growth(self):
            Sea.calls += 1
            return x if Sea.calls < 9 else 0.5

    return lambda n: Sea().growth()


def counted(x):
    calls = 0

    def growth(n):
        nonlocal calls
        calls += 1
        return x if calls < 9 else 0.5

    return growth


def only_at_first(x):
    flags = {"first": True}

    def growth(n):
        found, flags["first"] = (x if flags["first"] else 1), False
        return found

    return growth


def popped(x):
    series = [0.5] * 40 + [x] * 5
    return lambda n: series.pop()


def lagged(x):
    lags = deque([100.0] * 3, 3)

    def growth(n):
        lags.append(n)
        return np.where(lags[0] > 150, 0.9, x)

    return growth


def cycled(x):
    seasons = itertools.cycle([x, x, x, x, 0.5])
    return lambda n: next(seasons)


def generated(x):
    seasons = (x if k < 7 else 0.5 for k in range(99))
    return lambda n: next(seasons)


def guarded(x):
    def growth(n):
        try:
            return x * math.exp(-n.sum() / 1e4)
        except Exception:
            return 0.5

    return growth


def drawing(draw):
    def make(x):
        class Sea:
            def growth(self, n):
                return 0.5 if draw() < 1e-3 else x  # so two traces would hardly ever differ

        sea = Sea()
        return lambda n: sea.growth(n)

    return make


FROZEN, SEEDED, TABLE = stats.uniform(), np.random.default_rng(1), pd.DataFrame({"x": [0.5, 1]})
REFUSED = {
    shrinking: "`self.K`",
    counted_in_a_class: "`Sea.calls`",
    counted: "`calls`",
    only_at_first: r"`flags\['first'\]`",
    popped: "`series`",
    lagged: "`lags",
    cycled: "`seasons`",
    generated: "`seasons",
    guarded: "An `except` hides this mistake.*np.exp",
    **{
        drawing(draw): "`rng`"
        for draw in (
            lambda: stats.uniform(0, 1).rvs(),
            lambda: FROZEN.rvs(),
            lambda: TABLE.sample()["x"].item(),
            lambda: np.random.rand(),  # noqa: NPY002
            lambda: np.random.default_rng().random(),
            lambda: SEEDED.random(),
            lambda: random.random(),
        )
    },
}
PLAIN = [closure, settings, lazily, remembered, by_kind, by_kind_in_a_method, by_type, stepped]


def step_of(makers, values):
    parts = [make(x) for make, x in zip(makers, values, strict=True)]

    def step(now, p, sites, year, rng):
        return {"pairs": now.pairs * math.prod(part(now.pairs) for part in parts)}

    return step


@pytest.mark.parametrize("make", REFUSED, ids=lambda make: make.__name__)
def test_outside_memory_and_randomness_are_refused_by_name(make):
    with pytest.raises(ge.InputError, match=rf"(?s)test_outside\.py, line \d+: .*{REFUSED[make]}"):
        made(step_of([make], [1.1]))


def test_each_model_equals_its_plain_loop_or_is_refused():
    rng, every = np.random.default_rng(1), [*PLAIN * 5, *REFUSED]
    for _ in range(60):
        makers = [every[k] for k in rng.choice(len(every), 3)]
        values = rng.uniform(0.95, 1.1, 3).tolist()
        try:
            model = made(step_of(makers, values))
        except ge.InputError:
            assert REFUSED.keys() & makers
            continue
        assert REFUSED.keys().isdisjoint(makers)
        (plain,) = plain_loop(from_counts, step_of(makers, values), model, 1, YEARS)
        np.testing.assert_array_equal(paths(model, years=YEARS)[0, -1], np.rint(plain.pairs))


@pytest.mark.parametrize("index", [range(3), [0, 2, 5]])
@pytest.mark.parametrize("look", [lambda x, year: x.get(year, 1), lambda x, year: year in x.index])
def test_pandas_does_not_miss_the_year_in_silence(look, index):
    food = pd.Series([0.9, 0.8, 0.7], index)
    with pytest.raises(ge.InputError, match="cannot look"):
        made(lambda now, p, sites, year, rng: {"pairs": now.pairs * look(food, year)})


def test_a_random_start_is_refused():
    def start(p, sites):
        return {"pairs": sites.pairs + (FROZEN.rvs() < 1e-3)}

    with pytest.raises(ge.InputError, match="`rng`"):
        made(at_the_ceiling, start)


def with_adults(p, sites):
    return {"pairs": sites.pairs, "adults": 2.0 * sites.pairs}


CULL = {"cull": {"remove_birds": 100}}


@pytest.mark.parametrize(
    "states",
    [
        lambda now, new: (new / 2, new),
        lambda now, new: (new / 2, np.round(new)),
        lambda now, new: (now.adults / 2, new),
        lambda now, new: (new / (2 + now.pairs / 1e5), new),
        lambda now, new: (new / 2 * np.exp(-now.pairs / 1e5), new),
    ],
)
def test_deaths_are_not_forgotten_by_pairs_that_follow_another_state(states):
    def step(now, p, sites, year, rng):
        pairs, adults = states(now, 0.9 * now.adults + 0.2 * now.pairs)
        return {"pairs": pairs, "adults": adults}

    made(step, with_adults)
    with pytest.raises(ge.InputError, match="worked out from the state 'adults'"):
        made(step, with_adults, scenarios=CULL)


def test_a_pool_of_young_birds_and_no_parameters_allow_a_cull():
    def step(now, p, sites, year, rng):
        return {"pairs": now.pairs + now.adults / 100, "adults": 0.99 * now.adults}

    model = made(step, with_adults, scenarios=CULL)
    assert paths(model, years=1)[0, 1].sum() - paths(model.replace(cull=1), years=1)[
        0, 1
    ].sum() == pytest.approx(50, abs=3)


@on(SLOW_CPU, "emulated")
def test_an_overflow_is_a_fault_at_its_line(backend):
    def step(now, p, sites, year, rng):
        share = p.k**10 / (p.k**10 + now.pairs**10)
        return {"pairs": 2 * now.pairs * share}

    model = made(step, counts=census([[7000]]), k=7000.0)
    with pytest.warns(RuntimeWarning, match=r"(?s)passed 3e38.*share = p.k\*\*10"):
        paths(model, backend)
    with warnings.catch_warnings(action="error"):
        assert paths(model.replace(k=70, start_scale=0.01), backend)[0, -1] == 70


def test_too_many_trials_are_named():
    def step(now, p, sites, year, rng):
        return {"pairs": 0 * now.pairs + rng.binomial(p.fish, 1e-4)}

    with pytest.warns(RuntimeWarning, match=r"(?s)trials .* over 16,777,216.*rng.binomial") as said:
        paths(made(step, fish=4e7))
    assert len(said) == 1


def test_a_variable_that_a_built_in_model_cannot_use_is_named():
    with pytest.warns(UserWarning, match="tern does not use food of the census"):
        ge.model("tern", census=census([[5], [6]]).assign(food=("site", [1, 2])))
