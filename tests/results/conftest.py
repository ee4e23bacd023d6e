import errno
import itertools
from pathlib import Path

import pytest

from gpu_engine.engine import Execution
from gpu_engine.engine.scan import chunks
from gpu_engine.results.stores import places
from tests.results.scans import scan


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(places, "RETRY_SECONDS", (0, 0, 0))


@pytest.fixture
def store(tmp_path):
    return tmp_path / "scan.zarr"


@pytest.fixture(params=["chunks", "shards"])
def layout(request, monkeypatch):
    """With shards, the small scan is laid out as a large one is."""
    if request.param == "shards":
        monkeypatch.setattr(chunks, "MOST_FILES", 20)
    return request.param


@pytest.fixture
def points_run(monkeypatch):
    counts, evaluate = [], Execution.evaluate

    def counting(execution, plan, table=None, *more, **options):
        counts.append(1 if table is None else len(table))
        return evaluate(execution, plan, table, *more, **options)

    monkeypatch.setattr(Execution, "evaluate", counting)
    return counts


@pytest.fixture
def half_written(store, monkeypatch):
    """The disk fills up in the middle of a block."""
    writes, write_bytes = itertools.count(), Path.write_bytes

    def write(path, content):
        if (store / "zarr.json").exists() and next(writes) >= 43:
            write_bytes(path, content[:5])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write_bytes(path, content)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write)
        with pytest.raises(OSError, match=r"No space.*\n.*same command"):
            scan(store, threads=1)
    return store
