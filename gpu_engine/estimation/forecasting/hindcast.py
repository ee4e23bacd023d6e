"""Forecasts from earlier years, scored against the counts that followed."""

import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from gpu_engine.core.arrays import Array
from gpu_engine.core.errors import InputError, notice
from gpu_engine.core.limits import LARGEST_SEED, MOST_YEARS, require_memory, whole_number
from gpu_engine.data.census import Census
from gpu_engine.data.site_history import lasting_sites
from gpu_engine.engine.plan import make_plan
from gpu_engine.engine.progress import Advance, share_bar
from gpu_engine.engine.runner import Runner
from gpu_engine.estimation.forecasting import calibration
from gpu_engine.estimation.forecasting.calibration import Calibrator
from gpu_engine.estimation.forecasting.choice import Vary
from gpu_engine.estimation.forecasting.findings import FEWEST_YEARS, CalibrationWarning
from gpu_engine.estimation.forecasting.origins import Origin, own_seed, remade
from gpu_engine.estimation.forecasting.skill import origin_scores, skill_dataset
from gpu_engine.models.definition import Data
from gpu_engine.models.model import Model
from gpu_engine.models.tables.rate_table import rates_before
from gpu_engine.results.provenance import provenance

HORIZON = 5
SPECIES_HINDSIGHT = ("The species' figures", 2018)
FIRST_ORIGIN = 12  # years after the first count
FEWEST_ORIGINS, FEWEST_YEARS_BEHIND = 3, 5


