"""The tern model as a careful JAX user would write it: jit over vmap over scan, on one thread.

It uses float32, cache-sized batches, two random words a site-year, and tables in place of JAX's
slow count samplers. It keeps fewer summaries than the engine does.
"""

import os
from types import SimpleNamespace

from gpu_engine.models.model import spec_of

os.environ["PJRT_NPROC"] = "1"  # the benchmark starts a process for each thread
os.environ["JAX_PLATFORMS"] = "cpu"

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import sigmoid
from scipy import stats

BATCH = 1024  # the quickest of 64, 256 and 1,024
LEVELS = (np.arange(2**16) + 0.5) / 2**16
_compiled = {}


def ratio(a, b):
    return jnp.where(b > 0, a / jnp.where(b > 0, b, 1), 0)


def build(model, years):
    p = SimpleNamespace(**model.parameters)
    site = SimpleNamespace(
        **{k: jnp.asarray(x, jnp.float32) for k, x in spec_of(model).setup.inputs.items()}
    )
    q, bulk = site.quality, p.large_founding_probability
    founding = np.where(
        bulk > LEVELS,
        stats.poisson.ppf(LEVELS / bulk, p.large_settlers_mean),
        stats.poisson.ppf((LEVELS - bulk) / (1 - bulk), p.settlers_mean),
    )
    sizes = jnp.asarray(
        [founding, stats.binom.ppf(LEVELS, p.leaver_trials, p.leaver_probability)], jnp.float32
    )
    juvenile_survival = sigmoid(p.juvenile_survival_intercept + p.juvenile_survival_quality * q)

    def cohort_of(pairs):
        logit = p.productivity_intercept + p.productivity_quality * q + p.productivity_size * pairs
        return p.productivity_max * p.female_share * sigmoid(logit) * pairs

    def year(state, key):
        pairs, (cohort, *younger), abandoning = state
        first, second = jax.random.bits(key, (2, len(q)))
        event, noise = (((word >> 9) + 0.5) * 2.0**-23 for word in (first, second))
        rounding = ((first & 255) * 256 + (second & 255) + 0.5) * 2.0**-16
        share, occupied = ratio(pairs, pairs.sum()), pairs > 0
        survival = sigmoid(
            p.adult_survival_intercept
            + p.adult_survival_quality * q
            + p.adult_survival_share * share
        )
        fidelity = sigmoid(
            p.adult_fidelity_intercept
            + p.adult_fidelity_quality * q
            + p.adult_fidelity_share * share
        )
        chance = jnp.where(occupied, site.abandonment, site.colonisation)
        happens = (event < chance) & ~(occupied & abandoning)
        level = (jnp.minimum(ratio(event, chance), 0.99999) * 2**16).astype(int)
        size = sizes[occupied.astype(int), level] * happens
        abandoning = occupied & (abandoning | happens)
        is_open = (occupied | (site.persistent > 0)) & ~abandoning

        recruits = cohort * jnp.minimum(1, p.juvenile_scale * survival**2 * juvenile_survival)
        homing = fidelity * sigmoid(
            p.juvenile_fidelity_intercept + p.juvenile_fidelity_size * pairs
        )
        staying = jnp.maximum(0, survival * fidelity * pairs - size) + homing * recruits * is_open
        emigrants, settlers = survival * pairs + recruits - staying, size * ~occupied
        settling = jnp.minimum(settlers.sum(), emigrants.sum())
        settlers *= ratio(settling, settlers.sum())
        emigrants *= 1 - ratio(settling, emigrants.sum())

        appeal = sigmoid(p.pull_intercept + p.pull_quality * q + p.pull_share * share)
        luck = p.pull_noise_mean + p.pull_noise_sd * 2**0.5 * jax.lax.erf_inv(2 * noise - 1)
        weight = jnp.maximum(0, (1 - p.pull_randomness) * appeal + p.pull_randomness * luck)
        pull = weight * (site.distances @ pairs) * is_open
        elsewhere = pull.sum() - pull
        flow = ratio(emigrants, elsewhere)
        arrivals = settlers + pull * (flow.sum() - flow) + emigrants * (elsewhere <= 0)
        after = jnp.floor(staying + arrivals + rounding)
        return (after, (*younger, cohort_of(pairs) * is_open), abandoning), after

    def replicate(key):
        start = site.counts[:, 0]
        state = start, (cohort_of(start),) * 3, jnp.zeros(len(q), bool)
        return jax.lax.scan(year, state, jax.random.split(key, years))[1]

    @jax.jit
    def batch(number):
        pairs = jax.vmap(replicate, out_axes=1)(
            jax.random.split(jax.random.key(number, impl="rbg"), BATCH)
        )
        return (
            pairs[-1].sum(axis=1),
            pairs.sum(axis=1),
            (pairs**2).sum(axis=1),
            (pairs > 0).sum(axis=1),
        )

    return batch


def final_totals(model, replicates, years):
    if years not in _compiled:
        _compiled[years] = build(model, years)
    batches = jax.block_until_ready([_compiled[years](k) for k in range(replicates // BATCH)])
    return np.concatenate([finals for finals, *_ in batches])
