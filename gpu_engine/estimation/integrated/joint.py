"""The joint likelihood and its priors, for NumPyro. docs/estimation.md gives both in words."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist

from gpu_engine.estimation.integrated.data import ADULT, JUVENILE, YOUNG, IpmData

AGE_CLASSES = ("juvenile", "young", "adult")
YEAR_SD = dist.HalfNormal(0.5)
PAST_COHORT_SD = 0.5  # on the log scale, about what the first count would have produced
STARTING_SHARES = (0.15, 0.85)  # of young and older adults, give or take a factor of e
# Immigrants from outside, per pair a year: most likely under 1%, and seldom over 25%.
LOG_IMMIGRATION = dist.Normal(np.log(0.005), 2)
TINY = 1e-30


class Rates(NamedTuple):
    """Time is the last axis: the year, or the step that leaves it."""

    productivity: Any  # by site
    survival: Any  # by age class and site; the juveniles' is yearly, and by natal year
    movement: Any  # by age class, origin and destination, stayers included
    recruitment: Any  # by waiting age


def _year_effects(name: str, sd: Any, shape: tuple[int, ...]) -> Any:
    """They add up to 0, which spares the sampler a ridge between them and their mean."""
    scores = numpyro.sample(f"_{name}_scores", dist.ZeroSumNormal(1, shape[-1:]).expand(shape[:-1]))
    return sd[..., None] * scores


def _pad_years(x: Any, before: int, after: int, mode: str = "edge") -> Any:
    return jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(before, after)], mode)


def _rates(data: IpmData) -> Rates:
    sites, years = data.counts.shape
    mean = numpyro.sample("_log_productivity", dist.Normal(0, 1).expand([sites]))
    sd = numpyro.sample("productivity_sd", YEAR_SD.expand([sites]))
    productivity = jnp.exp(mean[:, None] + _year_effects("productivity", sd, (sites, years)))

    mean = numpyro.sample("_logit_survival", dist.Logistic(0, 1).expand([3, sites]))
    sd = numpyro.sample("survival_sd", YEAR_SD.expand([3]))
    cohorts = years - data.first_breeding  # later ones are never seen
    juveniles = _pad_years(
        _year_effects("juvenile", sd[:1], (sites, cohorts)), 0, years - cohorts, "constant"
    )
    older = _pad_years(
        _year_effects("older", sd[1:, None], (2, sites, years - 1)), 0, 1, "constant"
    )
    survival = jax.nn.sigmoid(mean[..., None] + jnp.concatenate([juveniles[None], older]))

    ages = data.waiting_ages
    recruitment = (
        numpyro.sample("recruitment", dist.Uniform().expand([ages])) if ages else jnp.zeros(0)
    )
    return Rates(productivity, survival, _movement(sites, years), recruitment)


def _movement(sites: int, years: int) -> Any:
    if sites == 1:
        return jnp.ones((3, 1, 1, years))
    mean = numpyro.sample("_logit_leaving", dist.Logistic(0, 1).expand([3, sites]))
    sd = numpyro.sample("leaving_sd", YEAR_SD.expand([3]))
    effects = _pad_years(
        _year_effects("leaving", sd[:, None], (3, sites, years - 1)), 0, 1, "constant"
    )
    leaving = jax.nn.sigmoid(mean[..., None] + effects)
    shares = jnp.ones((3, sites, 1))
    if sites > 2:
        shares = numpyro.sample(
            "_destinations", dist.Dirichlet(jnp.ones(sites - 1)).expand([3, sites])
        )
    same = np.eye(sites)
    routes = jnp.zeros((3, sites, sites)).at[:, *np.nonzero(1 - same)].set(shares.reshape(3, -1))
    return (routes - same)[..., None] * leaving[:, :, None] + same[..., None]


def _recruiting(rates: Rates, before: int) -> list[Any]:
    """Of birds that reach breeding age in a year, from `before` the first, the share that recruit
    at each age from then on."""
    years, waiting, shares = rates.survival.shape[-1], 1.0, []
    survival = _pad_years(rates.survival, before, len(rates.recruitment))
    for k, chance in enumerate([*rates.recruitment, 1.0]):
        shares.append(waiting * chance * jnp.ones_like(survival[0, :, : before + years]))
        if k < len(rates.recruitment):
            waiting *= (1 - chance) * survival[ADULT if k else YOUNG, :, k : k + before + years]
    return shares


def _resighting(data: IpmData) -> tuple[Any, Any]:
    """At the first chance after a release, and at later ones; by age class, site and year."""
    site, year = np.nonzero(data.resighted)
    effort = numpyro.sample("_logit_resighting", dist.Logistic(0, 1).expand([len(site)]))
    logits = jnp.zeros(data.counts.shape).at[site, year].set(effort)
    numpyro.deterministic("resighting", jax.nn.sigmoid(logits) * data.resighted)
    # Against an adult seen the year before. With spread recruitment, a chick's own terms would only
    # trade off against it, so recruits are seen as often as any adult that was missed.
    own = numpyro.sample(
        "resighting_offsets", dist.Normal(0, 1.5).expand([3 if data.waiting_ages else 5])
    )
    chicks = own[::-1][:2] if not data.waiting_ages else own[jnp.array([0, 0])]
    offsets = jnp.array([[chicks[0], own[1], 0], [chicks[1], own[2], own[0]]])
    first, later = jax.nn.sigmoid(logits + offsets[..., None, None]) * data.resighted
    return first, later


def _then(first: Any, second: Any, gap: int = 0) -> Any:
    """Multiplies matrices (..., from, to, year) by those of `gap` years later."""
    later = _pad_years(second[..., gap:], 0, min(gap, second.shape[-1]), "constant")
    return (first[..., :, :, None, :] * later[..., None, :, :, :]).sum(axis=-3)


def _strides(steps: Any) -> list[tuple[int, Any]]:
    """The steps over 1, 2, 4 ... years. They replace loops, at which XLA is slow."""
    strides = [(1, steps)]
    while 2 * (gap := strides[-1][0]) < steps.shape[-1]:
        strides.append((2 * gap, _then(strides[-1][1], strides[-1][1], gap)))
    return strides


def _accumulate(gains: Any, strides: list[tuple[int, Any]]) -> Any:
    """Solves total[t] = gains[t] + steps[t] total[t + 1], for gains by site and year."""
    total = gains[..., None, :]
    for gap, stride in strides:
        total += _then(stride, total, gap)
    return total


def _ringing(data: IpmData, rates: Rates) -> None:
    """Arrays are by age class, origin, present site, and the year of a release's first chance."""
    (sites, years), age = data.counts.shape, data.first_breeding
    step = rates.survival[:, :, None] * rates.movement
    reaching = _pad_years(rates.survival[JUVENILE] ** age, age, 0)[:, :years]
    arriving = _pad_years(rates.movement[JUVENILE], 1, data.waiting_ages)
    recruits = [
        (reaching * share)[:, None] * arriving[..., k : k + years]
        for k, share in enumerate(_recruiting(rates, 0))
    ]
    first, later = _resighting(data)
    present = jnp.concatenate([recruits[0][None], _pad_years(step[YOUNG:], 1, 0)[..., :years]])
    at_once = present * first[:, None]
    onward = jnp.stack([step[YOUNG], step[ADULT], step[ADULT]])
    # Birds join those yet to be seen a year after their first chance, or later as late recruits.
    joining = [late * (np.arange(3) == JUVENILE)[:, None, None, None] for late in recruits[1:]] or [
        0
    ]
    joining[0] += _then(present - at_once, onward)
    strides = _strides((1 - later[:, :, None]) * step[ADULT])
    eventually = _accumulate(later, strides)
    lag, age_class, origin, site, year = filled = np.nonzero(data.seen[1:])
    by_wait = (later[:, :, None] * np.eye(sites)[..., None])[None]
    for gap, stride in strides:
        if gap <= lag.max(initial=0):
            by_wait = jnp.concatenate([by_wait, _then(stride, by_wait[: lag.max() + 1 - gap], gap)])

    ever, afterwards = at_once.sum(axis=2), jnp.zeros(len(lag))
    for k, birds in enumerate(joining):
        ever += _then(birds, eventually, k + 1)[:, :, 0]
        waited = by_wait[
            np.maximum(lag - k, 0), age_class, :, site, np.minimum(year + k + 1, years - 1)
        ]
        afterwards += (birds[age_class, origin, :, year] * waited).sum(axis=1) * (lag >= k)
    soon = np.nonzero(data.seen[0])
    numpyro.factor("seen_at_once", data.seen[0][soon] @ jnp.log(at_once[soon] + TINY))
    numpyro.factor("seen_later", data.seen[1:][filled] @ jnp.log(afterwards + TINY))
    numpyro.deterministic("_expected_again", (data.released * ever).sum(axis=-1))
    never = data.released - data.seen.sum(axis=(0, 3))
    numpyro.factor("never_seen", (never * jnp.log(1 - ever + TINY)).sum())