def hindcast(
    model: Model,
    *,
    origins: Iterable[int] | None = None,
    horizon: int = HORIZON,
    calibrate: bool = True,
    vary: Vary = None,
    replicates: int = 4_000,
    seed: int = 1,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> xr.Dataset:
    """Forecast from earlier years with only the counts known then, and score against a random walk.

    `origins` are those years: by default from the census's 13th to `horizon` years before its
    last. At each the model is calibrated afresh on `vary`, unless `calibrate` is false, and
    `replicates` are run for `horizon` years. The other arguments are as for `simulate`.

    In the result, `total_ratio` and `site_ratio` are under 1 where the model beats the random walk,
    and `total_coverage` and `site_coverage` are the shares of counts inside its 90% bands.
    """
    counted = calibration.with_counts(model)
    census = model._data.require_census()
    horizon = whole_number("horizon", horizon, 1, MOST_YEARS)
    replicates = whole_number("replicates", replicates, 16, 10**7)
    seed = whole_number("seed", seed, 0, LARGEST_SEED)
    years = _checked_origins(census, origins, horizon)
    require_memory(40 * replicates * horizon * len(census.sites), "run fewer replicates")
    if vary is not None and not calibrate:
        raise InputError("vary says what to calibrate, so it needs calibrate=True.")

    if calibrate:
        sizes = calibration.DRAWS, calibration.REPLICATES
        calibrator = Calibrator.open(model, vary, *sizes, backend, threads)
        runner, restarts = calibrator.runner, calibrator.restarts
    else:
        runner, restarts = calibration.open_for_counts(counted, backend, threads)
    scored, known_models = [], {year: _known_in(counted, year) for year in years}
    # A calibration takes time in proportion to its years.
    work = {year: sum(y <= year for y in census.counted_years) for year in years}
    with share_bar(progress, "Forecasting from earlier years", sum(work.values())) as advance:
        for year, known in known_models.items():
            converged = True
            if calibrate:
                share_done = partial(_advance_by_share, advance, work[year])
                fit = calibrator.fit(known, own_seed(seed, 3, year), share_done)
                known, converged = fit.model, fit.diagnostics["converged"]
            else:
                advance(work[year])
            origin = Origin.at(known, year, restarts)
            forecast = _forecast(runner, origin, year, horizon, replicates, own_seed(seed, 4, year))
            scored.append(
                origin_scores(census, year, forecast) | {"converged": np.array(converged)}
            )

    result = skill_dataset(census, years, horizon, scored)
    recorded = replace(make_plan(model, replicates, MOST_YEARS, seed), years=horizon)
    result.attrs = provenance(recorded, "hindcast", runner.backend.name) | {
        "calibrated": int(calibrate),
        "warnings": json.dumps(cautions := _cautions(model, result)),
        "notes": json.dumps(notes := _hindsight(model, years[0])),
    }
    for sentence in notes:
        notice(sentence)
    for sentence in cautions:
        warnings.warn(sentence, CalibrationWarning, stacklevel=2)
    return result


def _advance_by_share(advance: Advance, whole: float, share: float) -> None:
    advance(whole * share)


def usual_origins(census: Census, horizon: int = HORIZON) -> list[int]:
    """A short census is scored on its last few years, and a very short one not at all."""
    counted = census.counted_years
    if len(counted) < FEWEST_YEARS:
        return []
    usual = range(counted[0] + FIRST_ORIGIN, counted[-1] - horizon + 1)
    if len(usual) < FEWEST_ORIGINS:
        usual = range(
            counted[max(FEWEST_YEARS_BEHIND - 1, len(counted) - 1 - horizon)], counted[-1]
        )
    return [year for year in usual if _can_be_scored(census, year, horizon)]


def _can_be_scored(census: Census, origin: int, horizon: int) -> bool:
    years, counted = np.array(census.years), ~np.isnan(census.pairs)
    later = (years > origin) & (years <= origin + horizon)
    return bool((counted[:, years <= origin].any(axis=1) & counted[:, later].any(axis=1)).any())


def _checked_origins(census: Census, origins: Iterable[int] | None, horizon: int) -> list[int]:
    counted = census.counted_years
    if origins is None:
        if years := usual_origins(census, horizon):
            return years
        raise InputError(
            f"The census could not be scored: that needs {FEWEST_YEARS} counted years, some within "
            f"{horizon} years of one another, and it has {len(counted)}; name the origins to try "
            "with fewer."
        )
    listed = origins if isinstance(origins, Iterable) else [origins]
    years = sorted({whole_number("An origin", y, counted[0], counted[-1] - 1) for y in listed})
    if not any(_can_be_scored(census, year, horizon) for year in years):
        raise InputError(
            f"No site is counted both by one of the origins and in the {horizon} years after it; "
            "choose other origins or a longer horizon."
        )
    return years


def _known_in(model: Model, year: int) -> Model:
    """Whatever may have been worked out from later counts is worked out afresh."""
    census = model._data.require_census().up_to(year)
    tables = {name: table for name, table in model._data.tables.items() if name != "site_rates"}
    if "rates" in tables:
        tables["rates"] = rates_before(tables["rates"], year)
    afresh: dict[str, int | None] = dict.fromkeys(_taken_from_the_census(model))
    afresh |= {"start_year": year} if "start_year" in model.parameters else {}
    return remade(model, afresh, Data(replace(census, persistent=lasting_sites(census)), tables))


def _taken_from_the_census(model: Model) -> Iterator[str]:
    """The parameters whose values are those that the model would fill in for itself."""
    for parameter in model._definition.parameters:
        name = parameter.name
        if parameter.default is None and model.parameters[name] is not None:
            with suppress(InputError):
                if remade(model, {name: None}).parameters[name] == model.parameters[name]:
                    yield name


def _forecast(
    runner: Runner, origin: Origin, year: int, horizon: int, replicates: int, seed: int
) -> Array:
    """Counts by replicate, horizon and site."""
    years = list(range(year + 1, year + horizon + 1))
    plan = origin.plan("counted_pairs", years, replicates, seed)
    counted: Array = replace(runner, plan=plan).run(origin.model._row[None])["counted_pairs"][0]
    return counted


def _hindsight(model: Model, first_origin: int) -> list[str]:
    """What a forecast from an earlier year could not have known, but cannot do without."""
    of_species = SPECIES_HINDSIGHT if "species" in model._data.tables else None
    return [
        f"{what} come from data up to {year}, so earlier forecasts have that much hindsight."
        for what, year in filter(None, (model._definition.hindsight, of_species))
        if first_origin < year
    ]


def _cautions(model: Model, result: xr.Dataset) -> list[str]:
    found = []
    if model._drawn:
        found.append(
            "This model has draws. If they were fitted to counts after an origin, the scores "
            "flatter it; score the model as it was before that fit."
        )
    if "site_rates" in model._data.tables:
        found.append(
            "The site_rates given may rest on later counts, so each origin works out its own."
        )
    if failed := result["origin"].values[~result["converged"].values].tolist():
        found.append(f"The calibration did not converge at {', '.join(map(str, failed))}.")
    return found
