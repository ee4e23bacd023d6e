"""Counts the instructions that a kernel executes, by stepping through one vector of replicates.

python benchmarks/operations.py [MODEL]      Linux on x86-64, with g++ and binutils
"""

import ctypes
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from timing import processor

import gpu_engine as ge
from gpu_engine.engine.backends.compilers import choose_simd
from gpu_engine.engine.backends.cpu import CpuBackend
from gpu_engine.engine.backends.job import Block, Stop
from gpu_engine.engine.plan import make_plan
from gpu_engine.models.model import spec_of

YEARS = 50
LANES = {"AVX-512": 16, "AVX2": 8, "SSE2": 4}[choose_simd().label]
TRACE_ME, PEEK_USER, SINGLE_STEP, INSTRUCTION_POINTER = 0, 3, 9, 16 * 8
MOVES = re.compile(r"v?(mov|p?broadcast)")
HELPERS = re.compile(
    r"for_sites|operator|_mm|_k|fma|select|only_if|min|max|any_lane|as_|to_|one_if|Real|lane_bits|ratio|value_or"
)


def step_through(run):
    """How often each address is executed."""
    ptrace = ctypes.CDLL(None).ptrace
    ptrace.argtypes, ptrace.restype = [ctypes.c_long] * 4, ctypes.c_long
    if not (child := os.fork()):
        ptrace(TRACE_ME, 0, 0, 0)
        signal.raise_signal(signal.SIGSTOP)
        run()
        os._exit(0)
    visits = Counter()
    while os.WIFSTOPPED(os.waitpid(child, 0)[1]):
        visits[ptrace(PEEK_USER, child, INSTRUCTION_POINTER, 0)] += 1
        ptrace(SINGLE_STEP, child, 0, 0)
    return visits


def output(*command, given=None):
    return subprocess.run(command, input=given, capture_output=True, text=True, check=True).stdout


def stages(library, addresses):
    """For each address, the outermost functions of the model that it was inlined from."""
    listing = output("addr2line", "-afiCe", library, given="\n".join(map(hex, addresses)))
    for block in re.split(r"^0x", listing, flags=re.M)[1:]:
        names = [re.sub(r"[(<].*", "", line).split("::")[-1] for line in block.splitlines()[1::2]]
        names = [name for name in reversed(names) if not HELPERS.match(name)]
        names = [name for name in names if name not in ("simulate", "advance_to", "step")]
        yield " > ".join(names[: int(os.environ.get("DEPTH", 1))]) or "the rest"


def main(name):
    model = ge.model(name)
    job = make_plan(spec_of(model), 100_000, YEARS, 1).job
    backend = CpuBackend(spec_of(model).definition)
    library = backend._library._name
    maps = Path("/proc/self/maps").read_text().splitlines()
    base = int(next(line for line in maps if library in line).split("-")[0], 16)
    code = dict(
        re.findall(
            r"^ +([0-9a-f]+):\t(.*)", output("objdump", "-d", "--no-show-raw-insn", library), re.M
        )
    )

    def run(replicates):
        backend.run(job, Block(spec_of(model).table(), 0, replicates), Stop())

    run(LANES)
    visits = {
        at - base: n
        for at, n in step_through(lambda: run(LANES)).items()
        if f"{at - base:x}" in code
    }
    site_years = job.sites * YEARS
    every, arithmetic, flops = Counter(), Counter(), 0
    for (at, times), stage in zip(visits.items(), stages(library, visits), strict=True):
        text = code[f"{at:x}"]
        every[stage] += times / site_years
        if "mm" in text and not MOVES.match(text):
            arithmetic[stage] += times / site_years
            flops += times * (
                2 * bool(re.match("vfn?m", text)) + bool(re.match("v?(add|sub|mul|div)ps", text))
            )
    print(f"{name} on {processor()}, {backend.detail}; per site-year of {LANES} lanes:")
    for stage, count in sorted(every.items()):
        print(f"{count:7.1f} instructions, {arithmetic[stage]:6.1f} vector arithmetic  {stage}")
    print(f"{every.total():7.1f} instructions, {arithmetic.total():6.1f} vector arithmetic  in all")
    print(f"{flops / site_years:7.1f} floating-point operations a lane")

    peak = peak_probe(Path(library).parent)
    shares, times = [], []
    for _ in range(41):
        best = peak()
        began = time.perf_counter()
        run(100 * LANES)
        times.append((time.perf_counter() - began) / (100 * site_years))
        shares.append(arithmetic.total() / times[-1] / best)
    print(f"{1e9 * np.median(times):7.1f} ns")
    print(f"{100 * np.median(shares):7.0f} % of the peak, which is {peak() / 1e9:.1f}e9 a second")


def peak_probe(folder):
    """A function that gives the vector instructions a second of a loop with nothing else in it."""
    chains, rounds = 12, 5_000_000
    (folder / "peak.cpp").write_text(f"""
        typedef float V __attribute__((vector_size({4 * LANES})));
        extern "C" float peak(float a) {{
          V x[{chains}], sum = {{}}, step = a - V{{}};
          for (int k = 0; k < {chains}; k++) x[k] = step + (float)k;
          for (int n = 0; n < {rounds}; n++) {{
            _Pragma("GCC unroll 16") for (int k = 0; k < {chains}; k++) x[k] = x[k] * step + step;
          }}
          for (int k = 0; k < {chains}; k++) sum += x[k];
          return sum[0];
        }}""")
    options = ("-O2", "-shared", "-fPIC", *choose_simd().options)
    output("g++", *options, folder / "peak.cpp", "-o", folder / "peak.so")
    loop = ctypes.CDLL(str(folder / "peak.so")).peak

    def measure():
        began = time.perf_counter()
        loop(ctypes.c_float(0.5))
        return chains * rounds / (time.perf_counter() - began)

    return measure


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ |= {"CXX": "g++ -g", "COLONY_CACHE_DIR": cache}
        main(sys.argv[1] if sys.argv[1:] else "tern")