def _log_normal(mean: Any, variance: Any) -> tuple[Any, Any]:
    """The centre and spread of the log of a continuous count with that mean and variance."""
    spread = jnp.log1p(variance / mean**2)
    return jnp.log(mean) - spread / 2, jnp.sqrt(spread)


def _older_adults(start: Any, joining: Any, joining_variance: Any, chances: Any) -> Any:
    """Survival leaves these little freedom, so it is their deviations that are sampled. The size of
    those is taken along the path that has none."""
    scores = numpyro.sample("_older_deviations", dist.Normal().expand(joining.shape))

    def path(luck: Any) -> Any:
        backwards = _pad_years((chances * luck).swapaxes(0, 1), 1, 0)[..., ::-1]
        entries = jnp.column_stack([start, joining * luck])
        return _accumulate(entries[:, ::-1], _strides(backwards))[:, 0, ::-1]

    expected = path(1)
    variance = joining_variance + (expected[:, None, :-1] * chances * (1 - chances)).sum(axis=0)
    centre, spread = _log_normal(1.0, variance / expected[:, 1:] ** 2)
    return path(jnp.exp(centre + spread * scores))


def _population(data: IpmData, rates: Rates) -> None:
    """The recruits, at the first possible age and later, are sampled as they stand. Their density
    comes last, once the pairs that bore them are known."""
    (sites, years), age, ages = data.counts.shape, data.first_breeding, data.waiting_ages
    first_count = np.array([row[~np.isnan(row)][0] + 0.5 for row in data.counts])
    start = numpyro.sample(
        "_log_start", dist.Normal(np.log(np.outer(STARTING_SHARES, first_count)), 1)
    )
    anything = dist.ImproperUniform(dist.constraints.real, (), (1 + bool(ages), sites, years - 1))
    log_recruits = numpyro.sample("_log_recruits", anything)
    young = numpyro.deterministic("_young", jnp.exp(jnp.column_stack([start[0], log_recruits[0]])))
    chances = (rates.survival[YOUNG:, :, None] * rates.movement[YOUNG:])[..., :-1]
    ageing = young[:, None, :-1] * chances[0]
    joining = ageing.sum(axis=0) + jnp.exp(log_recruits[1:]).sum(axis=0)
    older = _older_adults(
        jnp.exp(start[1]), joining, (ageing * (1 - chances[0])).sum(axis=0), chances[1]
    )
    pairs = numpyro.deterministic("pairs", young + older)
    counted = np.nonzero(~np.isnan(data.counts))
    numpyro.sample("counts", dist.Poisson(pairs[counted]), obs=data.counts[counted])

    per_pair = rates.productivity / 2 * rates.survival[JUVENILE] ** age
    past = age + ages - 1
    scores = (
        numpyro.sample("_past_cohorts", dist.Normal().expand([sites, past]))
        if past
        else jnp.zeros((sites, 0))
    )
    earlier = (pairs[:, 0] * per_pair.mean(axis=1))[:, None] * jnp.exp(PAST_COHORT_SD * scores)
    # By the year of reaching breeding age, from `ages` - 1 years before the first.
    reaching = jnp.concatenate([earlier, pairs * per_pair], axis=1)[:, : ages + years - 1]
    first, *later = (
        (reaching * share[:, 1:])[:, None, ages - k : ages - k + years - 1]
        * rates.movement[JUVENILE, ..., :-1]
        for k, share in enumerate(_recruiting(rates, ages))
    )
    recruits = jnp.stack([first, sum(later)] if later else [first])
    expected = recruits.sum(axis=1)
    if data.is_open:  # they join as first breeders
        rate = jnp.exp(numpyro.sample("_log_outside", LOG_IMMIGRATION.expand([sites])))
        numpyro.deterministic("outside_immigration", rate)
        expected = expected.at[0].add(rate[:, None] * pairs[:, :-1])
    numpyro.factor(
        "recruits", dist.Normal(*_log_normal(expected, expected)).log_prob(log_recruits).sum()
    )
    numpyro.deterministic("_reaching", reaching)
    numpyro.deterministic(
        "flows", jnp.stack([recruits.sum(axis=0), ageing, older[:, None, :-1] * chances[1]])
    )


def joint_model(data: IpmData) -> None:
    rates = _rates(data)
    for name in ("productivity", "survival", "movement"):
        numpyro.deterministic(f"yearly_{name}", getattr(rates, name))
    _population(data, rates)
    _ringing(data, rates)
    if (watched := np.nonzero(data.monitored))[0].size:
        expected = data.monitored[watched] * rates.productivity[watched]
        numpyro.sample("fledglings", dist.Poisson(expected), obs=data.fledglings[watched])
