"""Scenarios beside their baseline, by the measures of UK seabird impact assessments."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from gpu_engine.analysis import assessment
from gpu_engine.analysis.scenario_runs import (
    CHANCES,
    TARGET,
    Outcome,
    choose,
    is_within,
    last_census_before,
    plan_of,
    reaches,
    run,
    say_baseline,
)
from gpu_engine.core import Array, Destination, InputError, by_sections, notice, require_memory
from gpu_engine.core.intervals import chance_limits
from gpu_engine.engine import Execution, Plan
from gpu_engine.models import QUANTILES, Model, ModelSpec, Values, label_all, spec_of
from gpu_engine.models.scenarios import BASELINE
from gpu_engine.models.variables import OF_COMPARISON
from gpu_engine.results.kinds import Comparison
from gpu_engine.results.record import Contents, Record

SECTIONS = 32  # of the replicates; a measure's scatter among them gives its standard error
T_95 = 2.04  # Student's, for that many sections
FEWEST_EVENTS = 5  # in a section
MEANS = ("mean_total_pairs", "mean_total_pairs_se", "mean_pairs", "mean_pairs_se")


def compare(
    model: Model,
    scenarios: Sequence[str] | None = None,
    replicates: int = 10_000,
    years: int = 50,
    seed: int = 1,
    *,
    target: float | None = None,
    paired: bool | str = True,
    backend: str = "auto",
    threads: int | None = None,
    store: Destination | None = None,
    overwrite: bool = False,
    client: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """Run a model's scenarios beside its baseline, in which they are off.

    Args:
        model: A model that was given `scenarios`.
        scenarios: The names of those to run. All are run if it is left out.
        replicates: How many times to run the baseline and each scenario.
        years: How many years to run after the start.
        seed: The same seed gives the same result.
        target: A total to reach, for `target_probability`. It is the starting total if left out.
        paired: Whether each replicate of a scenario shares its random draws with one of the
            baseline. For "pva", "weather" shares all but the fates of single birds, as nepva does.
        backend: Where it runs: "auto", "cuda", "cpu" or "reference".
        threads: How many threads to use. All cores are used if it is left out.
        store: A path, a URL or a zarr store to save to. The same call resumes from it.
        overwrite: Whether to replace an earlier result in the store.
        client: A dask Client, or a scheduler's address, to run on a cluster.
        progress: Whether to show a progress bar.

    Returns:
        A Dataset by `scenario`, whose `size_ratio` is the median of the impacted size over the
        baseline's. For "pva" each measure is also by year, and sizes are in its `result_unit`.

    Examples:
        >>> import gpu_engine as ge
        >>> model = ge.model("tern", scenarios={"wind_farm": {"remove_birds": 50}})
        >>> result = ge.compare(model, replicates=2_000, years=20)
        >>> round(result.size_ratio.sel(scenario="wind_farm").item(), 1)
        0.9
    """
    spec = spec_of(model)
    chosen, is_yearly = choose(spec, scenarios), bool(spec.definition.size_unit)
    wanted = *MEANS, *CHANCES, *["total_pairs"] * (not is_yearly)
    plan = plan_of(spec, replicates, years, seed, wanted)
    starts = [last_census_before(scenario, plan) for scenario in chosen]
    starts = [min(starts)] * len(starts) if is_yearly else starts
    censuses = set(range(plan.years + 1)) if is_yearly else {0, *starts, plan.years}
    require_memory(8 * plan.replicates * (2 * len(censuses) + 8), "run fewer replicates")
    TARGET.check(target)
    own_luck = [_own_luck(spec, paired, place) for place in range(len(chosen))]

    off = {scenario.strength: 0 for scenario in chosen}
    each_on = [{k: 1 if spec.parameters[k] is None else spec.parameters[k]} for k in off]
    measures = assessment.measures if is_yearly else _measures
    with Execution(backend, threads, client, progress, store, overwrite) as execution:
        execution.expect(plan, plan.replicates * (1 + len(chosen)))
        with execution.counting(plan.replicates * (1 + len(chosen))):
            baseline = run(execution, plan, spec.replace(off).table(), censuses)
            goal = float(baseline.totals[0].mean() if target is None else target)
            first = starts[0] if is_yearly else 0
            rows = [baseline.summaries | measures(baseline, baseline, first, plan, goal)]
            own = plan if paired else replace(plan, seed=plan.seed ^ 2**63)
            for scenario, luck, start in zip(chosen, own_luck, starts, strict=True):
                on = {name: 0 for name in off if name != scenario.strength}
                on |= {scenario.strength: 1} if spec.parameters[scenario.strength] is None else {}
                outcome = run(execution, own, spec.replace({**on, **luck}).table(), censuses)
                rows.append(outcome.summaries | measures(baseline, outcome, start, plan, goal))

        arrays = {name: [row[name] for row in rows] for name in rows[0]}
        names = np.array([BASELINE, *(scenario.name for scenario in chosen)], object)
        record: Record
        if is_yearly:
            record = assessment.record_of(arrays, names, plan, goal, paired)
        else:
            variables = label_all(plan.described | OF_COMPARISON, arrays, ("scenario",))
            contents = Contents(variables, {"scenario": names, **plan.coords})
            record = Comparison(contents, goal, bool(paired))
        result = execution.deliver(record, plan, each_on, say_baseline(spec, chosen))
    if lost := plan.replicates - int(np.min(arrays["ratio_replicates"])):
        notice(
            f"{lost:,} of {plan.replicates:,} replicates have no ratio and are left out of it, "
            "because they die out even without the impact.",
            RuntimeWarning,
        )
    return result.dataset


def _own_luck(model: ModelSpec, paired: object, place: int) -> Values:
    """The change, if one is asked for, that gives a scenario's birds their own fates."""
    if not isinstance(paired, str):
        return {}
    name = model.definition.unsharing
    if paired != "weather" or not name:
        weather = ", or 'weather'" * bool(name)
        raise InputError(
            f"For {model.name}, paired must be true or false{weather}, not {paired!r}."
        )
    return {
        name: (model.parameters[name] + 1 + place) % (model.definition.parameter(name).high + 1)
    }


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
    reached = by_sections(np.mean, SECTIONS, reaches(final, target))
    return found | _estimate("target_probability", reached, chance_limits(reached[0], plan.trials))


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
    return float(100 * is_within(among, np.median(sample)).mean())


def _estimate(name: str, found: tuple[float, float], limits: tuple[Any, Any]) -> dict[str, float]:
    names = name, f"{name}_se", f"{name}_low", f"{name}_high"
    return dict(zip(names, map(float, (*found, *limits)), strict=True))
