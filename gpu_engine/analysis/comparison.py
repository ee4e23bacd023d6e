"""Scenarios beside their baseline, by the measures of UK seabird impact assessments."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpu_engine.core.arrays import Array
from gpu_engine.core.errors import InputError, require_known
from gpu_engine.core.limits import LARGEST_AMOUNT, MOST_REPLICATES, require_memory, whole_number
from gpu_engine.engine.plan import Plan, make_plan
from gpu_engine.engine.progress import progress_bar
from gpu_engine.engine.runner import Runner, open_runner
from gpu_engine.engine.statistics import QUANTILES
from gpu_engine.models.model import Model, require_model
from gpu_engine.models.parameters import Parameter
from gpu_engine.models.scenarios import BASELINE, Scenario, parameter_name
from gpu_engine.models.variables import Variable
from gpu_engine.results import zarr_store
from gpu_engine.results.provenance import provenance, warn_if_capped

SECTIONS = 32  # of the replicates; a measure's scatter among them gives its standard error
TARGET = Parameter("target", None, 0, LARGEST_AMOUNT, "pairs", "")
TOTALS = Variable("totals", "total_pairs", "values", ("year",), "total pairs", "pairs")
SUMMARIES = (
    *("total_pairs", "mean_total_pairs", "mean_total_pairs_se", "mean_pairs", "mean_pairs_se"),
    *(
        "quasi_extinction",
        "quasi_extinction_se",
        "quasi_extinction_ever",
        "quasi_extinction_ever_se",
    ),
)
LABELS = {
    "size_ratio": ("ratio of final size, impacted over baseline", "ratio"),
    "growth_ratio": ("ratio of yearly growth, impacted over baseline", "ratio"),
    "centile_of_median": ("centile of the impacted median among the baseline's totals", "%"),
    "centile_of_baseline": ("centile of the baseline's median among the impacted totals", "%"),
    "target_probability": ("chance of ending at or over the target", "probability"),
    "ratio_replicates": ("replicates with a ratio: those whose baseline survives", "replicates"),
    "growth_from": ("the last census before the impact, from which growth is counted", "year"),
}


@dataclass(frozen=True)
class Outcome:
    summaries: dict[str, Array]
    totals: dict[int, Array]  # by census, then replicate


def compare(
    model: Model,
    scenarios: Sequence[str] | None = None,
    replicates: int = 10_000,
    years: int = 50,
    seed: int = 1,
    *,
    target: float | None = None,
    paired: bool = True,
    backend: str = "auto",
    threads: int | None = None,
    store: str | PathLike[str] | None = None,
    overwrite: bool = False,
    progress: bool = False,
) -> xr.Dataset:
    """Run each of a model's scenarios, or those named, beside the baseline that has them off.

    Each replicate of a scenario shares its random draws with the same replicate of the baseline,
    unless `paired` is false. `target` is a total in pairs; by default the starting one.
    """
    require_model(model)
    chosen = _choose(model, scenarios)
    replicates = whole_number("replicates", replicates, 2 * SECTIONS, MOST_REPLICATES)
    plan = make_plan(model, replicates, years, seed, variables=SUMMARIES)
    starts = [_last_census_before(scenario, plan) for scenario in chosen]
    censuses = {*starts, plan.years}
    require_memory(8 * replicates * (2 * len(censuses) + 8), "run fewer replicates")
    TARGET.check(target)
    if store is not None:
        zarr_store.require_replaceable(Path(store), overwrite)

    off = model.replace(**{scenario.strength: 0 for scenario in chosen})
    recording = replace(plan, variables=(*plan.variables, TOTALS))
    runner = open_runner(recording, backend, threads)
    with progress_bar(progress, replicates * (1 + len(chosen))) as advance:
        runner = replace(runner, progress=advance)
        baseline = _run(runner, off, censuses)
        goal = float(baseline.summaries["mean_total_pairs"][0] if target is None else target)
        rows = [baseline.summaries | _measures(baseline, baseline, 0, plan, goal)]
        if not paired:
            runner = replace(runner, plan=replace(recording, seed=plan.seed ^ 2**63))
        for scenario, start in zip(chosen, starts, strict=True):
            strengths = {other.strength: 0 for other in chosen if other is not scenario}
            if model.parameters[scenario.strength] is None:
                strengths[scenario.strength] = 1
            impacted = model.replace(**strengths)
            outcome = _run(runner, impacted, censuses)
            rows.append(outcome.summaries | _measures(baseline, outcome, start, plan, goal))

    result = _dataset(plan, [BASELINE, *(scenario.name for scenario in chosen)], rows)
    result.attrs = provenance(plan, "comparison", runner.backend.name)
    result.attrs |= {"target": goal, "paired": int(paired)}
    warn_if_capped(int(result["capped_replicates"].sum()), replicates * len(rows))
    if lost := replicates - int(result["ratio_replicates"].min()):
        warnings.warn(
            f"{lost:,} of {replicates:,} replicates have no ratio and are left out of it, because "
            "they die out even without the impact.",
            RuntimeWarning,
            stacklevel=2,
        )
    if store is not None:
        zarr_store.save(result, Path(store), overwrite)
    return result


def _choose(model: Model, names: Sequence[str] | None) -> list[Scenario]:
    known = {scenario.strength: scenario for scenario in model._scenarios}
    if not known:
        raise InputError(
            "This model has no scenarios; give it some, or name a study, such as storm."
        )
    listed = [names] if isinstance(names, str) else names or list(known)
    wanted = dict.fromkeys(parameter_name(str(name)) for name in listed)
    for name in wanted:
        require_known("scenario", name, known)
    return [known[name] for name in wanted]


def _last_census_before(scenario: Scenario, plan: Plan) -> int:
    """An action of some year first shows in the next year's census."""
    first, end = plan.first_year, plan.first_year + plan.years
    begins = [a.first_year for a in scenario.actions if a.first_year < end and a.last_year >= first]
    if not begins:
        raise InputError(
            f"The scenario {scenario.name!r} does nothing in the years run, {first} to {end - 1}; "
            "change its years, start_year or the number of years."
        )
    return int(max(first, min(begins))) - first


