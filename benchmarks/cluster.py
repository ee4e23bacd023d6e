"""A large stored scan on two dask workers beside two local threads: speed, memory and files.

python benchmarks/cluster.py [--side N] [--rounds N] [--only workers]

A side of 1,000 gives a million points, and needs 15 GB of disk.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from distributed import LocalCluster
from timing import processor, race, ratio

import gpu_engine as ge

REPLICATES = 128


def scan(name, side, *how):
    """The whole command is timed, in a process of its own."""
    line = f"scan --vary adult_survival=0.7:0.9:{side} --vary productivity=0.6:1.6:{side}"
    line += f" --replicates {REPLICATES} --backend cpu"
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "gpu_engine", *line.split(), *how]
        process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(process.pid, 0)
        assert status == 0
        sizes = [path.stat().st_size for path in Path(folder).rglob("*") if path.is_file()]
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"{name}: {len(sizes):,} files, {sum(sizes) / 1e9:.1f} GB, client at most {peak:,.0f} MB")
    return side * side * REPLICATES


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--side", type=int, default=1000)
    parser.add_argument("--rounds", type=int, default=1)
    parser.add_argument("--only", choices=["workers", "threads"])
    arguments = parser.parse_args()
    side, loopback = arguments.side, {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    print(f"tern, 50 years, {side * side:,} points of {REPLICATES} replicates, on {processor()}")
    ge.simulate(ge.model(), 1, 1, backend="cpu")  # compiles
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster:
        contenders = {
            "workers": lambda: scan("workers", side, "--scheduler", cluster.scheduler_address),
            "threads": lambda: scan("threads", side, "--threads", "2"),
        }
        chosen = {k: run for k, run in contenders.items() if arguments.only in (None, k)}
        rates = race(chosen, arguments.rounds)
    print({name: f"{own.mean():,.0f} replicates a second" for name, own in rates.items()})
    if not arguments.only:
        print("two workers / two threads:", ratio(rates, "workers", "threads"))
