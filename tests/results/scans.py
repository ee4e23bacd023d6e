"""A small scan, and ways to stop one."""

import itertools
from contextlib import contextmanager

import numpy as np
import pytest

import gpu_engine as ge
from gpu_engine.results.stores.scan_files import ScanFiles

VARY = {"adult_survival": [0.0, 0.5, 0.8, 0.9, 0.95], "productivity": np.linspace(0, 1, 7)}
SETTINGS = {
    "replicates": 9,
    "years": 4,
    "backend": "cpu",
    "variables": ["mean_pairs", "final_total"],
}


def scan(store=None, model=None, vary=VARY, **changes):
    return ge.scan(model or ge.model(), vary, store=store, **SETTINGS | changes)


class Killed(BaseException):
    pass


@contextmanager
def killed_after(calls, owner=ScanFiles, method="write"):
    """From then on the method does nothing, as in a process that is dead."""
    count, real = itertools.count(), getattr(owner, method)

    def dying(*arguments):
        if next(count) >= calls:
            raise Killed
        return real(*arguments)

    with pytest.MonkeyPatch.context() as patch, pytest.raises(Killed):
        patch.setattr(owner, method, dying)
        yield