def _run(runner: Runner, model: Model, censuses: set[int]) -> Outcome:
    totals = {census: np.empty(runner.plan.replicates) for census in censuses}

    def keep(name: str, first: int, values: Array) -> None:
        for census, kept in totals.items():
            kept[first : first + len(values)] = values[:, census]

    summaries = runner.run(model._row[None], keep)
    return Outcome({name: values[0] for name, values in summaries.items()}, totals)


def _measures(
    baseline: Outcome, impacted: Outcome, start: int, plan: Plan, target: float
) -> dict[str, Any]:
    base, final = baseline.totals[plan.years], impacted.totals[plan.years]
    defined = base > 0
    size = final[defined] / base[defined]
    # Paired replicates are alike until the impact, so this is 1 for them.
    before = [np.maximum(each.totals.get(start, base)[defined], 1) for each in (baseline, impacted)]
    growth = (size * (before[0] / before[1])) ** (1 / (plan.years - start))
    found: dict[str, Any] = {"ratio_replicates": len(size), "growth_from": plan.first_year + start}
    for name, ratios in (("size_ratio", size), ("growth_ratio", growth)):
        found |= _estimate(name, np.median, ratios)
        found[f"{name}_quantiles"] = np.quantile(ratios if len(ratios) else np.nan, QUANTILES)
    found |= _estimate("centile_of_median", _centile_of_median, final, base)
    found |= _estimate("centile_of_baseline", _centile_of_median, base, final)
    return found | _estimate("target_probability", np.mean, final >= target)


def _centile_of_median(sample: Array, among: Array) -> float:
    """Ties count as half."""
    median = np.median(sample)
    return float(50 * ((among < median).mean() + (among <= median).mean()))


def _estimate(name: str, statistic: Callable[..., Any], *samples: Array) -> dict[str, float]:
    sections = min(SECTIONS, len(samples[0]))
    if sections < 2:
        return {name: statistic(*samples) if sections else np.nan, f"{name}_se": np.nan}
    parts = zip(*(np.array_split(sample, sections) for sample in samples), strict=True)
    scatter = np.std([statistic(*part) for part in parts], ddof=1)
    return {name: statistic(*samples), f"{name}_se": float(scatter / np.sqrt(sections))}


def _dataset(plan: Plan, names: list[str], rows: list[dict[str, Any]]) -> xr.Dataset:
    described = {v.name: (v.dims, v.attrs) for v in plan.variables}
    for name, (long_name, units) in LABELS.items():
        median = "median " * name.endswith("_ratio")
        described[name] = (), {"long_name": median + long_name, "units": units}
        described[f"{name}_quantiles"] = ("quantile",), {"long_name": long_name, "units": units}
        error = f"Monte Carlo standard error of the {median}{long_name}"
        described[f"{name}_se"] = (), {"long_name": error, "units": units}
    variables = {
        name: (("scenario", *dims), np.array([row[name] for row in rows]), attrs)
        for name, (dims, attrs) in described.items()
        if name in rows[0]
    }
    return xr.Dataset(variables, {"scenario": np.array(names, object), **plan.coords})
