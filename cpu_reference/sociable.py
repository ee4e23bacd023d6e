"""Sequential colony choice. Step numbers are those of docs/models/sociable.md."""

from collections.abc import Mapping

import numpy as np

from cpu_reference.common import Array, Parameters, ratio, scaled_start


def cascade_rate(history: Array) -> Array:
    """From birds by year, replicate and site."""
    lowest = history.min(axis=(0, 2))[:, None]
    span = history.max(axis=(0, 2))[:, None] - lowest
    last_side, passages = np.zeros(history.shape[1:]), np.zeros(history.shape[1])
    for pairs in history:
        level = 100 * (pairs - lowest)
        side = (level >= 75 * span).astype(int) - (level <= 15 * span)
        passages += (side * last_side < 0).sum(axis=1)
        last_side = np.where(side != 0, side, last_side)
    rates: Array = passages / (2 * len(history))
    return rates


class Sociable:
    def __init__(
        self,
        parameters: Parameters,
        inputs: Mapping[str, Array],
        replicates: int,
        years: int,
        rng: np.random.Generator,
    ) -> None:
        self.p, self.rng = parameters, rng
        sites, capacity = parameters["sites"], parameters["site_capacity"]
        self.capacities = inputs["capacities"] if capacity is None else np.full(sites, capacity)
        self.ages = np.arange(1, parameters["oldest_age"] + 1)
        start = int(0.8 * parameters["global_capacity"] + 0.5)
        start = int(scaled_start(start, parameters["start_scale"]))
        self.pairs = np.tile(
            np.bincount(np.arange(start) % sites, minlength=sites), (replicates, 1)
        )
        # By replicate, site and age.
        self.birds = rng.multinomial(self.pairs, 0.9**self.ages / np.sum(0.9**self.ages))
        self.capped = np.zeros(replicates, bool)
        self.history: list[Array] = []
        self.switched: list[Array] = []

    def arrival_order(self) -> Array:
        """Step 1: each replicate's birds as cells of (site, age), shuffled and padded with -1."""
        cells = self.birds.reshape(len(self.birds), -1)
        totals = cells.sum(axis=1)
        present = np.arange(totals.max()) < totals[:, None]
        queue = np.full(present.shape, -1)
        queue[present] = np.repeat(np.tile(np.arange(cells.shape[1]), len(cells)), cells.ravel())
        return self.rng.permuted(queue, axis=1)

    def choose(self, present: Array, previous: Array, age: Array) -> Array:
        """Steps 2 and 3."""
        p = self.p
        room = 1 - ratio(present, self.capacities) ** p["crowding_exponent"]
        score = (p["base_attraction"] + p["attraction_per_bird"] * present) * room
        score[present >= self.capacities] = 0
        familiarity = np.where(age >= 3, p["adult_familiarity"], p["young_familiarity"])
        score[np.arange(len(score)), previous] *= familiarity
        best = score.max(axis=1, keepdims=True)
        weights = np.where(best > 0, ratio(score, best) ** p["choosiness"] * (score > 0), 1)
        cumulative = weights.cumsum(axis=1)
        target = self.rng.random((len(score), 1)) * cumulative[:, -1:]
        chosen: Array = (cumulative <= target).sum(axis=1)
        return chosen

    def step(self) -> None:
        p = self.p
        settled, present = np.zeros_like(self.birds), np.zeros_like(self.pairs)
        switched = np.zeros(len(present))
        for cells in self.arrival_order().T:
            rows = np.flatnonzero(cells >= 0)
            previous, age_index = np.divmod(cells[rows], len(self.ages))
            chosen = self.choose(present[rows], previous, self.ages[age_index])
            present[rows, chosen] += 1
            settled[rows, chosen, age_index] += 1
            switched[rows] += chosen != previous

        # 4. Chicks
        breeders = settled[..., self.ages >= 2].sum(axis=2)
        counted = (breeders if p["capacity_counts"] == "breeders" else present).sum(
            axis=1, keepdims=True
        )
        chicks = self.rng.poisson(
            breeders * p["fecundity"] * np.maximum(0, 1 - counted / p["global_capacity"])
        )

        # 5. Deaths
        survivors = self.rng.binomial(settled[..., :-1], 1 - p["mortality"])
        self.birds = np.concatenate([chicks[..., None], survivors], axis=2)
        self.pairs = present
        self.history.append(present)
        self.switched.append(switched)

    def is_extinct(self) -> Array:
        return np.asarray(self.pairs.sum(axis=1) == 0)

    def measures(self) -> dict[str, Array]:
        history = np.array(self.history)[self.p["burn_in"] :]
        if not len(history):
            return dict.fromkeys(("switching_rate", "cascade_rate"), np.zeros(len(self.pairs)))
        birds = history.sum(axis=2)
        switching = ratio(np.array(self.switched)[self.p["burn_in"] :], birds)
        return {
            "switching_rate": ratio(switching.sum(axis=0), (birds > 0).sum(axis=0)),
            "cascade_rate": cascade_rate(history),
        }
