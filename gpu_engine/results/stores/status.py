"""What a store holds, what it lacks, and who is writing it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
import zarr

from gpu_engine.core import InputError, notice
from gpu_engine.core.wording import listing
from gpu_engine.results.stores.claims import Holder, holders
from gpu_engine.results.stores.manifest import Manifest
from gpu_engine.results.stores.opening import (
    JOURNAL,
    NEXT,
    is_being_replaced,
    is_vacant,
    open_store,
    read_attributes,
    reading_window,
    require_store,
)
from gpu_engine.results.stores.places import Place
from gpu_engine.results.stores.stored_scan import StoredScan

READ_THROUGH = 2**30  # bytes: a result that is to be drawn is checked in full up to this size


@dataclass(frozen=True)
class Condition:
    """Of one result."""

    attrs: dict[str, Any]
    damaged: list[str] = field(default_factory=list)
    points: int = 0  # of a scan
    finished: int = 0
    spoilt: int = 0

    @property
    def is_whole(self) -> bool:
        return not self.damaged and self.finished == self.points


@dataclass(frozen=True)
class Status:
    result: Condition | None
    replacement: Condition | None
    is_moving_in: bool
    kept_parts: int  # of a run that is not a scan
    holders: list[Holder]


def status_of(place: Place) -> Status:
    if not (is_vacant(place) and place.entries()):
        require_store(place)
    is_moving_in, draft = is_being_replaced(place), place.within(NEXT)
    result, replacement = (
        condition_of(own) if read_attributes(own) and not is_moving_in else None
        for own in (place, draft)
    )
    return Status(result, replacement, is_moving_in, len(place.entries(JOURNAL)), holders(place))


def condition_of(place: Place, thorough: bool = True) -> Condition:
    attrs, manifest = require_store(place), Manifest.of(place)
    if lost := manifest.lost_files(place) if manifest else []:
        return Condition(attrs, lost)
    if attrs["kind"] != "scan":
        return Condition(attrs, _unreadable(place) if thorough else [])
    stored = StoredScan(place)
    survey = stored.survey if thorough else stored.files.survey(thorough=False)
    return Condition(attrs, survey.damaged, survey.done.size, int(survey.done.sum()), survey.spoilt)


def _unreadable(place: Place) -> list[str]:
    found = []
    for name, array in zarr.open_group(reading_window(place), mode="r").arrays():
        try:
            for block in np.ndindex(array.cdata_shape):
                array.get_block_selection(block)
        except (RuntimeError, ValueError):
            found.append(name)
    return found


def open_sound(place: Place) -> xr.Dataset:
    """A result that is to be shown: damage is refused, and unfinished points are pointed out."""
    require_store(place)
    lost = (Manifest.of(place) or Manifest()).lost_files(place)
    if not lost or is_being_replaced(place):
        dataset = open_store(place)
        found = condition_of(place, thorough=dataset.nbytes <= READ_THROUGH)
        if not (lost := found.damaged):
            if not found.is_whole:
                notice(f"Only {found.finished:,} of the {found.points:,} points are finished.")
            return dataset
    raise InputError(
        f"{place} is damaged, in {listing(lost, 3)}; `colony status {place}` says how to mend it."
    )
