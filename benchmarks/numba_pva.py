"""A tuned Numba version of `pva` for one colony with a brood cap, no density and no correlation.

The shapes of its betas are worked out once, which the engine's kernel cannot do.
"""

import math

import numpy as np
from fast_random import binomial, inline, normal, uniform
from numba import float32 as f32
from numba import njit
from numba_ensemble import tally

from cpu_reference.pva import Pva, rate_table
from gpu_engine.models import spec_of


@inline
def gamma(state, excess, slope):
    """Marsaglia & Tsang's method, with a squeeze that seldom needs the logarithms."""
    while True:
        z = normal(state)
        t = slope * z
        if t <= -1:
            continue
        root, u = f32(1) + t, uniform(state)
        cube = root * root * root
        if f32(0.75) * excess * (t * t) * (t * t) < u * min(root, f32(1)):
            return excess * cube
        if math.log1p(-u) < 0.5 * z * z + excess * (1 - cube + math.log(cube)):
            return excess * cube


@inline
def beta(state, shapes, rate):
    first = gamma(state, shapes[rate, 0], shapes[rate, 1])
    return first / (first + gamma(state, shapes[rate, 2], shapes[rate, 3]))


@inline
def replicate(p, data, state, birds, tallies, totals):
    shapes, start = data
    adults = len(start) - 1
    for k in range(adults + 1):
        birds[k] = start[k]
    for year in range(len(totals)):
        if birds[adults] > 0:
            staying = binomial(state, birds[adults], beta(state, shapes, adults + 1))
            for k in range(adults, 0, -1):
                birds[k] = binomial(state, birds[k - 1], beta(state, shapes, k))
            birds[adults] += staying
            birds[0] = binomial(
                state, birds[adults] // 2 * int(p.max_brood), beta(state, shapes, 0)
            )
        totals[year] = birds[adults] // 2
        tally(tallies, year, 0, birds[adults] // 2)


@njit
def allocate(p, data):
    return np.zeros(len(data[1]), np.int64)


def data_for(model):
    p, inputs = model.parameters, spec_of(model).setup.inputs
    mean, sd, _ = rate_table(p, inputs["site_rates"])[0].T
    top = np.append(p["max_brood"], np.ones(len(mean) - 1))
    precision = mean * (top - mean) / sd**2 - 1
    a, b = mean / top * precision - 1 / 3, (1 - mean / top) * precision - 1 / 3
    shapes = np.column_stack([a, 1 / np.sqrt(9 * a), b, 1 / np.sqrt(9 * b)]).astype(np.float32)
    return shapes, Pva(p, inputs, 1, 1, np.random.default_rng(1)).birds.ravel().astype(np.int64)
