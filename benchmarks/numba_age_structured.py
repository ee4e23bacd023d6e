"""The age-structured model in tuned Numba, with no options and first breeding at 3."""

import numpy as np
from fast_random import binomial, compiled, poisson
from numba import njit
from numba_ensemble import tally

from cpu_reference.age_structured import AgeStructured
from gpu_engine.models.model import spec_of


@compiled
def replicate(p, data, state, scratch, tallies, totals):
    recruits_per_pair, survival, leaving, onward, start, backcast = data
    adults, arriving, cohorts = scratch
    sites = len(recruits_per_pair)
    for i in range(sites):
        for k in range(2):
            adults[k, i], cohorts[k, i] = start[k, i], poisson(state, backcast[k, i])
    for year in range(len(totals)):
        arriving[:] = 0
        for i in range(sites):
            recruits = cohorts[year % 2, i]
            cohorts[year % 2, i] = poisson(
                state, (adults[0, i] + adults[1, i]) * recruits_per_pair[i]
            )
            for age in range(3):
                birds = (
                    binomial(state, adults[age - 1, i], survival[age - 1, i]) if age else recruits
                )
                leavers = binomial(state, birds, leaving[age, i])
                arriving[min(age, 1), i] += birds - leavers
                for j in range(sites):
                    if leavers == 0:
                        break
                    chance = onward[age, i, j]
                    if chance > 0:
                        moved = leavers if chance >= 1 else binomial(state, leavers, chance)
                        arriving[min(age, 1), j] += moved
                        leavers -= moved
        total = 0
        for i in range(sites):
            adults[0, i], adults[1, i] = arriving[0, i], arriving[1, i]
            total += adults[0, i] + adults[1, i]
            tally(tallies, year, i, adults[0, i] + adults[1, i])
        totals[year] = total


@njit
def allocate(p, data):
    arrays = np.zeros((3, 2, len(data[0])), np.int64)
    return arrays[0], arrays[1], arrays[2]


def data_for(model):
    inputs = spec_of(model).setup.inputs
    start = AgeStructured(model.parameters, inputs, 4096, 1, np.random.default_rng(1))
    chicks, to_breeding_age, young, adult = (rate[0] for rate in start.rates(False))
    routes = inputs["dispersal"][..., 0]
    still_to_come = np.cumsum(routes[..., ::-1], axis=2)[..., ::-1]
    return (
        chicks * to_breeding_age,
        np.array([young, adult]),
        routes.sum(axis=2),
        routes / np.maximum(still_to_come, 1e-300),
        np.array([start.young[0], start.older[0]]),
        np.array([(fledged * rate).mean(axis=0) for fledged, rate in start.cohorts]),
    )
