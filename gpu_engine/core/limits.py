"""The engine's limits, and the checks that refuse what is past them."""

import contextlib
from numbers import Integral, Real
from pathlib import Path

from gpu_engine.core.errors import InputError

MOST_SITES = 2_048
MOST_YEARS = 10_000
MOST_REPLICATES = 2**40
MOST_THREADS = 4_096
# Of a model written in Python. The last must leave the scenarios' random streams alone.
MOST_OPERATIONS, MOST_DRAW_CALLS, MOST_MEASURES, MOST_VALUES = 10_000, 1_000, 100, 16_000_000
LARGEST_SEED = 2**64 - 1
LARGEST_COLONY = 2**24  # float32 counts exactly up to here
LARGEST_AMOUNT = MOST_SITES * LARGEST_COLONY


def whole_number(name: str, value: object, low: int, high: int) -> int:
    """`value` as an int, allowing a float such as 1e6."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = int(value) if isinstance(value, Integral) else float(value)
        if low <= number <= high and number == int(number):
            return int(number)
    grouping = "," if high >= 10_000 else ""  # a year has none
    span = f"{low:{grouping}} to {high:{grouping}}"
    raise InputError(f"{name} must be a whole number from {span}, not {show(value)}.")


def show(value: object) -> str:
    return str(value) if isinstance(value, Real) else repr(value)


def available_memory() -> int:
    import psutil

    available = psutil.virtual_memory().available
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            available = min(available, int(Path("/sys/fs/cgroup", container_limit).read_text()))
    if hasattr(psutil, "RLIMIT_AS"):  # as `ulimit -v` sets it
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            available = min(available, max(0, limit - process.memory_info().vms))
    return available


def require_memory(needed: int, remedy: str) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"This needs {format_bytes(needed)} of memory and {format_bytes(available)} is free; "
            f"{remedy}."
        )


def format_bytes(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"
