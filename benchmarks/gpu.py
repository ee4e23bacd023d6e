"""What NVIDIA's compiler shows of each kernel. It needs no device, and times nothing.

python -m benchmarks.gpu      with the extras `test-slow` and `benchmark`
"""

import re
import subprocess
import tempfile
from pathlib import Path

import nvidia

import gpu_engine as ge
from gpu_engine.engine.backends.source import THREADS_PER_BLOCK, kernel_source
from gpu_engine.models.model import spec_of
from gpu_engine.models.registry import DEFINITIONS
from tests.nvrtc import compile_for
from tests.ptx.costs import costs_of

MOST_WARPS = {"sm_75": 32, "sm_80": 64, "sm_90": 64, "sm_120": 48}  # on one multiprocessor
REGISTERS, WARP, REGISTER_STEP = 65_536, 32, 8


def occupancy(registers, architecture):
    per_block = -(-registers // REGISTER_STEP) * REGISTER_STEP * THREADS_PER_BLOCK
    return min(1, REGISTERS // per_block * THREADS_PER_BLOCK / WARP / MOST_WARPS[architecture])


def instructions(cubin):
    nvdisasm = next(Path(nvidia.__path__[0]).glob("*/bin/nvdisasm*"))
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "kernel.cubin").write_bytes(cubin)
        command = [nvdisasm, "-c", Path(folder, "kernel.cubin")]
        listing = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return re.findall(r"/\*[0-9a-f]{4,}\*/\s+(?:@!?\w+ )?([A-Z]\w*)", listing)


if __name__ == "__main__":
    models = {name: ge.model(name) for name in DEFINITIONS}
    for name in ("tern", "age-structured"):
        models[f"{name} with scenarios"] = ge.model(name, scenarios={"any": {"remove_birds": 1}})
    for name, model in models.items():
        costs = costs_of(model)
        print(
            f"{name}, executed for sm_80: {costs.instructions:.0f} instructions and "
            f"{costs.moved:.0f} bytes a site-year; {costs.kept:,.0f} bytes a replicate"
        )
        for architecture in MOST_WARPS:
            built = compile_for(kernel_source(spec_of(model).definition, "cuda"), architecture)
            code = instructions(built.cubin)
            print(
                f"{name:<30} {architecture:<7} {built.registers:>4} registers, "
                f"occupancy {occupancy(built.registers, architecture):.0%}, "
                f"{built.stack} bytes of local memory, {built.spills} spilled; "
                f"{len(code):,} instructions, {code.count('LDL') + code.count('STL')} of them local"
            )
