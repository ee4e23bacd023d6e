"""The value of one parameter at which a measure crosses a level."""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from gpu_engine.analysis.crossings import FEWEST_REPLICATES, Search
from gpu_engine.analysis.response import DEFAULT_MEASURE, Criterion, Response
from gpu_engine.core.limits import MOST_REPLICATES, whole_number
from gpu_engine.engine.progress import progress_bar
from gpu_engine.engine.runner import open_runner
from gpu_engine.models.design import checked_bounds
from gpu_engine.models.model import Model, require_model
from gpu_engine.results.provenance import warn_if_capped

# By the value of `status` in a map.
STATUSES = ("none", "one", "several", "unclear")


def status_code(crossings: int, unclear: bool) -> int:
    return STATUSES.index("unclear") if unclear and not crossings else min(crossings, 2)


@dataclass(frozen=True)
class TippingPoint:
    """`value` and its 95% Monte Carlo interval, `low` to `high`, are NaN unless `status` is "one".

    The other statuses are "none", "several", and "unclear" where the measure comes too near the
    level to tell. `crossings` holds (value, low, high) for each crossing found.
    """

    value: float
    low: float
    high: float
    status: str
    crossings: tuple[tuple[float, float, float], ...]
    parameter: str
    bounds: tuple[float, float]
    criterion: str
    replicates_used: int
    _asked: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)  # for a report

    def __str__(self) -> str:
        criterion, name = self.criterion, self.parameter
        span = f"from {self.bounds[0]:g} to {self.bounds[1]:g}"
        if self.status == "none":
            return f"There is no {name} {span} at which {criterion}; try wider bounds."
        if self.status == "unclear":
            return (
                f"It is unclear whether there is any {name} {span} at which {criterion}; "
                "try more replicates or wider bounds."
            )
        places = ", and at ".join(_with_interval(*crossing) for crossing in self.crossings)
        several = "There are several crossings: " * (self.status == "several")
        sentence = f"{several}{criterion} at {name} = {places}."
        return sentence[0].upper() + sentence[1:]


def _with_interval(value: float, low: float, high: float) -> str:
    decimals = max(0, 1 - math.floor(math.log10(high - low))) if high > low else 6
    return f"{value:.{decimals}f} (95% interval {low:.{decimals}f} to {high:.{decimals}f})"


@contextmanager
def open_response(
    model: Model,
    criterion: Criterion,
    replicates: int,
    years: int,
    seed: int,
    backend: str,
    threads: int | None,
    progress: bool,
) -> Iterator[Response]:
    replicates = whole_number("replicates", replicates, FEWEST_REPLICATES, MOST_REPLICATES)
    plan = Response.make_plan(model, criterion, replicates, years, seed)
    runner = open_runner(plan, backend, threads)
    with progress_bar(progress, None) as advance:
        response = Response(replace(runner, progress=advance), criterion)
        yield response
    warn_if_capped(response.capped, response.spent)


def tipping_point(
    model: Model,
    parameter: str,
    bounds: tuple[float, float],
    years: int = 50,
    seed: int = 1,
    *,
    measure: str = DEFAULT_MEASURE,
    level: float | None = None,
    replicates: int = 20_000,
    backend: str = "auto",
    threads: int | None = None,
    progress: bool = False,
) -> TippingPoint:
    """Find where, within `bounds`, `measure` crosses `level`.

    By default that is where the median final total equals the starting total. `measure` can be
    any probability or mean of a result, such as "quasi_extinction_ever" (taken in the last year),
    or a per-replicate measure such as "final_total", whose median is used. `replicates` are run
    at the crossing itself, and set the interval's width; the search takes a few times as many.
    """
    require_model(model)
    bounds = checked_bounds(model, parameter, bounds)
    criterion = Criterion.of(model, measure, level)
    with open_response(
        model, criterion, replicates, years, seed, backend, threads, progress
    ) as response:
        search = Search(response, parameter, bounds, {})
        brackets = search.survey([0])
        search.narrow(brackets)
        crossings = tuple((c.value, c.low, c.high) for c in search.estimate(brackets))
    status = STATUSES[status_code(len(crossings), bool(search.unclear_lines))]
    value, low, high = crossings[0] if status == "one" else (math.nan,) * 3
    result = TippingPoint(
        value, low, high, status, crossings, parameter, bounds, str(criterion), response.spent,
        {"measure": measure, "level": criterion.level, "replicates": response.plan.replicates},
    )  # fmt: skip
    if status != "one":
        warnings.warn(str(result), NoSingleCrossingWarning, stacklevel=2)
    return result


class NoSingleCrossingWarning(UserWarning):
    pass
