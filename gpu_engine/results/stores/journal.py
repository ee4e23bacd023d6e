"""Finished parts of a long run, kept in its store until the result is whole.

Each is filed under a digest of all that it depends on, so other work can never pick it up.
"""

import io
import time
import zipfile
from collections.abc import Mapping

import numpy as np

from gpu_engine.core import Array, notice
from gpu_engine.results.stores.building import abandon
from gpu_engine.results.stores.opening import JOURNAL
from gpu_engine.results.stores.places import Place

SHORTEST_INTERVAL = 2.0  # seconds; a shorter run writes nothing
SHARE_LOST = SHARE_SPENT = 0.03  # of a run's time: at most to a kill, and on saving


class Journal:
    def __init__(self, place: Place) -> None:
        self._place, self._unsaved = place, dict[str, dict[str, Array]]()
        self._saved = set(place.entries(JOURNAL))
        self._had_work = bool(self._saved)
        self._began, self._has_resumed = time.monotonic(), False
        self._due = self._began + SHORTEST_INTERVAL

    @property
    def is_due(self) -> bool:
        return time.monotonic() >= self._due

    def recall(self, key: str) -> dict[str, Array] | None:
        if key not in self._saved:
            return None
        content = self._place.get(f"{JOURNAL}/{key}") or b""
        try:
            found = dict(np.load(io.BytesIO(content), allow_pickle=False))
        except (zipfile.BadZipFile, ValueError, EOFError) as error:
            notice(f"Some work kept in {self._place} cannot be read ({error}), so it is run again.")
            return None
        if not self._has_resumed:
            notice(f"Resuming from the work kept in {self._place}.")
        self._has_resumed = True
        return found

    def keep(self, key: str, arrays: Mapping[str, Array]) -> None:
        self._unsaved[key] = {name: np.array(values) for name, values in arrays.items()}
        if self.is_due:
            self.save()

    def forget(self, key: str) -> None:
        self._saved.discard(key)
        self._place.remove(f"{JOURNAL}/{key}")

    def save(self) -> None:
        began = time.monotonic()
        for key in list(self._unsaved):
            np.savez(content := io.BytesIO(), **self._unsaved[key])  # type: ignore[arg-type]
            self._place.put({f"{JOURNAL}/{key}": content.getvalue()})
            self._saved.add(key)
            del self._unsaved[key]
        now = time.monotonic()
        waits = SHORTEST_INTERVAL, SHARE_LOST * (now - self._began), (now - began) / SHARE_SPENT
        self._due = now + max(waits)

    def put_aside(self) -> None:
        """After a failure. A run too short to be worth resuming leaves nothing behind."""
        if self._saved or time.monotonic() - self._began > SHORTEST_INTERVAL:
            self.save()
        if not self._saved:
            abandon(self._place)

    def clear(self) -> None:
        if self._had_work and not self._has_resumed:
            notice(f"The work kept in {self._place} did not fit this run, so it was not used.")
        self._place.remove(JOURNAL)
        self._saved.clear()
        self._unsaved.clear()
