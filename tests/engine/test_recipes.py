"""The scripts of docs/clusters.md, as they stand there, with stand-ins for the cluster."""

import os
import re
import sys
from contextlib import closing

import pytest
import xarray as xr

import gpu_engine as ge
from tests import cupy_double
from tests.clusters import CHECKOUT, Processes

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="as clusters do"),
]

DASK_CUDA = """
from functools import partial
from distributed import LocalCluster
LocalCUDACluster = partial(
    LocalCluster, n_workers=2, threads_per_worker=1, host="127.0.0.1",
    dashboard_address="127.0.0.1:0",
    preload="import sys; from tests import cupy_double as c; c.reset(); sys.modules['cupy'] = c",
)
"""
# Of the first ten jobs only two ever start. They reach their wall time once some work is done.
SBATCH = """#!/bin/bash
id=1; until mkdir "job$id" 2>/dev/null; do id=$((id + 1)); done
local='--nthreads 1 --host 127.0.0.1 --dashboard-address 127.0.0.1:0'
sed "s/--nthreads 8/$local/" "$1" > "job$id/script"
echo "Submitted batch job $id"
if [ $id -gt 2 ] && [ $id -le 10 ]; then exit; fi
setsid bash "job$id/script" > "job$id/log" 2>&1 &
echo $! > "job$id/pid"
if [ $id -le 2 ]; then
  (until ls scan.zarr/finished/c.* || [ -e ended ]; do sleep 0.02; done; scancel $id) &> /dev/null &
fi
"""
SCANCEL = """#!/bin/bash
if [ -e "job$1/pid" ]; then kill -KILL -- "-$(cat "job$1/pid")" 2> /dev/null; rm "job$1/pid"; fi
exit 0
"""


def run_recipe(folder, name, study, **environment):
    manual = (CHECKOUT / "docs" / "clusters.md").read_text("utf-8")
    (folder / name).write_text(re.search(rf"```python\n(# {name}\n.*?)```", manual, re.DOTALL)[1])
    (folder / "study.toml").write_text(f"format_version = 1\n{study}")
    study = ge.read_study(folder / "study.toml")
    expected = ge.scan(study.model, **study.scan, backend="cpu")
    with closing(Processes(folder)) as processes:
        script = processes.start(name, "study.toml", **environment)
        assert script.wait(240) == 0, script.said()
    stored = xr.open_zarr(folder / "scan.zarr").load()
    xr.testing.assert_allclose(stored.drop_vars("backend_used"), expected.drop_vars("backend_used"))
    return stored


@pytest.mark.skipif(not cupy_double.AVAILABLE, reason="the CuPy double needs the extra test-slow")
def test_the_recipe_for_gpus(tmp_path):
    (tmp_path / "dask_cuda.py").write_text(DASK_CUDA)
    study = 'model = "site-fidelity"\nyears = 2\n[scan]\nreplicates = 8\nsurvival = [0.2, 0.9]'
    assert (run_recipe(tmp_path, "on_gpus.py", study, PYTHONPATH=CHECKOUT).backend_used == 1).all()


def test_the_recipe_for_slurm_renews_its_workers(tmp_path):
    pytest.importorskip("dask_jobqueue")
    for name, script in {"sbatch": SBATCH, "scancel": SCANCEL}.items():
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    try:
        run_recipe(
            tmp_path, "on_slurm.py", '[scan]\nreplicates = 4000\nproductivity = "0:2:33"',
            PATH=f"{tmp_path}:{os.environ['PATH']}",
            DASK_JOBQUEUE__SLURM__SCHEDULER_OPTIONS=loopback,
            DASK_DISTRIBUTED__DEPLOY__LOST_WORKER_TIMEOUT="1s",
        )  # fmt: skip
    finally:
        (tmp_path / "ended").touch()
        for file in tmp_path.glob("job*/pid"):
            os.killpg(int(file.read_text()), 9)
    assert "Registered to" in (tmp_path / "job11" / "log").read_text()
