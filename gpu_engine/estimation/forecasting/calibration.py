"""Fits a model to its own counts, and carries the doubt of the fit as draws."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gpu_engine.core import Array, InputError, notice, whole_number
from gpu_engine.core.limits import LARGEST_SEED
from gpu_engine.engine import Advance, Execution, progress_bar
from gpu_engine.estimation.forecasting import fit_checks
from gpu_engine.estimation.forecasting.origins import can_restart, own_seed, remade
from gpu_engine.estimation.forecasting.posterior import Problem, find_posterior
from gpu_engine.estimation.forecasting.predictions import Predictions
from gpu_engine.estimation.forecasting.prior_selection import (
    Vary,
    as_first_asked,
    choose_priors,
    within_range,
)
from gpu_engine.estimation.forecasting.refitting import before_its_fit, memory_of_fit
from gpu_engine.estimation.forecasting.usual_growth import UsualGrowth
from gpu_engine.models import Model, ModelSpec, counting, priors, spec_of, starting_in, unexplained
from gpu_engine.models.draws import MOST_DRAWS, with_draws
from gpu_engine.models.fitted import with_fit
from gpu_engine.models.unexplained import USUAL_GROWTH

DRAWS, REPLICATES = 256, 96
# Few seabird populations keep up a change of more than 5% a year.
USUAL_GROWTH_SD = 0.03


@dataclass(frozen=True, repr=False)
class Calibration:
    """A model fitted to its counts. `calibrate` makes it.

    Attributes:
        model: The fitted model, which starts at the last count and carries the draws.
        estimates: Each parameter's median and 90% interval beside its prior's, whether the counts
            `moved` it, and a `flag` if it sits on a bound.
        draws: The sample of the fitted parameters.
        diagnostics: Whether the fit `converged`, its `warnings`, and the figures behind them.
    """

    model: Model
    estimates: pd.DataFrame
    draws: pd.DataFrame
    diagnostics: dict[str, Any]

    def __repr__(self) -> str:
        state = "converged" if self.diagnostics["converged"] else "NOT converged"
        return f"<Calibration of {len(self.estimates)} parameters of {self.model.name}, {state}>"


def calibrate(
    model: Model,
    *,
    vary: Vary = None,
    draws: int = DRAWS,
    replicates: int = REPLICATES,
    seed: int = 1,
    backend: str = "auto",
    threads: int | None = None,
    client: Any = None,
    progress: bool = False,
) -> Calibration:
    """Fit a model to its counts, by how well it predicts each from those before.

    Parameters that are not fitted stay as given, except that `count_error` is always fitted unless
    it is set. A model that was already fitted starts again from its first priors.

    Args:
        model: A model with a census.
        vary: The parameters to fit, each mapped to its (low, high) bounds, to a SciPy distribution,
            or to None for its usual prior. Left out, it is the model's own list.
        draws: The size of the sample that carries the fit's doubt. More than the usual 256 make
            the fit depend less on its seed.
        replicates: How many runs from each year judge one candidate, which is 96 by default.
        seed: The same seed gives the same result.
        backend: Where it runs: "auto", "cuda", "cpu" or "reference".
        threads: How many threads to use. All cores are used if it is left out.
        client: A dask Client, or a scheduler's address, to run on a cluster.
        progress: Whether to show a progress bar.

    Returns:
        A `Calibration`, whose `model` is ready to forecast.

    Examples:
        >>> import gpu_engine as ge
        >>> census = ge.read_census("examples/data/counts.csv")
        >>> model = ge.model("age-structured", census=census, species="kittiwake")
        >>> fit = ge.calibrate(model, vary={"adult_survival": (0.7, 0.95)})
        >>> fit.model.parameters["start_year"]
        2025
    """
    counted = with_counts(before_its_fit(spec_of(model)))
    seed = whole_number("seed", seed, 0, LARGEST_SEED)
    with Execution(backend, threads, client) as execution:
        calibrator = Calibrator(counted, vary, draws, replicates, execution)
        with progress_bar(progress, "Calibrating", 1) as advance:
            fit = calibrator.fit(counted, seed, advance)
    for sentence in fit.diagnostics["warnings"]:
        notice(sentence, fit_checks.CalibrationWarning)
    return fit


def with_counts(model: ModelSpec) -> ModelSpec:
    """The same model, with the parameters of count error if it lacked them."""
    if model.data.census is None:
        raise InputError(f"The model {model.name} has no counts to fit or score; give it a census.")
    defaults = {parameter.name: parameter.default for parameter in counting.PARAMETERS}
    if not model.definition.in_pairs:
        raise InputError(
            f"Counts of {model.definition.census_unit} cannot be fitted; give pairs or adults."
        )
    in_pairs = replace(model.data, census=model.counted_pairs)
    return remade(model, {**defaults, **model.parameters, **model.definition.in_pairs[0]}, in_pairs)


class Calibrator:
    """Checked settings, to fit a model that has count error on any part of its census."""

    def __init__(
        self, model: ModelSpec, vary: Vary, draws: int, replicates: int, execution: Execution
    ) -> None:
        self.vary, self.execution = as_first_asked(model, vary), execution
        choose_priors(model, self.vary)
        self.draws = whole_number("draws", draws, 16, MOST_DRAWS)
        self.replicates = whole_number("replicates", replicates, 16, 100_000)
        self.restarts = can_restart(model, execution)

    def fit(self, model: ModelSpec, seed: int, advance: Advance, work: int = 1) -> Calibration:
        """`advance` is told of each further part of the `work` that is done."""
        if model.definition.has_unexplained_change:
            model = remade(model, unexplained.FROM_HISTORY)
        candidates = _Candidates(self, model, seed)
        rng = np.random.default_rng(own_seed(seed, 2))
        posterior = find_posterior(candidates.problem, self.draws, rng, lambda x: advance(work * x))

        found = candidates.columns(posterior.scores, posterior.streams)
        columns = {name: _rounded(column) for name, column in found.items()}
        estimates = candidates.estimates(columns, posterior.scores)
        diagnostics: dict[str, Any] = {
            "converged": posterior.converged,
            "counted_years": len(model.data.require_census().counted_years),
            "rounds": posterior.rounds,
            "moved_share": posterior.moved_share,
            **fit_checks.misfit_of_totals(candidates.errors_of_totals(posterior.best)),
            "candidates": candidates.tried,
        }
        diagnostics["warnings"] = [
            *fit_checks.cautions(estimates, diagnostics),
            *fit_checks.cautions_on_the_start(model.data.require_census(), self.restarts),
        ]
        fitted = Model(self._fitted_model(model, columns, rng))
        return Calibration(
            fitted, estimates, pd.DataFrame(columns).rename_axis("draw"), diagnostics
        )

    def _fitted_model(
        self, model: ModelSpec, columns: Mapping[str, Array], rng: np.random.Generator
    ) -> ModelSpec:
        """Each draw also takes a row of any draws that the model came with."""
        rows = rng.integers(max(map(len, model.drawn.values()), default=1), size=self.draws)
        kept = {name: np.array(column)[rows] for name, column in model.drawn.items()}
        draws = {name: column.tolist() for name, column in {**kept, **columns}.items()}
        last = model.data.require_census().counted_years[-1]
        start = starting_in(last) if self.restarts else {}
        data = with_fit(model.data, **memory_of_fit(model, self.vary, [*columns]))
        return remade(model, start, with_draws(data, draws))


def _rounded(values: Array) -> Array:
    """To the digits that a kernel keeps, so that a study file is short and exact."""
    return np.array([float(f"{value:.7g}") for value in values])


class _Candidates:
    """Turns standard normal scores into parameter values, and those into predictions."""

    def __init__(self, calibrator: Calibrator, model: ModelSpec, seed: int) -> None:
        self._model, self._priors = model, choose_priors(model, calibrator.vary)
        execution, restarts = calibrator.execution, calibrator.restarts
        self._predictions = Predictions(model, execution, restarts, calibrator.replicates, seed)
        has_growth = model.definition.has_unexplained_change and USUAL_GROWTH not in self._priors
        self._growth = UsualGrowth(model, execution, seed) if has_growth else None
        # The belief about growth joins the usual priors, as one more observation.
        self._doubts_growth = has_growth and calibrator.vary is None
        observed = np.append(self._predictions.observed, [0.0] * self._doubts_growth)
        self.problem = Problem(observed, self._predict, len(self._priors))
        self.tried = 0

    def columns(self, scores: Array, streams: Array) -> dict[str, Array]:
        columns = {
            name: within_range(self._model, name, prior.value_at(own))
            for (name, prior), own in zip(self._priors.items(), scores.T, strict=True)
        }
        if self._growth:
            columns[USUAL_GROWTH] = within_range(
                self._model, USUAL_GROWTH, self._growth.of(columns, streams)
            )
        return columns

    def _predict(self, scores: Array, streams: Array) -> tuple[Array, Array]:
        self.tried += len(scores)
        columns = self.columns(scores, streams)
        mean, sd = self._predictions.of(columns, streams)
        if not self._doubts_growth:
            return mean, sd
        belief = np.full(len(scores), USUAL_GROWTH_SD)
        return np.column_stack([mean, columns[USUAL_GROWTH]]), np.column_stack([sd, belief])

    def estimates(self, columns: Mapping[str, Array], scores: Array) -> pd.DataFrame:
        shown, by_name = dict(self._priors), dict(zip(self._priors, scores.T, strict=True))
        if self._doubts_growth:
            shown[USUAL_GROWTH] = priors.normal(0, USUAL_GROWTH_SD)
            by_name[USUAL_GROWTH] = columns[USUAL_GROWTH] / USUAL_GROWTH_SD
        return fit_checks.estimate_table(columns, shown, by_name)

    def errors_of_totals(self, scores: Array) -> Array:
        mean, sd = self.problem.pooled(scores[None])
        errors: Array = ((self.problem.observed - mean[0]) / sd[0])[self._predictions.totals]
        return errors
