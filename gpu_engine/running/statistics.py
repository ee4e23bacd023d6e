"""Statistics from tallies. Each gives an array with the design point as its first axis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_engine.arrays import Array
from gpu_engine.backends.layout import HISTOGRAM_EDGES, UNWANTED, Plane, Slot, Storage
from gpu_engine.backends.tallies import Tallies

QUANTILES = np.array([0.025, 0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95, 0.975])
# Up to this many replicates, their own values take less room than a histogram.
EXACT_QUANTILES_UP_TO = 4096
BIN_MIDDLES = (HISTOGRAM_EDGES[:-1] + HISTOGRAM_EDGES[1:] - 1) / 2


@dataclass
class Sample:
    """One slot's tallies over all replicates."""

    tallies: Tallies
    slot: Slot
    replicates: int

    def _average(self, low: Plane, carry: Plane) -> Array:
        total = self.tallies.counts(self.slot, low).astype(float)
        carries = self.tallies.counts(self.slot, carry)
        if carries.any():
            total += carries * 2.0**64
        total /= self.replicates
        return total

    @cached_property
    def mean(self) -> Array:
        return self._average(Plane.SUM, Plane.SUM_CARRY)

    @cached_property
    def variance(self) -> Array:
        spread = self._average(Plane.SQUARES, Plane.SQUARES_CARRY)
        # Floats would cancel badly once the sum of squares is past what they hold exactly.
        inexact = np.nonzero(spread >= 2**53 / self.replicates)
        spread -= self.mean**2
        if inexact[0].size:
            _, total, squares, total_carry, squares_carry = (
                self.tallies.counts(self.slot, plane)[inexact].astype(object) for plane in Plane
            )
            total, squares = total + (total_carry << 64), squares + (squares_carry << 64)
            spread[inexact] = (self.replicates * squares - total**2) / self.replicates**2
        return np.maximum(spread, 0, out=spread)

    @cached_property
    def fraction(self) -> Array:
        return self.tallies.counts(self.slot) / self.replicates

    def standard_error(self, variance: Array) -> Array:
        if self.replicates == 1:
            return np.full(variance.shape, np.nan)
        return np.sqrt(variance / (self.replicates - 1))

    def unscaled(self, values: Array) -> Array:
        return values if self.slot.scale == 1 else values / self.slot.scale


def _quantiles(sample: Sample) -> Array:
    """The lowest value that at least each share of the replicates do not exceed."""
    ranks = np.ceil(np.round(QUANTILES * sample.replicates, 3)).astype(np.int64)
    if sample.slot.histogram == UNWANTED:
        ordered = np.sort(sample.tallies.recorded(sample.slot), axis=-1)
        return sample.unscaled(ordered[..., ranks - 1].transpose(1, 2, 0))
    histogram = sample.tallies.histogram(sample.slot)
    bins = [[np.searchsorted(np.cumsum(row), ranks) for row in point] for point in histogram]
    middles = BIN_MIDDLES[np.array(bins)].transpose(0, 2, 1)
    # Where all replicates agree, as at the start, the mean is the exact value.
    return sample.unscaled(np.where(sample.variance[:, None] == 0, sample.mean[:, None], middles))


def _shares(sample: Sample) -> Array:
    counts = sample.tallies.counts(sample.slot)
    shares: Array = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return shares


def _values(sample: Sample) -> Array:
    return sample.unscaled(sample.tallies.recorded(sample.slot).transpose(1, 2, 0))


def _fraction_error(sample: Sample) -> Array:
    return sample.standard_error(sample.fraction * (1 - sample.fraction))


STATISTICS: dict[str, Callable[[Sample], Array]] = {
    "mean": lambda sample: sample.unscaled(sample.mean),
    "mean_se": lambda sample: sample.unscaled(sample.standard_error(sample.variance)),
    "positive": lambda sample: sample.fraction,
    "positive_se": _fraction_error,
    "probability": lambda sample: sample.fraction,
    "probability_se": _fraction_error,
    "count": lambda sample: sample.tallies.counts(sample.slot),
    "shares": _shares,
    "quantiles": _quantiles,
    "values": _values,
}


def storage_for(statistic: str, replicates: int) -> Storage:
    if statistic == "values" or (statistic == "quantiles" and replicates <= EXACT_QUANTILES_UP_TO):
        return Storage.RECORDS
    if statistic == "quantiles":
        return Storage.HISTOGRAM | Storage.MOMENTS
    return Storage.MOMENTS if statistic.startswith(("mean", "positive")) else Storage.COUNTS
