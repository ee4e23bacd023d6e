"""A hidden file that says what a store should hold, since zarr reads a lost chunk as blank."""

import json
import uuid
from dataclasses import asdict, dataclass, field
from typing import Any

from gpu_engine.results.stores.places import Place

MANIFEST = ".colony.json"
ID_BYTES = 42  # at the start of the file


@dataclass(frozen=True)
class Manifest:
    id: str = field(default_factory=lambda: uuid.uuid4().hex)  # new whenever a store is replaced
    key: str = ""  # a digest of the work that fills it, if that can be resumed
    arrays: list[str] = field(default_factory=list)
    files: list[str] = field(default_factory=list)  # all but a scan's chunks
    # A copy, since xarray erases them when it adds a variable. None until the store is made.
    attributes: dict[str, Any] | None = None

    @classmethod
    def of(cls, place: Place) -> "Manifest | None":
        """Stores of earlier releases have none, nor have copies made by xarray."""
        try:
            return cls(**json.loads(place.get(MANIFEST) or b""))
        except (ValueError, TypeError):
            return None

    def write(self, place: Place) -> None:
        place.put({MANIFEST: json.dumps(asdict(self)).encode()})

    def lost_files(self, place: Place) -> list[str]:
        return [key for key in self.files if not place.get(key, slice(0, 1))]
