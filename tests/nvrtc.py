"""Compiles CUDA source as CuPy would, with no device."""

import re
from types import SimpleNamespace

from cuda.bindings import nvrtc

from gpu_engine.engine.backends.cuda import OPTIONS


def _fetch(program, get_size, get):
    buffer = b" " * get_size(program)[1]
    get(program, buffer)
    return buffer


def compile_for(source, architecture):
    _, program = nvrtc.nvrtcCreateProgram(source.encode(), b"kernel.cu", 0, [], [])
    options = [*OPTIONS, "-ftz=true", f"-arch={architecture}", "--ptxas-options=-v"]
    (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [o.encode() for o in options])
    log = _fetch(program, nvrtc.nvrtcGetProgramLogSize, nvrtc.nvrtcGetProgramLog).decode()
    assert status == nvrtc.nvrtcResult.NVRTC_SUCCESS, log
    ptx = _fetch(program, nvrtc.nvrtcGetPTXSize, nvrtc.nvrtcGetPTX).decode()
    cubin = _fetch(program, nvrtc.nvrtcGetCUBINSize, nvrtc.nvrtcGetCUBIN)
    nvrtc.nvrtcDestroyProgram(program)

    def reported(pattern):
        return max(int(number) for number in re.findall(pattern, log))

    return SimpleNamespace(
        log=log,
        ptx=ptx,
        cubin=cubin,
        registers=reported(r"Used (\d+) registers"),
        spills=reported(r"(\d+) bytes spill"),
        stack=reported(r"(\d+) bytes stack frame"),
        double_precision=re.findall(r"\S*\.f64\S*", ptx),
    )
