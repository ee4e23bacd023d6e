"""A scan of a user's own model is never resumed with other code."""

import runpy
import shutil
from pathlib import Path

import pytest

import gpu_engine as ge
from gpu_engine.models.registry import DEFINITIONS
from gpu_engine.models.user.code import own_code
from tests.results.scans import killed_after

EXAMPLES = Path(__file__).parents[2] / "examples" / "as_a_kernel"
EDITS = {
    "kernel": ("ricker.cu", "capacity", "capacity * 2.0f"),
    "reference": ("ricker.py", "before / 2", "before / 3"),
    "input": ("ricker.py", "isel(year=0)", "isel(year=0) * 2"),
}


@pytest.fixture
def half_scanned(tmp_path, forget_own_models):
    def scan(file="ricker.py", old="", new=""):
        (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
        runpy.run_path(tmp_path / "ricker.py")
        return ge.scan(
            ge.model("ricker"), {"growth": [1, 2, 3]}, 4, 2, backend="reference", threads=1,
            variables=["mean_pairs"], store=tmp_path / "a.zarr",
        )  # fmt: skip

    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    with killed_after(1):
        scan()
    return scan


def test_a_model_of_one_s_own_may_still_be_called_pva(tmp_path, forget_own_models):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)
    file, built_in = tmp_path / "ricker.py", DEFINITIONS["pva"]
    file.write_text(file.read_text().replace('"ricker"', '"pva"'))
    runpy.run_path(file)
    result = ge.simulate(ge.model("pva", growth=1), 2, 2, backend="reference")
    DEFINITIONS["pva"] = built_in
    assert "mean_crashes" in result and ge.plot(result).axes


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_model_is_refused(half_scanned, tmp_path, edit):
    for attempt in (lambda: half_scanned(*EDITS[edit]), lambda: ge.replay(tmp_path / "a.zarr")):
        with pytest.raises(ge.InputError, match="other code for the model ricker"):
            attempt()


def test_the_rest_of_its_file_can_be_edited(half_scanned):
    assert half_scanned(
        "ricker.py", "class Ricker:", "X = 1\n\nclass Ricker:  # new"
    ).finished.all()


SCRIPT = """
import functools, numpy as np
RATES, TABLE = {"a": (1, {"x", "y"})}, np.array([1.5])
@functools.cache
def helper(n, k=2): return helper(n - 1) if n else [k * x for x in TABLE]
class Base:
    LIMIT = 7
    @staticmethod
    def floor(): return 11
    @property
    def top(self): return 13
def make(scale):
    class Model(Base):
        def step(self): return scale * np.exp(helper(RATES["a"][0]))
    return Model
Model = make(17)
"""


def digest_of(script):
    exec(script, names := {"__name__": "script"})
    return own_code(names["Model"]).digest


@pytest.mark.parametrize(
    ("old", "new"),
    [("(1,", "(2,"), ('"y"', '"z"'), ("1.5", "1.6"), ("k=2", "k=3"), ("k * x", "k + x"),
     ("= 7", "= 8"), ("11", "12"), ("13", "14"), ("17", "18"), ("np.exp", "np.log")],
)  # fmt: skip
def test_all_that_the_code_reaches_counts(old, new):
    assert digest_of(SCRIPT) == digest_of("\n\n" + SCRIPT) != digest_of(SCRIPT.replace(old, new))
