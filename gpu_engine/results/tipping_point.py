"""The result of one search, which is a few numbers and so no Dataset."""

import math
from dataclasses import dataclass, field
from typing import Any

from gpu_engine.core.wording import counted

LONG_RUN = "For where the population can persist in the long run, use `bifurcation`."


@dataclass(frozen=True)
class TippingPoint:
    """`value` and its 95% Monte Carlo interval, `low` to `high`, are NaN unless `status` is "one".

    The other statuses are "none", "several", and "unclear" where the measure comes too near the
    level to tell. `crossings` holds (value, low, high) for each crossing found, and `attrs`
    says how it was made, as a Dataset's do.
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
    attrs: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def __str__(self) -> str:
        return f"{self._finding()} {LONG_RUN}"

    def _finding(self) -> str:
        criterion, name = self.criterion, self.parameter
        if "years" in self.attrs:
            criterion += f" after {counted(self.attrs['years'], 'year')}"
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
