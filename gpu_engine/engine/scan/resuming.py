"""Begins, resumes, mends, extends or replaces a scan's store."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from gpu_engine.core import Array, InputError, notice
from gpu_engine.core.paths import OVERWRITE
from gpu_engine.core.wording import counted, listing
from gpu_engine.engine.execution import Execution
from gpu_engine.engine.scan.chunks import Keeper
from gpu_engine.engine.scan.plan import ScanPlan
from gpu_engine.engine.scan.sameness import require_same_results
from gpu_engine.results.stores import building, scan_differences
from gpu_engine.results.stores.claims import claimed
from gpu_engine.results.stores.manifest import Manifest
from gpu_engine.results.stores.opening import NEXT, is_vacant, open_store, read_attributes
from gpu_engine.results.stores.places import Place
from gpu_engine.results.stores.scan_files import ScanFiles
from gpu_engine.results.stores.stored_scan import (
    Carried,
    StoredScan,
    create_scan,
    restore_description,
)

ROUNDS = 3  # of running what is missing, should files go astray as they are written


def scan_into_store(
    planned: ScanPlan, execution: Execution, place: Place, asked: xr.Dataset, extend: bool
) -> xr.Dataset:
    """`asked` is the scan before any point has run."""
    building.require_ours_or_vacant(place)
    with claimed(place) as held:
        was_replaced = building.finish_replacing(held)
        work = _Work(planned, execution, held, asked, extend)
        if is_vacant(held):
            work.fill(work.create())
        elif execution.overwrite:
            work.overwrite(was_replaced)
        else:
            work.resume()
        return open_store(place)


@dataclass(frozen=True)
class _Work:
    planned: ScanPlan
    execution: Execution
    place: Place
    asked: xr.Dataset
    extend: bool

    def create(self) -> StoredScan:
        if shortage := self.place.shortage(self.asked.nbytes):
            notice(f"{shortage}; if the disk fills, make room and resume.")
        return create_scan(self.place, self.asked, self.planned.tiling)

    def _open(self, place: Place) -> tuple[StoredScan | None, str | None]:
        """A stored scan with the settings asked for, whatever its design; or how they differ."""
        restore_description(place, self.asked, self.planned.tiling)
        if difference := next(scan_differences.in_attributes(place, self.asked), None):
            return None, difference
        if lost := (Manifest.of(place) or Manifest()).lost_files(place):
            return None, f"{listing(lost, 3)}, now lost, which only its own command can restore"
        stored = StoredScan(place)
        difference = next(self._differences(stored), None)
        return (None, difference) if difference else (stored, None)

    def _differences(self, stored: StoredScan) -> Iterator[str]:
        yield from scan_differences.in_what_is_kept(stored, self.asked)
        for used in stored.backends_used:
            if self.execution.asked_backend not in ("auto", used):
                yield f"the back end {used}, not {self.execution.asked_backend}"

    def _other_design(self, stored: StoredScan) -> str | None:
        return next(scan_differences.in_design(stored.design, self.planned.design), None)

    def _begun_alike(self, place: Place) -> StoredScan | None:
        """The very scan that is asked for, by this very release."""
        try:
            stored = self._open(place)[0] if read_attributes(place) else None
        except InputError:
            return None
        if not stored or self._other_design(stored) or not isinstance(stored.files, ScanFiles):
            return None
        return None if any(scan_differences.in_release(stored.attrs, self.asked)) else stored

    def overwrite(self, was_replaced: bool) -> None:
        """A command that overwrites, and was stopped, also resumes its own work."""
        building.require_replaceable(self.place, overwrite=True)
        if draft := self._begun_alike(self.place.within(NEXT)):
            self.fill(draft)
            return
        stored = self._begun_alike(self.place)
        is_begun = stored and (was_replaced or not stored.survey.done.all())
        self.fill(stored if stored and is_begun else self.create())

    def resume(self) -> None:
        stored, difference = self._open(self.place)
        if stored and (difference := self._other_design(stored)) and self.extend:
            self._carry_over(stored)
        elif difference or not stored:
            can_extend = stored and not scan_differences.dropped(stored.design, self.planned.design)
            remedy = "pass --extend to add the new points, " * bool(can_extend)
            raise InputError(
                f"{self.place} was made with {difference}; {remedy}choose another name or "
                f"{OVERWRITE}."
            )
        elif isinstance(stored.files, ScanFiles) or stored.survey.done.all():
            self.fill(stored)
        else:
            self._carry_over(stored)

    def _keeping_as(self, stored: StoredScan) -> "_Work":
        """Without the variables that are newer than a store."""
        plan = self.planned.plan
        lacking = [own.name for own in plan.variables if own.name not in stored.variables]
        if lacking:
            notice(f"{self.place} was begun without {listing(lacking, 3)}, and stays so.")
        kept = tuple(own for own in plan.variables if own.name not in lacking)
        planned = replace(self.planned, plan=replace(plan, variables=kept))
        return replace(self, planned=planned, asked=self.asked.drop_vars(lacking))

    def _carry_over(self, stored: StoredScan) -> None:
        """Into a new store, which takes the old one's place once it is whole."""
        if dropped := scan_differences.dropped(stored.design, self.planned.design):
            raise InputError(
                f"{self.place} has a point that this design lacks ({dropped}); to extend it, give "
                "the old points as well as the new."
            )
        building.require_replaceable(self.place, overwrite=True)
        for name in sorted(set(stored.arrays) - set(map(str, self.asked.variables))):
            raise InputError(
                f"{self.place} has the added variable {name}, which would be lost; remove it first."
            )
        work = self._keeping_as(stored)
        require_same_results(stored, work.planned, self.execution, self.asked, has_work=True)
        earlier = scan_differences.match_points(stored.design, self.planned.design)
        earlier = np.where((earlier >= 0) & stored.survey.done.ravel()[earlier], earlier, -1)
        notice(f"{self.place} has {(earlier >= 0).sum():,} of {earlier.size:,} points.")
        work.fill(work._draft(), Carried(stored.files), earlier)  # noqa: SLF001

    def _draft(self) -> StoredScan:
        """An earlier one is taken up again. Another's is not thrown away unasked."""
        place = self.place.within(NEXT)
        if (read_attributes(place) or {}).get("kind") != "scan":
            return self.create()
        draft, difference = self._open(place)
        if draft and not (difference := self._other_design(draft)):
            return draft
        if not StoredScan(place).survey.done.any():
            return self.create()
        raise InputError(
            f"{self.place} also holds an unfinished scan that is to replace it, made with "
            f"{difference}; finish that with its own command, or delete {self.place}/{NEXT}."
        )

    def fill(
        self, stored: StoredScan, carried: Carried | None = None, earlier: Array | None = None
    ) -> None:
        survey, files, planned = stored.survey, stored.files, self._keeping_as(stored).planned
        require_same_results(stored, planned, self.execution, self.asked, not survey.done.all())
        if survey.damaged:
            notice(
                f"{self.place} has {counted(len(survey.damaged), 'lost or damaged file')} "
                f"({listing(survey.damaged, 3)}), whose points are run again."
            )
        if survey.done.any() and not carried:
            notice(f"{self.place} has {survey.done.sum():,} of {survey.done.size:,} points.")
        if not isinstance(files, ScanFiles):
            return
        for _ in range(ROUNDS):
            files.discard(survey)
            planned.fill(self.execution, Keeper(files, carried), survey.done, earlier)
            if files.close():
                building.move_in(self.place, stored.place)
                return
            survey = files.survey(thorough=True)
        raise InputError(
            f"{self.place} still lacks {counted(int((~survey.done).sum()), 'point')}, though they "
            f"were written; check its disk, and {self.execution.advice}."
        )
