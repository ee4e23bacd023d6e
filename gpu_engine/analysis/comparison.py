"""Scenarios beside their baseline, by the measures of UK seabird impact assessments."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from gpu_engine.core import (
    Array,
    Destination,
    InputError,
    by_sections,
    notice,
    require_known,
    require_memory,
    whole_number,
)
from gpu_engine.core.intervals import chance_limits
from gpu_engine.core.limits import LARGEST_AMOUNT, MOST_REPLICATES
from gpu_engine.engine import Execution, Plan, make_plan
from gpu_engine.engine.gathering import State
from gpu_engine.models import QUANTILES, Model, ModelSpec, Parameter, catalogue, label_all, spec_of
from gpu_engine.models.scenarios import BASELINE, Scenario, parameter_name
from gpu_engine.models.variables import OF_COMPARISON, TOTALS
from gpu_engine.results.kinds import Comparison
from gpu_engine.results.record import Contents

SECTIONS = 32  # of the replicates; a measure's scatter among them gives its standard error
T_95 = 2.04  # Student's, for that many sections
FEWEST_EVENTS = 5  # in a section
TARGET = Parameter("target", None, 0, LARGEST_AMOUNT, "pairs", "")
CHANCES = ("quasi_extinction", "quasi_extinction_ever", "extinction")
SUMMARIES = (
    *("total_pairs", "mean_total_pairs", "mean_total_pairs_se", "mean_pairs", "mean_pairs_se"),
    *(name + ending for name in CHANCES for ending in ("", "_se", "_low", "_high")),
)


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
    store: Destination | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run each of a model's scenarios, or those named, beside the baseline that has them off.

    Each replicate of a scenario shares its random draws with the same replicate of the baseline,
    unless `paired` is false. `target` is a total in pairs; by default the starting one.
    """
    spec = spec_of(model)
    chosen = _choose(spec, scenarios)
    replicates = whole_number("replicates", replicates, 2 * SECTIONS, MOST_REPLICATES)
    plan = make_plan(
        spec, replicates, years, seed, variables=catalogue(spec.definition).keys() & SUMMARIES
    )
    starts = [_last_census_before(scenario, plan) for scenario in chosen]
    censuses = {*starts, plan.years}
    require_memory(8 * replicates * (2 * len(censuses) + 8), "run fewer replicates")
    TARGET.check(target)

    off = {scenario.strength: 0 for scenario in chosen}
    recording = replace(plan, variables=(*plan.variables, TOTALS))
    with Execution(backend, threads, client, progress, store, overwrite) as execution:
        execution.expect(plan, replicates * (1 + len(chosen)))
        with execution.counting(replicates * (1 + len(chosen))):
            baseline = _run(execution, recording, spec.replace(off), censuses)
            goal = float(baseline.summaries["mean_total_pairs"][0] if target is None else target)
            rows = [baseline.summaries | _measures(baseline, baseline, 0, plan, goal)]
            recording = recording if paired else replace(recording, seed=plan.seed ^ 2**63)
            for scenario, start in zip(chosen, starts, strict=True):
                on = {name: 0 for name in off if name != scenario.strength}
                on |= {scenario.strength: 1} if spec.parameters[scenario.strength] is None else {}
                outcome = _run(execution, recording, spec.replace(on), censuses)
                rows.append(outcome.summaries | _measures(baseline, outcome, start, plan, goal))

        arrays = {name: [row[name] for row in rows] for name in rows[0]}
        names = np.array([BASELINE, *(scenario.name for scenario in chosen)], object)
        variables = label_all(plan.described | OF_COMPARISON, arrays, ("scenario",))
        contents = Contents(variables, {"scenario": names, **plan.coords})
        each_on = [{k: 1 if spec.parameters[k] is None else spec.parameters[k]} for k in off]
        result = execution.deliver(Comparison(contents, goal, bool(paired)), plan, each_on)
    if lost := replicates - min(arrays["ratio_replicates"]):
        notice(
            f"{lost:,} of {replicates:,} replicates have no ratio and are left out of it, because "
            "they die out even without the impact.",
            RuntimeWarning,
        )
    return result.dataset


def _choose(model: ModelSpec, names: Sequence[str] | None) -> list[Scenario]:
    known = {scenario.strength: scenario for scenario in model.scenarios}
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
            f"change its years, {plan.model.definition.calendar.start} or the number of years."
        )
    return int(max(first, min(begins))) - first


class _Totals:
    """Keeps each replicate's total at some censuses."""

    def __init__(self, censuses: set[int], replicates: int) -> None:
        self.kept = {census: np.zeros(replicates) for census in censuses}

    def write(self, name: str, first: int, values: Array) -> None:
        for census, kept in self.kept.items():
            kept[first : first + len(values)] = values[:, census]

    def state(self) -> State:
        return {str(census): kept for census, kept in self.kept.items()}

    def restore(self, state: State) -> bool:
        if is_same := set(state) == set(self.state()):
            self.kept = {census: state[str(census)] for census in self.kept}
        return is_same


def _run(execution: Execution, plan: Plan, model: ModelSpec, censuses: set[int]) -> Outcome:
    totals = _Totals(censuses, plan.replicates)
    summaries = execution.evaluate(plan, model.table(), totals)
    return Outcome({name: values[0] for name, values in summaries.items()}, totals.kept)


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
        found |= _estimate(name, by_sections(np.median, SECTIONS, ratios), _median_limits(ratios))
        found[f"{name}_quantiles"] = np.quantile(ratios if len(ratios) else np.nan, QUANTILES)
    for name, samples in (
        ("centile_of_median", (final, base)),
        ("centile_of_baseline", (base, final)),
    ):
        centile, error = by_sections(_centile_of_median, SECTIONS, *samples)
        limits = _centile_limits(centile, error, *samples)
        found |= _estimate(name, (centile, error), limits)
    reached = by_sections(np.mean, SECTIONS, final >= target)
    return found | _estimate("target_probability", reached, chance_limits(reached[0], len(final)))


def _median_limits(values: Array) -> tuple[float, float]:
    """Two order statistics, which hold whatever the distribution."""
    from scipy.stats import binom

    rank = int(binom.ppf(0.025, len(values), 0.5)) if len(values) else 0
    if rank < 1:
        return np.nan, np.nan
    low, high = np.partition(values, (rank - 1, -rank))[[rank - 1, -rank]]
    return low, high


def _centile_limits(
    centile: float, error: float, sample: Array, among: Array
) -> tuple[float, float]:
    """Out in a tail the sections hold too few events to show the error. There the median's own
    limits are carried through those of a chance."""
    if np.array_equal(sample, among):
        return centile, centile
    low, high = _median_limits(sample)
    size = len(among)
    widest = (
        chance_limits((among < low).mean(), size)[0],
        chance_limits((among <= high).mean(), size)[1],
    )
    reach = T_95 * error
    is_rare = min(centile, 100 - centile) / 100 * size < FEWEST_EVENTS * SECTIONS
    return (
        (100 * float(widest[0]), 100 * float(widest[1]))
        if is_rare
        else (centile - reach, centile + reach)
    )


def _centile_of_median(sample: Array, among: Array) -> float:
    """Ties count as half."""
    median = np.median(sample)
    return float(50 * ((among < median).mean() + (among <= median).mean()))


def _estimate(name: str, found: tuple[float, float], limits: tuple[Any, Any]) -> dict[str, float]:
    names = name, f"{name}_se", f"{name}_low", f"{name}_high"
    return dict(zip(names, map(float, (*found, *limits)), strict=True))
