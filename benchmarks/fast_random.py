"""Inline random numbers for the Numba peers, faster than Numba's own."""

import math
from math import exp

import numpy as np
from numba import float32 as f32
from numba import njit
from numba import uint64 as u64

# Without the runtime (_nrt), passing an array costs no reference counting.
inline = njit(fastmath=True, error_model="numpy", _nrt=False, inline="always")
compiled = njit(fastmath=True, error_model="numpy", _nrt=False)


@njit
def new_state(seed, thread):
    np.random.seed(seed * 1000 + thread)  # for the large-mean samplers, which are Numba's
    state = np.zeros(16, np.uint64)  # padded to keep threads off each other's cache lines
    state[0] = np.random.randint(0, 2**62)
    return state


@inline
def bits(state):
    """SplitMix64."""
    state[0] += u64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@inline
def uniform(state):
    return f32(np.int32(bits(state) >> u64(40))) * f32(2.0**-24)


def _ziggurat(layers=128, tail=3.442619855899, area=9.91256303526217e-3):
    """The layer edges of Marsaglia & Tsang (2000), widest first."""
    edges = [area / math.exp(-(tail**2) / 2), tail]
    while len(edges) < layers:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([*edges, 0], np.float32)


EDGES = _ziggurat()
HEIGHTS = np.exp(-(EDGES**2) / 2)


@inline
def normal(state):
    while True:
        word = bits(state)
        layer = word & u64(127)
        x = f32(np.int32(word >> u64(32))) * f32(2.0**-31) * EDGES[layer]
        if abs(x) < EDGES[layer + u64(1)]:
            break
        if layer == 0:
            x = f32(math.copysign(_normal_tail(state), x))
            break
        low, high = HEIGHTS[layer], HEIGHTS[layer + u64(1)]
        if low + uniform(state) * (high - low) < exp(f32(-0.5) * x * x):
            break
    return x


@compiled
def _normal_tail(state):
    while True:
        x = -math.log1p(-uniform(state)) / EDGES[1]
        if -2 * math.log1p(-uniform(state)) > x * x:
            return EDGES[1] + x


@compiled
def poisson(state, mean):
    if mean >= 20:
        return np.random.poisson(mean)
    k, chance, u = 0, exp(f32(-mean)), uniform(state)
    while u > chance and chance > 1e-9:
        u -= chance
        k += 1
        chance *= f32(mean) / f32(k)
    return k


@compiled
def binomial(state, trials, p):
    k, chance, u = 0, exp(f32(trials) * math.log1p(f32(-p))), uniform(state)
    odds = f32(p) / (f32(1) - f32(p))
    while u > chance and k < trials:
        u -= chance
        chance *= odds * f32(trials - k) / f32(k + 1)
        k += 1
    return k
