"""Random numbers, elementary functions and samplers, with one body for every kernel back end."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats

from gpu_engine.engine.backends.compilers import supported_simd
from gpu_engine.engine.backends.layout import HISTOGRAM_BINS, HISTOGRAM_EDGES
from tests.support import on, on_kernels, probe, run_probe

SOURCE = Path(__file__).with_name("probe.cu").read_text()
PROBE = probe(SOURCE, ["what", "a", "b"])
WHAT = re.findall(r"\w+", re.search(r"enum What \{(.*?)\}", SOURCE, re.DOTALL)[1])
DRAWS = [2**21, pytest.param(2**26, marks=pytest.mark.verification)]
SIGNIFICANCE = 1e-5  # several hundred checks share the suite


def evaluate(backend, what, given, count=None, **settings):
    table = [[WHAT.index(what), 0, 0]]
    return run_probe(backend, PROBE, table, 1, count or len(given), given, **settings)[0, 0]


def draw(backend, what, count, a=0, b=0):
    return run_probe(backend, PROBE, [[WHAT.index(what), a, b]], count // 256, 256).ravel()


def halves(words):
    return [half for word in words for half in divmod(int(word), 2**16)]


def block(backend, what, words, **settings):
    high, low = (
        evaluate(backend, what, halves(words), 8, **settings).astype(np.int64).reshape(4, 2).T
    )
    return list(high << 16 | low)


# Threefry-4x32-13 as published with Random123: counter and key, then the block.
KNOWN_ANSWERS = {
    "00000000 " * 8: "531c7e4f 39491ee5 2c855a92 3d6abf9a",
    "ffffffff " * 8: "c4189358 1c9cc83a d5881c67 6a0a89e0",
    "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0 082efa98 ec4e6c89": (
        "4aa71d8f 734738c2 431fc6a8 ae6debf1"
    ),
}


@on_kernels
def test_threefry_gives_the_known_answers(backend):
    for given, expected in KNOWN_ANSWERS.items():
        words = [int(word, 16) for word in given.split()]
        assert " ".join(f"{word:08x}" for word in block(backend, "THREEFRY", words)) == expected


@on_kernels
def test_a_sequence_is_sfc32(backend):
    a, b, c, counter = start = 0x243F6A88, 0x85A308D3, 0x13198A2E, 0xFFFFFFF0
    words = []
    for step in range(1004):
        words.append((a + b + counter + step) % 2**32)
        a, b, c = b ^ b >> 9, 9 * c % 2**32, ((c << 21 | c >> 11) + words[-1]) % 2**32
    high, low = evaluate(backend, "SEQUENCE", halves([*start, 1000]), 8).astype(int).reshape(4, 2).T
    assert list(high << 16 | low) == words[1000:]


@on_kernels
def test_every_bit_of_an_address_reaches_the_generator(backend):
    year, site, purpose, index = 10_000, 2_047, 255, 2**24 - 1
    seed, replicate = 0xFEDCBA9876543210, 0xAB_CDEF0123
    addressed = block(
        backend, "ADDRESS", [year, site, purpose, index], seed=seed, first_replicate=replicate
    )
    counter = [0xCDEF0123, 0xAB, year << 16 | site, purpose << 24 | index]
    assert addressed == block(backend, "THREEFRY", [*counter, 0x76543210, 0xFEDCBA98, 0, 0])


BOTH_SIGNS = np.concatenate([np.geomspace(1e-9, 39, 1000), -np.geomspace(1e-9, 39, 1000)])
FUNCTIONS = [
    ("EXP", np.exp, 2 * BOTH_SIGNS, 3e-7),
    ("EXPM1", np.expm1, 2 * BOTH_SIGNS, 5e-7),
    ("LOG", np.log, np.append(np.geomspace(1e-37, 1e37, 999), np.linspace(0.5, 2, 999)), 4e-7),
    ("LOG1P", np.log1p, -np.geomspace(1e-9, 0.5, 2000), 4e-7),
    ("LOGISTIC", special.expit, BOTH_SIGNS / 10, 5e-7),
    ("LOGISTIC", special.expit, BOTH_SIGNS, 3e-6),
    ("FLOOR", np.floor, np.append(BOTH_SIGNS, BOTH_SIGNS * 1e9), 0),
]


def check_functions(backend):
    for what, function, x, tolerance in FUNCTIONS:
        exact = function(x.astype(np.float32).astype(float))
        np.testing.assert_allclose(evaluate(backend, what, x), exact, rtol=tolerance, err_msg=what)


@on_kernels
def test_elementary_functions_are_accurate(backend):
    check_functions(backend)


@pytest.mark.slow
@pytest.mark.parametrize("simd", supported_simd()[1:])
def test_narrower_simd_is_accurate_too(simd, monkeypatch):
    monkeypatch.setenv("COLONY_SIMD", simd)
    check_functions("cpu")
    assert_follows(draw("cpu", "BINOMIAL", 2**19, 1e6, 0.3), stats.binom(10**6, 0.3))


@on_kernels
def test_histogram_bins_are_within_half_a_percent(backend):
    values = np.unique(np.geomspace(1, 2**35, 2000).astype(np.float32).round()).astype(float)
    bins = evaluate(backend, "BIN", np.append(values, 0)).astype(int)
    assert bins[-1] == 0 and bins[-2] == HISTOGRAM_BINS - 1
    np.testing.assert_array_equal(bins[:-1], np.searchsorted(HISTOGRAM_EDGES, values, "right") - 1)
    np.testing.assert_allclose(
        ((HISTOGRAM_EDGES[:-1] + HISTOGRAM_EDGES[1:] - 1) / 2)[bins[:-1]], values, rtol=0.004
    )


@on_kernels
def test_the_normal_quantile_is_accurate_to_the_last_word(backend):
    steps = np.append(0, np.geomspace(1, 2**31 - 1, 1000)).astype(np.int64)
    expected = stats.norm.isf((steps + 0.5) / 2**32)
    for sign_bit, sign in ((0, 1), (1, -1)):
        quantiles = evaluate(backend, "QUANTILE", halves(2 * steps + sign_bit), len(steps))
        np.testing.assert_allclose(quantiles, sign * expected, rtol=2e-6, atol=3e-7)


@on_kernels
def test_the_short_normal_is_accurate_to_its_last_step(backend):
    steps = np.append(0, np.geomspace(1, 2**23 - 1, 1000)).astype(np.int64)
    expected = stats.norm.ppf((steps + 0.5) / 2**24)
    for words, sign in ((steps << 8, 1), (2**32 - 1 - (steps << 8), -1)):
        quantiles = evaluate(backend, "SHORT_QUANTILE", halves(words), len(steps))
        np.testing.assert_allclose(quantiles, sign * expected, rtol=2e-6, atol=3e-7)


@on_kernels
def test_a_pair_of_normals_is_accurate(backend):
    for_radius = np.append(0, np.geomspace(1, 2**31, 499)).astype(np.int64)
    for_angle = np.linspace(0, 2**32 - 1, 500).astype(np.int64)
    radius = np.sqrt(-2 * np.log((for_radius // 2 + 0.5) / 2**31)) * (-1) ** for_radius
    expected = radius * np.exp(1j * np.pi * for_angle.astype(np.int32) / 2**32)
    found = evaluate(backend, "PAIR_AT", halves(np.c_[for_radius, for_angle].ravel()), 1000)
    assert (abs(found[::2] + 1j * found[1::2] - expected) < 5e-7 * abs(radius)).all()


@pytest.mark.parametrize("count", DRAWS)
def test_pairs_along_a_sequence_are_independent_normals(count):
    sample = draw("cpu", "PAIRS", count).reshape(-1, 256)
    assert_follows(sample.ravel(), stats.norm())
    assert_follows(sample[:, :4].ravel(), stats.norm())  # the first words, with no warming up
    for size in (2, 4, 256):  # within a pair, between neighbours, and along the whole
        groups = sample.reshape(-1, size)
        assert_follows(groups.sum(axis=1), stats.norm(0, np.sqrt(size)))
        assert_follows((groups**2).sum(axis=1), stats.chi2(size))


def assert_follows(sample, distribution):
    """Chi-square over the body, each far tail on its own, and the mean and variance."""
    n = len(sample)
    mean, variance, excess_kurtosis = distribution.stats("mvk")
    tails = np.geomspace(10 / n, 0.02, 8)
    cuts = distribution.ppf(np.concatenate([tails, np.linspace(0.03, 0.97, 95), 1 - tails]))
    cuts = np.unique(np.append(cuts, cuts.min() - 1))
    chances = np.diff([0, *distribution.cdf(cuts), 1])
    observed = np.bincount(np.searchsorted(cuts, sample), minlength=len(chances))
    for count, chance in zip(observed, chances, strict=True):
        assert min(stats.binom.cdf(count, n, chance), stats.binom.sf(count - 1, n, chance)) > 1e-8
    for end in (0, -1):
        assert stats.binomtest(observed[end], n, chances[end]).pvalue > SIGNIFICANCE
    common = n * chances >= 5
    if common.sum() > 1:
        chi_square = ((observed - n * chances)[common] ** 2 / (n * chances[common])).sum()
        assert stats.chi2.sf(chi_square, common.sum() - 1) > SIGNIFICANCE
    if n * variance > 100:
        limit = stats.norm.isf(SIGNIFICANCE / 2)
        assert abs(sample.mean() - mean) < limit * np.sqrt(variance / n)
        spread = np.mean((sample - mean) ** 2) / variance
        assert abs(spread - 1) <= limit * np.sqrt((excess_kurtosis + 2) / n) + 1e-12


@on("cpu", "device")
@pytest.mark.parametrize("draws", DRAWS)
def test_normal(backend, draws):
    assert_follows(draw(backend, "NORMAL", draws), stats.norm())


@on("cpu", "device")
@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize("mean", [1e-7, 1e-4, 0.3, 4, 9.99, 10, 13.7, 80, 1234.5, 1e5, 3e6, 1.6e7])
def test_poisson(backend, draws, mean):
    assert_follows(draw(backend, "POISSON", draws, mean), stats.poisson(np.float32(mean).item()))


BINOMIALS = [
    *[(1, p) for p in (1e-7, 0.5, 0.9)],
    *[(19, 0.5), (20, 0.5), (21, 0.52), (37, 0.026), (37, 0.9), (100, 0.1), (1000, 0.84)],
    *[(10**6, p) for p in (1e-7, 9.9e-6, 1.1e-5, 0.3, 0.999999)],
    *[(2**24, p) for p in (1e-7, 1e-6, 0.01, 0.5, 0.97)],
]


@on("cpu", "device")
@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize(("trials", "p"), BINOMIALS)
def test_binomial(backend, draws, trials, p):
    sample = draw(backend, "BINOMIAL", draws, trials, p)
    assert_follows(sample, stats.binom(trials, np.float32(p).item()))


@on("cpu", "device")
@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize("shape", [0.2, 0.5, 0.999, 1, 1.4, 3.4, 40, 12_345, 1e6])
def test_gamma(backend, draws, shape):
    assert_follows(draw(backend, "GAMMA", draws, shape), stats.gamma(shape))


# Floats near 1 are too far apart for this check, so the next test has the shapes that lie there.
BETAS = [(0.25, 1), (0.4, 30), (1, 1), (2, 5), (17.1, 2.9), (0.6, 2e4), (12, 3e4), (2e4, 5e4)]


@on("cpu", "device")
@pytest.mark.parametrize("draws", DRAWS)
@pytest.mark.parametrize(("a", "b"), BETAS)
def test_beta(backend, draws, a, b):
    assert_follows(draw(backend, "BETA", draws, a, b), stats.beta(a, b))


@on("cpu", "device")
@pytest.mark.parametrize(
    ("a", "b"), [(0.5, 0.5), (3.8, 0.25), (0.01, 0.03), (1e-6, 3e-6), (3e4, 12)]
)
def test_a_beta_that_piles_up_at_its_ends(backend, a, b):
    sample = np.sort(draw(backend, "BETA", 2**21, a, b))
    cuts = np.append(
        special.expit(np.arange(-11.0, 12)), stats.beta.ppf(np.arange(1, 40) / 40, a, b)
    )
    cuts = (np.floor(np.minimum(cuts, 1 - 2**-20) * 2**24) + 0.5) / 2**24  # between two floats
    for count, chance in zip(
        np.searchsorted(sample, cuts), stats.beta.cdf(cuts, a, b), strict=True
    ):
        assert stats.binomtest(count, len(sample), chance).pvalue > SIGNIFICANCE


@on_kernels
def test_beta_and_gamma_quantiles(backend):
    """Each is within 0.001 of the right chance, or as near as a float can be."""
    scores = np.linspace(-5, 5, 1001)
    cases = [
        ("BETA_AT", a, b, stats.beta(a, b))
        for a, b in [*BETAS, (0.1, 0.2), (3.8, 0.25), (1e6, 1e6)]
    ]
    cases += [("GAMMA_AT", a, 0, stats.gamma(a)) for a in (0.2, 1, 3.4, 40, 12_345, 1e6)]
    for what, a, b, distribution in cases:
        found = run_probe(backend, PROBE, [[WHAT.index(what), a, b]], 1, len(scores), scores)[0, 0]
        chances = special.ndtr(scores)
        assert (distribution.cdf(found * (1 - 2e-7)) < chances + 1e-3).all(), (a, b)
        assert (distribution.cdf(found * (1 + 2e-7)) > chances - 1e-3).all(), (a, b)
        mean = np.average(found, weights=stats.norm.pdf(scores))
        assert abs(mean - distribution.mean()) < 1e-3 * distribution.std(), (a, b)


@on("cpu", "device")
def test_tabulated_draws_follow_their_distributions(backend):
    for mean in (0.01, 4, 9, 80):
        assert_follows(draw(backend, "TABULATED_POISSON", 2**21, mean), stats.poisson(mean))
    for trials, p in ((37, 0.026), (2, 0.4), (37, 0.95), (500, 0.3)):
        assert_follows(
            draw(backend, "TABULATED_BINOMIAL", 2**21, trials, p), stats.binom(trials, p)
        )


@on("cpu", "device")
@pytest.mark.parametrize("trials", [0, 7, 300, 5_000_000])
def test_multinomial(backend, trials):
    chances = np.array([1e-7, 0.5, 0, 0.25, 0.125, 2**-10, 0.125 - 2**-10 - 1e-7])
    weights = np.column_stack([chances, np.cumsum(chances[::-1])[::-1]])
    table = [[WHAT.index("MULTINOMIAL"), trials, 0]]
    counts = run_probe(backend, PROBE, table, 2**19, len(chances), weights)[0]
    assert (counts.sum(axis=1) == trials).all() and not counts[:, 2].any()
    # Any sum of categories is binomial, which tests their covariances too.
    for group in ([0], [1], [3], [5], [6], [1, 4], [3, 5, 6]) if trials else ():
        assert_follows(counts[:, group].sum(axis=1), stats.binom(trials, chances[group].sum()))


@on_kernels
def test_inversion_is_right_far_into_the_tail(backend):
    cases = [("POISSON_AT", mean, 0, stats.poisson(mean)) for mean in (1e-4, 0.3, 4, 9.9)]
    for trials, p in ((3, 1e-3), (19, 0.5), (37, 0.026), (2**24, 1e-7)):
        cases.append(("BINOMIAL_AT", trials, p, stats.binom(trials, p)))
    for what, a, b, distribution in cases:
        counts = np.flatnonzero(distribution.sf(np.arange(60)) > 1e-9)
        # Just above and just below the chance of exceeding each count, by a uniform's step.
        u = np.outer([1.002, 0.998], distribution.sf(counts)) + np.c_[[2**-31, -(2**-31)]]
        tried = u < np.minimum(1, [distribution.sf(counts - 1), np.ones(len(counts))])
        tried &= u > distribution.sf(counts + 1)
        drawn = run_probe(backend, PROBE, [[WHAT.index(what), a, b]], 1, tried.sum(), u[tried])
        np.testing.assert_array_equal(drawn[0, 0], np.array([counts, counts + 1])[tried], what)


@on("emulated")
def test_samplers_on_the_emulated_device(backend):
    assert_follows(draw(backend, "NORMAL", 2**16), stats.norm())
    assert_follows(draw(backend, "GAMMA", 2**16, 0.7), stats.gamma(0.7))
    assert_follows(draw(backend, "BETA", 2**16, 0.7, 4), stats.beta(0.7, 4))
    for mean in (4, 1e6):
        assert_follows(draw(backend, "POISSON", 2**16, mean), stats.poisson(mean))
    for trials, p in ((37, 0.026), (10**6, 0.75)):
        assert_follows(draw(backend, "BINOMIAL", 2**16, trials, p), stats.binom(trials, p))


@on_kernels
def test_certain_outcomes(backend):
    for prefix in ("", "TABULATED_"):
        assert not draw(backend, f"{prefix}POISSON", 2**13, 0).any()
        for trials, p, certain in ((0, 0.4, 0), (0, 1, 0), (50, 0, 0), (2**24, 1, 2**24)):
            assert (draw(backend, f"{prefix}BINOMIAL", 2**13, trials, p) == certain).all()


def test_rounding_at_random_is_unbiased_at_large_counts():
    assert_follows(draw("cpu", "ROUNDING", 2**20, 4_000_000.25), stats.bernoulli(0.25, 4_000_000))
    assert (draw("cpu", "ROUNDING", 2**16, 2**23 + 1) == 2**23 + 1).all()


def test_the_check_rejects_a_normal_approximation():
    sample = np.random.default_rng(1).normal(1000, np.sqrt(1000), 2**21).round()
    with pytest.raises(AssertionError):
        assert_follows(sample, stats.poisson(1000))
