"""The command that `colony status` advises does finish the scan."""

import re
import shlex
from pathlib import Path

import pytest

from gpu_engine.models.registry import DEFINITIONS

RICKER = Path(__file__).parents[2] / "examples" / "ricker.py"
SMALL = "--replicates 8 --years 2 --backend reference --variables mean_pairs --out"


@pytest.mark.parametrize("damaged", ["mean_pairs", "backend_used"])
@pytest.mark.parametrize("model", ["tern", RICKER])
def test_the_advice_works(colony, forget_own_models, model, damaged):
    assert colony(f"scan {model} --vary start_scale=1,2 {SMALL}", "my scan.zarr")[0] == 0
    DEFINITIONS.pop("ricker", None)
    files = Path("my scan.zarr", damaged).rglob("*")
    next(x for x in files if x.is_file() and x.name != "zarr.json").write_text("junk")
    advice = re.search(r"`colony (replay [^`]*)`", colony("status", "my scan.zarr")[1])[1]
    assert colony("", *shlex.split(advice.replace("FILE.py", str(RICKER))))[0] == 0
    assert "It is whole" in colony("status", "my scan.zarr")[1]
