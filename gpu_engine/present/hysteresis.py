"""The total against a rate that a scenario ramps. If it returns by another path, that is a loop."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cpu_reference.scenarios import Action
from gpu_engine.core import Axes, DataArray
from gpu_engine.models import ModelSpec
from gpu_engine.present.scenario_words import RAMPED

ARROWS = 0.5, 1.5  # how far along the ramp they stand; 1 is its turn


def ramps(model: ModelSpec, names: list[str]) -> Iterator[tuple[str, Action]]:
    """The first ramp of each scenario named, of those that move the same rate in the same way."""
    rate = None
    for scenario in (own for own in model.scenarios if own.name in names):
        for action in [own for own in scenario.actions if own.years_name][:1]:
            if (rate := rate or (action.rate, action.kind)) == (action.rate, action.kind):
                yield scenario.name, action


def draw_loop(axes: Axes, model: ModelSpec, ramp: Action, totals: DataArray, colour: Any) -> None:
    """A year's rate is drawn against the census in which it first shows."""
    first, delay = max(ramp.first_year, model.first_year or 0), 1 - model.definition.calendar.lead
    acted = totals["year"] - delay
    totals = totals.sel(year=(acted >= first) & (acted <= ramp.last_year))
    years, median = totals["year"].values - delay, totals.sel(quantile=0.5).values
    rates = np.array([ramp.amount_in(year, model.parameters) for year in years])
    length = model.present[ramp.years_name or ""]
    along = (years - (first if np.isinf(ramp.first_year) else ramp.first_year)) / length
    for leg, style in ((along <= 1, "-"), (along >= 1, "--" if ramp.comes_back else "-")):
        axes.plot(rates[leg], median[leg], style, color=colour)
        low, high = totals.sel(quantile=[0.025, 0.975]).values[:, leg]
        axes.fill_between(rates[leg], low, high, color=colour, alpha=0.15, lw=0)
    for place in np.searchsorted(along, ARROWS[: 1 + ramp.comes_back]):
        if 0 < place < len(years):
            head, tail = ((rates[k], median[k]) for k in (place, place - 1))
            arrow = {"arrowstyle": "-|>", "color": colour, "mutation_scale": 16}
            axes.annotate("", head, tail, arrowprops=arrow | {"shrinkA": 0, "shrinkB": 0})
    rate = (RAMPED[ramp.kind] + (ramp.rate or "").replace("_", " ")).capitalize()
    axes.set(xlabel=rate + " (dashed on the way back)" * ramp.comes_back)
    axes.locator_params("x", nbins=5)
