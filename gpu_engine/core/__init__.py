"""Errors, notices, limits and format constants."""

from gpu_engine.core.errors import BackendError, InputError, blaming, require_known
from gpu_engine.core.intervals import by_sections
from gpu_engine.core.limits import format_bytes, require_memory, show, whole_number
from gpu_engine.core.notices import notice
from gpu_engine.core.types import (
    Array,
    Axes,
    DataArray,
    DataFrame,
    Dataset,
    Destination,
    Figure,
    File,
)
