"""Maximises a recapture model's likelihood, and measures its precision and fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize, special

from gpu_engine.core import Array
from gpu_engine.estimation.recapture.model import RecaptureModel

EDGE = 1e-9  # how near a probability may come to 0 or 1
STEEPEST = 20.0  # logistic slope, per year of age
RANK_TOLERANCE = 1e-7
LEAST_EXPECTED = 2  # birds, below which cells are pooled
HALF_CHI_SQUARE_95 = 1.92073


def bounds(model: RecaptureModel) -> tuple[Array, Array]:
    is_slope = np.array([name.parameter == "recruitment_slope" for name in model.names])
    return np.where(is_slope, -STEEPEST, EDGE), np.where(is_slope, STEEPEST, 1 - EDGE)


def _root_information(model: RecaptureModel, values: Array) -> Array:
    """By cell and parameter; its square is the expected information."""
    cells, slopes = model.cells_and_slopes(values)
    released = np.broadcast_to(model.data.released[..., None], cells.shape)
    possible = (cells > 1e-250) & (released > 0)
    root: Array = (slopes[:, possible] * np.sqrt(released[possible] / cells[possible])).T
    return root


def _minimise(model: RecaptureModel, start: Array, low: Array, high: Array) -> tuple[Array, float]:
    filled = model.observed > 0
    counts = model.observed[filled]
    # In units of about a standard error, in which the surface is nearly round.
    size = np.linalg.norm(_root_information(model, np.clip(start, 0.05, 0.95)), axis=0)
    unit = 1 / np.maximum(size, 1)

    def objective(scaled: Array) -> tuple[float, Array]:
        cells, slopes = model.cells_and_slopes(scaled * unit)
        chances = np.maximum(cells[filled], 1e-200)
        return -float(counts @ np.log(chances)), -slopes[:, filled] @ (counts / chances) * unit

    found = optimize.minimize(
        objective, start / unit, jac=True, method="L-BFGS-B",
        bounds=optimize.Bounds(low / unit, high / unit),
        options={"ftol": 1e-14, "gtol": 1e-5, "maxcor": 40, "maxiter": 2000},
    )  # fmt: skip
    return np.clip(found.x * unit, low, high), float(found.fun)


def maximise(model: RecaptureModel) -> "Maximum":
    values, value = _minimise(model, np.full(len(model.names), 0.6), *bounds(model))
    for _ in range(10):  # a line search can stall against a bound
        values, again = _minimise(model, values, *bounds(model))
        value, gain = again, value - again
        if gain < 1e-6:
            break
    return Maximum(model, values, value)


@dataclass(frozen=True)
class Maximum:
    model: RecaptureModel
    values: Array
    negative_log_likelihood: float

    @cached_property
    def parameter_count(self) -> int:
        """Those that the data could tell apart, whatever their values."""
        anywhere = np.random.default_rng(0).uniform(0.4, 0.8, len(self.values))
        spread = np.linalg.svd(_root_information(self.model, anywhere), compute_uv=False)
        return int((spread > RANK_TOLERANCE * spread[0]).sum())

    @property
    def aicc(self) -> float:
        count, releases = self.parameter_count, int(self.model.data.released.sum())
        correction = (
            2 * count * (count + 1) / (releases - count - 1) if releases > count + 1 else np.inf
        )
        return 2 * self.negative_log_likelihood + 2 * count + correction

    @cached_property
    def _inverse(self) -> tuple[Array, Array]:
        root = _root_information(self.model, self.values)
        root = np.pad(root, ((0, len(self.values)), (0, 0)))  # as many directions as parameters
        _, spread, directions = np.linalg.svd(root, full_matrices=False)
        flat = spread < 0.05  # a standard error of over 20
        kept = directions[~flat] / spread[~flat, None]
        return kept.T @ kept, directions[flat]

    @property
    def covariance(self) -> Array:
        return self._inverse[0]

    def is_identifiable(self, gradients: Array) -> Array:
        """For functions of the parameters, with a gradient each."""
        along_ridges = np.linalg.norm(gradients @ self._inverse[1].T, axis=-1)
        identifiable: Array = along_ridges <= 1e-2 * np.linalg.norm(gradients, axis=-1)
        return identifiable

    @property
    def on_boundary(self) -> Array:
        low, high = bounds(self.model)
        near: Array = np.minimum(self.values - low, high - self.values) < 1e-4
        return near

    def profile_limit(self, place: int) -> float:
        """The inner end of the 95% likelihood interval of an estimate on a boundary."""
        low, high = bounds(self.model)
        inner = low[place] if self.values[place] > 0.5 else high[place]
        latest = self.values

        def excess(value: float) -> float:
            nonlocal latest
            low[place] = high[place] = value
            latest, held = _minimise(self.model, np.clip(latest, low, high), low, high)
            return held - self.negative_log_likelihood - HALF_CHI_SQUARE_95

        outer = self.values[place]
        for share in (0.03, 0.15, 0.5, 0.99):
            trial = self.values[place] + share * (inner - self.values[place])
            if excess(trial) > 0:
                return float(optimize.brentq(excess, outer, trial, xtol=1e-3))
            outer = trial
        return round(float(inner))

    def pearson(self) -> tuple[float, int, float]:
        """Chi-square, degrees of freedom and P, with each release's sparse cells pooled."""
        model, chi_square, freedom = self.model, 0.0, -self.parameter_count
        expected = model.cells(self.values) * model.data.released[..., None]
        used = model.data.released > 0
        for own, seen in zip(expected[used], model.observed[used], strict=True):
            sparse = own < LEAST_EXPECTED
            own, seen = (np.append(x[~sparse], x[sparse].sum()) for x in (own, seen))
            if own[-1] < LEAST_EXPECTED and len(own) > 1:  # still too few: it joins the smallest
                smallest = own[:-1].argmin()
                own[smallest] += own[-1]
                seen[smallest] += seen[-1]
                own, seen = own[:-1], seen[:-1]
            chi_square += float(((seen - own) ** 2 / own).sum())
            freedom += len(own) - 1
        return (
            chi_square,
            freedom,
            float(special.chdtrc(freedom, chi_square)) if freedom > 0 else np.nan,
        )
