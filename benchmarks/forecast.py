"""The time of one calibration of the terns, and the time and memory of `colony forecast`.

python benchmarks/forecast.py
"""

import resource
import subprocess
import sys
import tempfile
import time

from timing import processor

import gpu_engine as ge

if __name__ == "__main__":
    print(processor())
    terns = ge.model("tern")
    ge.simulate(terns, 1, backend="cpu")  # compiles
    began = time.perf_counter()
    fit = ge.calibrate(terns, backend="cpu", threads=2)
    seconds = time.perf_counter() - began
    print(f"One calibration: {seconds:.0f} s, for {fit.diagnostics['candidates']:,} candidates")

    command = [sys.executable, "-m", "gpu_engine", "forecast", "--backend", "cpu", "--threads", "2"]
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        subprocess.run(command, cwd=folder, check=True, capture_output=True)
        seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
    megabytes = peak / (1e6 if sys.platform == "darwin" else 1e3)
    print(f"colony forecast: {seconds:.0f} s, {megabytes:.0f} MB at most")
