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


@inline
def bits(state):
    """SplitMix64."""
    state[0] += u64(0x9E3779B97F4A7C15)
    z = state[0]
    z = (z ^ (z >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u64(27))) * u64(0x94D049BB133111EB)
    return z ^ (z >> u64(31))


@njit
def new_state(seed, thread):
    state = np.zeros(16, np.uint64)  # padded to keep threads off each other's cache lines
    state[0] = seed * 1000 + thread
    state[0] = bits(state)
    return state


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


INVERSION_BELOW = 14
RECIPROCALS = (1 / np.arange(1, 257)).astype(np.float32)
LOG_FACTORIALS = np.array([math.lgamma(k + 1) for k in range(4096)])


@inline
def log_factorial(k):
    if k < len(LOG_FACTORIALS):
        return LOG_FACTORIALS[k]
    return (k + 0.5) * math.log(k) - k + 0.9189385332046727 + 1 / (12 * k)


@inline
def invert(state, chance, rise, fall):
    k, u = 0, uniform(state)
    while u > chance and chance > 1e-9:
        u -= chance
        chance *= rise * RECIPROCALS[k] - fall
        k += 1
    return k


@compiled
def poisson(state, mean):
    """Inversion, or Hoermann's PTRS."""
    mean = f32(mean)
    if mean < INVERSION_BELOW:
        return invert(state, exp(-mean), mean, f32(0)) if mean > 0 else 0
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = -0.059 + 0.02483 * b
    while True:
        u, v = uniform(state) - 0.49999997, uniform(state)
        edge = 0.5 - abs(u)
        k = math.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v * (b - 2) <= 0.9277 * (b - 2) - 3.6224:
            return k
        height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / edge**2 + b)
        if k >= 0 and math.log(height) <= k * math.log(mean) - mean - log_factorial(k):
            return k


@compiled
def binomial(state, trials, p):
    """Inversion, or Hoermann's BTRS."""
    if trials == 0:
        return 0
    rarer = f32(min(p, 1 - p))
    odds = rarer / (f32(1) - rarer)
    if trials * rarer < INVERSION_BELOW:
        none = exp(f32(trials) * math.log(f32(1) - rarer))
        k = min(trials, invert(state, none, f32(trials + 1) * odds, odds))
    else:
        spread = math.sqrt(trials * rarer * (1 - rarer))
        b = 1.15 + 2.53 * spread
        a = -0.0873 + 0.0248 * b + 0.01 * rarer
        while True:
            u, v = uniform(state) - 0.49999997, uniform(state)
            edge = 0.5 - abs(u)
            k = math.floor((2 * a / edge + b) * u + trials * rarer + 0.5)
            if k < 0 or k > trials:
                continue
            if edge >= 0.07 and v * b <= 0.92 * b - 4.2:
                break
            mode = int((trials + 1) * rarer)
            height = v * (2.83 + 5.1 / b) * spread / (a / edge**2 + b)
            at_mode = log_factorial(mode) + log_factorial(trials - mode)
            at_k = log_factorial(k) + log_factorial(trials - k)
            if math.log(height) <= at_mode - at_k + (k - mode) * math.log(odds):
                break
    return trials - k if p > 0.5 else k
