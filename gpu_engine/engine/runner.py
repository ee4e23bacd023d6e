"""Splits design points and replicates into blocks, runs them, and gathers the variables."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from gpu_engine.core import Array
from gpu_engine.engine.backends.job import WARP, Backend, Block, Stop
from gpu_engine.engine.backends.tallies import Tallies
from gpu_engine.engine.plan import Plan
from gpu_engine.engine.progress import Advance
from gpu_engine.engine.statistics import EXACT_QUANTILES_UP_TO, STATISTICS, Sample
from gpu_engine.engine.threads import in_flight, map_in_order
from gpu_engine.models import Variable

# Takes a per-replicate variable's name, first replicate and values, for one design point.
ReplicateSink = Callable[[str, int, Array], None]


@dataclass(frozen=True)
class Runner:
    plan: Plan
    backend: Backend
    threads: int
    advance: Advance | None = None  # told of each further count of replicates done
    stop: Stop = field(default_factory=Stop)

    def block_shape(self, points: int) -> tuple[int, int]:
        """The most design points and replicates in one block."""
        layout, replicates = self.plan.job.layout, self.plan.replicates
        budget = self.backend.block_bytes
        lanes = self.backend.block_lanes(self.plan.job)
        lanes = min(lanes, self._fair_share(points * replicates))
        lanes = min(lanes, max(1, budget // (4 * layout.record_rows * WARP or 1)) * WARP)
        if replicates >= lanes:
            return 1, lanes
        return max(
            1, min(lanes // replicates, budget // (8 * layout.counters_per_point))
        ), replicates

    def _fair_share(self, lanes: int) -> int:
        """One thread's part of some work, so that a small job, or the end of one, reaches all."""
        step = self.backend.smallest_block(self.plan.job)
        return -(-lanes // (self.threads * step)) * step

    def working_bytes(self, points: int) -> int:
        """The memory that blocks under way need, beside the result."""
        layout = self.plan.job.layout
        points, replicates = self.block_shape(points)
        per_block = 8 * points * (layout.counters_per_point + layout.record_rows * replicates)
        scratch = 4 * WARP * self.plan.job.scratch_size(self.plan.model.table())
        return per_block * (in_flight(self.threads) + 2) + scratch * self.threads

    def run(self, table: Array, sink: ReplicateSink | None = None) -> dict[str, Array]:
        """Every variable, by design point. Per-replicate ones go to `sink` if there is one."""
        plan = self.plan
        streamed = [variable for variable in plan.variables if variable.per_replicate]
        summaries = [variable for variable in plan.variables if not variable.per_replicate]
        results = {
            v.name: np.empty((len(table), *plan.shape(v.dims)), plan.dtype(v))
            for v in (summaries if sink else plan.variables)
        }
        done = map_in_order(self._run_block, self._blocks(table), self.threads, self.stop)
        with closing(done):
            for points, block, tallies in done:
                first, end = block.first_replicate, block.first_replicate + block.replicates
                for name, values in self._compute(streamed, tallies, block.replicates):
                    if sink:
                        sink(name, first, values[0])
                    else:
                        results[name][points, first:end] = values
                if first == 0:
                    merged = _Merged(plan)
                merged.add(tallies)
                if end == plan.replicates:
                    for name, values in self._compute(summaries, merged.tallies(), end):
                        results[name][points] = values
                if self.advance:
                    self.advance(block.lanes)
        return results

    def _blocks(self, table: Array) -> Iterator[tuple[slice, Block]]:
        most_points, most_replicates = self.block_shape(len(table))
        for first_point in range(0, len(table), most_points):
            points = slice(first_point, first_point + most_points)
            first, later_points = 0, max(0, len(table) - points.stop)
            while left := self.plan.replicates - first:
                share = self._fair_share(left + later_points * self.plan.replicates)
                replicates = min(left, most_replicates, share if most_points == 1 else left)
                yield points, Block(table[points], first, replicates)
                first += replicates

    def _run_block(self, work: tuple[slice, Block]) -> tuple[slice, Block, Tallies]:
        is_early = work[1].first_replicate < EXACT_QUANTILES_UP_TO
        job = self.plan.job if is_early else self.plan.later_job
        return *work, self.backend.run(job, work[1], self.stop)

    def _compute(
        self, variables: Iterable[Variable], tallies: Tallies, replicates: int
    ) -> Iterator[tuple[str, Array]]:
        samples: dict[str, Sample] = {}
        for variable in variables:
            sample = Sample(
                tallies, tallies.layout[variable.slot], replicates, self.plan.dtype(variable)
            )
            values = STATISTICS[variable.statistic](samples.setdefault(variable.slot, sample))
            yield (
                variable.name,
                values.reshape(*values.shape[:-1], *self.plan.shape(variable.row_dims)),
            )


class _Merged:
    """The blocks of some design points so far."""

    def __init__(self, plan: Plan) -> None:
        layout = plan.job.layout
        slots = [layout[v.slot] for v in plan.variables if v.statistic == "quantiles"]
        # Trajectories are laid out last, so that they can be left out here.
        self._rows = max((slot.records + slot.rows for slot in slots), default=0)
        self._sum: Tallies | None = None
        self._records: list[Array] = []
        self._room = EXACT_QUANTILES_UP_TO

    def add(self, tallies: Tallies) -> None:
        if self._sum is None:
            self._sum = tallies
        else:
            self._sum.add_counters(tallies)
        if self._rows and self._room:
            self._records.append(tallies.records[: self._rows, :, : self._room].copy())
            self._room -= self._records[-1].shape[2]

    def tallies(self) -> Tallies:
        assert self._sum is not None
        records = np.concatenate(self._records, axis=2) if self._rows else np.empty((0, 0, 0))
        return Tallies(self._sum.layout, self._sum.counters, records)
