"""The tern model as a careful Numba user would write it, to time the kernels against.

It uses fastmath, prange and float32, skips empty sites, allocates nothing per replicate, and has
an inline generator with ziggurat normals. It keeps fewer summaries than the engine does.
"""

from math import exp

import numpy as np
from fast_random import binomial, compiled, inline, normal, poisson, uniform
from numba import float32 as f32
from numba import njit
from numba_ensemble import tally

from gpu_engine.models.model import spec_of

ONE, ZERO = f32(1), f32(0)


@inline
def logistic(x):
    return ONE / (ONE + exp(-x))


@compiled
def replicate(p, sites, state, scratch, tallies, totals):
    quality, colonisation, abandonment, persistent, distances, start = sites
    rows, cohorts, cohort_survival, abandoning, active = scratch
    pairs, staying, emigrants, pull = rows[0], rows[1], rows[2], rows[3]
    remoteness, settlers = rows[4], rows[5]
    count = len(quality)
    for i in range(count):
        q, n = quality[i], start[i]
        pairs[i], abandoning[i] = n, False
        rate = logistic(
            p.productivity_intercept + p.productivity_quality * q + p.productivity_size * n
        )
        cohorts[:, i] = p.productivity_max * rate * n * p.female_share
        cohort_survival[:, i] = logistic(
            p.juvenile_survival_intercept + p.juvenile_survival_quality * q + p.juvenile_density * n
        )
    total = pairs.sum()

    for year in range(len(totals)):
        slot = year % 3
        inverse_total = ONE / max(total, ONE)
        remoteness[:] = 0
        for j in range(count):
            n = pairs[j]
            if n > 0:
                for i in range(count):
                    remoteness[i] += distances[j, i] * n

        actives = 0
        all_emigrants = all_settlers = all_pull = ZERO
        for i in range(count):
            n, q, cohort = pairs[i], quality[i], cohorts[slot, i]
            founders, starts = ZERO, False
            if n == 0:
                abandoning[i] = False
                if colonisation[i] > 0:
                    event = uniform(state)
                    if event < colonisation[i]:
                        large = event < colonisation[i] * p.large_founding_probability
                        founders = f32(
                            poisson(state, p.large_settlers_mean if large else p.settlers_mean)
                        )
                if cohort == 0 and founders == 0 and not persistent[i]:
                    continue
            elif abandonment[i] > 0 and not abandoning[i]:
                starts = abandoning[i] = uniform(state) < abandonment[i]

            share = n * inverse_total
            survival = logistic(
                p.adult_survival_intercept
                + p.adult_survival_quality * q
                + p.adult_survival_share * share
            )
            recruits = cohort * min(
                ONE, p.juvenile_scale * survival * survival * cohort_survival[slot, i]
            )
            stay = attraction = chicks = ZERO
            if n > 0 or persistent[i]:
                fidelity = logistic(
                    p.adult_fidelity_intercept
                    + p.adult_fidelity_quality * q
                    + p.adult_fidelity_share * share
                )
                stay = survival * fidelity * n
                if starts:
                    stay -= min(
                        stay, f32(binomial(state, int(p.leaver_trials), p.leaver_probability))
                    )
                if not abandoning[i]:
                    stay += (
                        recruits
                        * fidelity
                        * logistic(p.juvenile_fidelity_intercept + p.juvenile_fidelity_size * n)
                    )
                    chicks = (
                        p.productivity_max
                        * n
                        * p.female_share
                        * logistic(
                            p.productivity_intercept
                            + p.productivity_quality * q
                            + p.productivity_size * n
                        )
                    )
                    if p.juvenile_density != 0:
                        cohort_survival[slot, i] = logistic(
                            p.juvenile_survival_intercept
                            + p.juvenile_survival_quality * q
                            + p.juvenile_density * n
                        )
                    appeal = logistic(p.pull_intercept + p.pull_quality * q + p.pull_share * share)
                    noise = p.pull_noise_mean + p.pull_noise_sd * normal(state)
                    weight = (ONE - p.pull_randomness) * appeal + p.pull_randomness * noise
                    attraction = max(ZERO, weight) * remoteness[i]
            cohorts[slot, i] = chicks
            leaving = survival * n + recruits - stay
            active[actives], staying[actives], emigrants[actives] = i, stay, leaving
            settlers[actives], pull[actives] = founders, attraction
            actives += 1
            all_emigrants += leaving
            all_settlers += founders
            all_pull += attraction

        settling = min(all_settlers, all_emigrants)
        settler_scale = settling / all_settlers if all_settlers > 0 else ZERO
        moving = ONE - settling / all_emigrants if all_emigrants > 0 else ZERO
        flow = ZERO
        for k in range(actives):
            elsewhere = all_pull - pull[k]
            if elsewhere > 0:
                emigrants[k] *= moving / elsewhere
            else:
                staying[k] += emigrants[k] * moving
                emigrants[k] = 0
            flow += emigrants[k]
        total = ZERO
        for k in range(actives):
            arrivals = settlers[k] * settler_scale + pull[k] * (flow - emigrants[k])
            whole = int(staying[k] + arrivals + uniform(state))
            i = active[k]
            pairs[i] = whole
            total += f32(whole)
            tally(tallies, year, i, whole)
        totals[year] = total


@njit
def allocate(p, data):
    count = len(data[0])
    cohorts = np.empty((3, count), f32), np.empty((3, count), f32)
    return (
        np.empty((6, count), f32),
        *cohorts,
        np.empty(count, np.bool_),
        np.empty(count, np.uint32),
    )


def data_for(model):
    inputs = {
        name: np.ascontiguousarray(x, np.float32) for name, x in spec_of(model).setup.inputs.items()
    }
    return (
        *(inputs[name] for name in ("quality", "colonisation", "abandonment")),
        inputs["persistent"] > 0,
        inputs["distances"],
        inputs["counts"][:, 0].copy(),
    )
