"""The sociable model in tuned Numba: a list of birds, and a table of scores already raised to the
choosiness, which suits moderate values of it."""

import numpy as np
from fast_random import bits, compiled, poisson, uniform
from numba import float32 as f32
from numba import njit
from numba import uint64 as u64
from numba_ensemble import tally


@compiled
def replicate(p, data, state, scratch, tallies, totals):
    scores, bonds, age_cuts = data
    flock, present, breeders, weights, cumulative = scratch
    sites, birds = len(present), int(0.8 * p.global_capacity + 0.5)
    for k in range(birds):
        flock[k] = k % sites * 32 + 1 + np.searchsorted(age_cuts, uniform(state))
    for year in range(len(totals)):
        present[:], breeders[:], weights[:] = 0, 0, scores[0]
        survivors = 0
        for k in range(birds):
            word = bits(state)  # 24 bits each for order and choice, and 16 for death
            pick = k + np.int64((word & u64(0xFFFFFF)) * u64(birds - k) >> u64(24))
            bird = flock[u64(pick)]
            flock[u64(pick)] = flock[k]
            previous, age = bird >> 5, bird & 31
            bond, total = bonds[u64(age)], f32(0)
            for i in range(sites):
                total += weights[i] * (bond if i == previous else f32(1))
                cumulative[i] = total
            target = f32(np.int32(word >> u64(40))) * f32(2.0**-24) * total
            chosen = u64(0)
            for i in range(sites - 1):
                chosen += u64(cumulative[i] <= target)
            present[chosen] += 1
            weights[chosen] = scores[u64(present[chosen])]
            breeders[chosen] += age >= 2
            flock[u64(survivors)] = np.int64(chosen) * 32 + age + 1
            lives = f32(np.int32(word >> u64(24) & u64(0xFFFF))) >= p.mortality * f32(65536)
            survivors += lives & (age < p.oldest_age)
        totals[year] = birds
        chicks_each = p.fecundity * max(0, 1 - breeders.sum() / p.global_capacity)
        for i in range(sites):
            tally(tallies, year, i, present[i])
            for _ in range(poisson(state, chicks_each * breeders[i])):
                flock[survivors] = i * 32 + 1
                survivors += 1
        birds = survivors


@njit
def allocate(p, data):
    sites = int(p.sites)
    counts, weights = np.zeros((2, sites), np.int64), np.zeros((2, sites), f32)
    return (
        np.zeros(int(3 * p.global_capacity), np.int32),
        counts[0],
        counts[1],
        weights[0],
        weights[1],
    )


def data_for(model):
    p = model.parameters
    n, ages = np.arange(3 * p["global_capacity"]), np.arange(32)
    room = np.maximum(0, 1 - (n / p["site_capacity"]) ** p["crowding_exponent"])
    scores = (p["base_attraction"] + p["attraction_per_bird"] * n) * room
    bonds = np.where(ages >= 3, p["adult_familiarity"], p["young_familiarity"])
    weights = 0.9 ** ages[1 : p["oldest_age"] + 1]
    arrays = scores ** p["choosiness"], bonds ** p["choosiness"], np.cumsum(weights) / weights.sum()
    return tuple(array.astype(np.float32) for array in arrays)
