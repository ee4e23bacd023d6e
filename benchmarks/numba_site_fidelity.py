"""The site-fidelity model in tuned Numba: local regulation, a random layout, and no costs."""

import math

import numpy as np
from fast_random import binomial, compiled, poisson, uniform
from numba import float32 as f32
from numba import njit
from numba_ensemble import tally


@compiled
def settle(pi, residents, weights, emigrants, half):
    bend = half * f32(len(pi))
    x = (f32(2) * emigrants / (math.sqrt(bend + f32(4) * emigrants) + math.sqrt(bend))) ** 2
    while True:
        settled = slope = f32(0)
        for i in range(len(pi)):  # LLVM vectorises this
            y = pi[i] * x
            crowd = y + residents[i]
            radical = math.sqrt(crowd * crowd + f32(4) * half * y)
            weights[i] = y + f32(2) * half * y / (radical + crowd)
            settled += weights[i]
            slope += pi[i] * (f32(1) + (crowd + f32(2) * half) / radical)
        if emigrants - settled <= f32(1e-4) * emigrants:
            return settled
        x += f32(2) * (emigrants - settled) / slope


@compiled
def replicate(p, data, state, scratch, tallies, totals):
    rows, classes = scratch
    x, y, pi, residents, weights = rows[0], rows[1], rows[2], rows[3], rows[4]
    sites, breeding = classes.shape[0], classes.shape[1] - 1
    for i in range(sites):
        x[i], y[i] = 100 * uniform(state), 100 * uniform(state)
    for i in range(sites):
        nearness = f32(0)
        for j in range(sites):
            nearness += f32(1) / (f32(1) + math.sqrt((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2)) ** 2
        pi[i] = nearness
    scale = f32(1) / pi.sum()
    for i in range(sites):
        pi[i] *= scale
    classes[:] = 0
    classes[0, breeding] = p.founders

    for year in range(len(totals)):
        emigrants = 0
        for i in range(sites):
            size = classes[i, breeding - 1] + classes[i, breeding]
            chance = p.max_emigration * f32(size) / (p.fidelity_size + f32(size))
            leavers = binomial(state, classes[i, breeding - 1], chance)
            residents[i] = size - leavers
            emigrants += leavers
        left = (
            settle(pi, residents, weights, f32(emigrants), p.settlement_size)
            if emigrants
            else f32(0)
        )
        total = 0
        for i in range(sites):
            arrivals = emigrants
            if emigrants and i < sites - 1:
                arrivals = binomial(state, emigrants, min(f32(1), weights[i] / left))
                left -= weights[i]
            emigrants -= arrivals
            breeders = f32(classes[i, breeding])
            born = poisson(
                state, p.fecundity * breeders * p.local_capacity / (p.local_capacity + breeders)
            )
            pairs = classes[i, breeding] = binomial(state, int(residents[i]) + arrivals, p.survival)
            for k in range(breeding - 1, 0, -1):
                classes[i, k] = binomial(state, classes[i, k - 1], p.survival)
            classes[i, 0] = born
            total += pairs
            tally(tallies, year, i, pairs)
        totals[year] = total


@njit
def allocate(p, data):
    sites = int(p.sites)
    return np.zeros((5, sites), f32), np.zeros((sites, int(p.recruitment_age) + 1), np.int64)


def data_for(model):
    return 0
