"""Finds the states of a setting, from which way the total moves at each rung of a ladder of sizes.

Where change is fast, the rungs of one state have come together. Where it is slow, they are still on
their way, and the state lies between those that rise and those that fall.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from gpu_engine.analysis.long_run.trials import (
    EXTINCT,
    STRETCH,
    UNBOUNDED,
    Setting,
    Stage,
    Trials,
    middle,
    size_of,
)
from gpu_engine.core import Array

RUNG = math.log(2)
TOGETHER, APART = 0.17, 0.35  # differences of size, between neighbouring rungs at the end
CLEAR_SCORE = 3.0  # standard errors of a sign test
LEAST_MOVE = 0.03  # over three quarters of the years; less is no sign of a state's end
FALLS, SETTLED, RISES = -1, 0, 1


@dataclass(eq=False)
class State:
    size: float  # EXTINCT, UNBOUNDED or between
    start: float  # a starting size that is well inside its basin
    lowest: float  # the least and the greatest starts that were seen to reach it
    highest: float
    critical: float = math.nan  # the start that divides it from the state below
    measures: dict[str, Array] = field(default_factory=dict)
    fluctuates: bool = False  # of itself, and not only by luck or weather

    @property
    def is_populated(self) -> bool:
        return EXTINCT < self.size < UNBOUNDED


@dataclass
class Landscape:
    setting: Setting
    states: list[State]  # lowest first; none if it is unclear


@dataclass(frozen=True)
class Rung:
    start: float
    early: float
    late: float
    flow: int | None  # None if it cannot be told


def survey(
    trials: Trials,
    settings: Sequence[Setting],
    replicates: int,
    stage: Stage = Stage.SURVEY,
    spacing: float = RUNG,
) -> list[Landscape]:
    ladder = np.arange(trials.largest, RUNG / 2, -spacing)[::-1]
    ladder = ladder if ladder.size else np.array([trials.largest])
    stretches = [trials.stretch_to(trials.years // part) for part in (4, 2, 1)]
    censuses = [0, *itertools.chain(*stretches)]
    totals = trials.totals([(own, ladder) for own in settings], replicates, censuses, stage)
    return [
        Landscape(setting, _states(_rungs(ladder, own)))
        for setting, own in zip(settings, totals, strict=True)
    ]


def _direction(before: Array, after: Array) -> Array:
    """By rung: that in which clearly most replicates moved, or 0."""
    score = np.sign(after - before).mean(axis=1) * math.sqrt(before.shape[1])
    direction: Array = np.sign(score) * (np.abs(score) > CLEAR_SCORE)
    return direction


def _rungs(ladder: Array, totals: Array) -> list[Rung]:
    sizes = size_of(totals[..., 1:].reshape(*totals.shape[:2], 3, STRETCH).mean(axis=-1))
    first, second, third = np.moveaxis(sizes, -1, 0)
    flows, early, late = _direction(first, third), middle(first, 1), middle(third, 1)
    is_cycle = _direction(first, second) * _direction(second, third) < 0
    flows[is_cycle | (np.abs(late - early) < LEAST_MOVE)] = 0
    flows[late <= EXTINCT], flows[late >= UNBOUNDED] = FALLS, RISES

    # Rounding can make two starts the same. A start that ends far under a smaller one has died
    # out by luck, or crashed from overcrowding, and says nothing of the states.
    kept = np.unique(middle(totals[..., 0], 1), return_index=True)[1]
    kept = kept[late[kept] >= np.maximum.accumulate(late[kept]) - APART]
    is_near = np.abs(np.diff(late[kept])) < TOGETHER
    has_joined = np.append(is_near, False) | np.append(False, is_near)
    return [
        Rung(ladder[k], early[k], late[k], int(flows[k]) if flows[k] or joined else None)
        for k, joined in zip(kept, has_joined, strict=True)
    ]


def _states(rungs: list[Rung]) -> list[State]:
    told = [k for k, rung in enumerate(rungs) if rung.flow is not None]
    if not told or told[-1] < len(rungs) - 1:
        return []
    basins = [[rungs[told[0]]]]
    for before, place in itertools.pairwise(told):
        below, above = rungs[before], rungs[place]
        if place > before + 1 and below.flow == above.flow != SETTLED:
            return []  # a pair of states may hide where the flow stalls
        if below.flow != RISES and above.flow != FALLS and above.late - below.late > APART:
            basins.append([])
        basins[-1].append(above)
    states = [_state(basin, basin is basins[0], basin is basins[-1]) for basin in basins]
    return [state for state in states if state] if all(states) else []


def _state(basin: list[Rung], is_lowest: bool, is_highest: bool) -> State | None:
    bottom, top = basin[0], basin[-1]
    span = bottom.start, top.start
    if settled := [rung for rung in basin if rung.flow == SETTLED]:
        size = float(np.median([rung.late for rung in settled]))
        return State(size, float(np.clip(size, settled[0].start, settled[-1].start)), *span)
    for below, above in itertools.pairwise(basin):
        if (below.flow, above.flow) == (RISES, FALLS):
            rise, fall = below.late - below.early, above.early - above.late
            share = float(np.clip(rise / (rise + fall or 1), 0, 1))
            size, start = np.interp(share, [0, 1], [below.late, above.late]), below.start
            return State(float(size), start + share * (above.start - start), *span)
    if is_lowest and top.flow == FALLS and bottom.late < bottom.start:
        return State(EXTINCT, bottom.start, *span)
    if is_highest and bottom.flow == RISES and top.late > top.start:
        return State(UNBOUNDED, top.start, *span)
    return None


def are_alike(one: Landscape, other: Landscape) -> bool:
    """Whether no state can have appeared or vanished between them, but for extinction."""
    sizes, others = ([s.size for s in own.states if s.size > EXTINCT] for own in (one, other))
    return len(sizes) == len(others) and bool(np.all(np.abs(np.subtract(sizes, others)) < RUNG))
