"""A stand-in for CuPy that runs the real `__global__` kernels on the host.

It offers only what the cuda back end uses, and is stricter than CuPy: it checks every argument
against the kernel's C++ signature, and every load and store against the arrays passed.
"""

import ctypes
import functools
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import weakref
from contextlib import AbstractContextManager
from pathlib import Path
from types import SimpleNamespace

import numpy as np

HERE = Path(__file__).parent
AVAILABLE = sys.platform == "linux" and shutil.which("g++") is not None
CHECK_EVERY_ACCESS = (
    "-fsanitize=kernel-address",
    "--param=asan-instrumentation-with-call-threshold=0",
    "--param=asan-stack=0",
    "--param=asan-globals=0",
)


class KernelError(RuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


state = SimpleNamespace()


def reset(memory=2**30, multiprocessors=1):
    vars(state).update(memory=memory, multiprocessors=multiprocessors, launches=[], downloads=[])
    state.arrays = weakref.WeakSet()


def _free_bytes():
    return state.memory - sum(array._host.nbytes for array in state.arrays)


class ndarray:
    def __init__(self, host):
        if host.nbytes > _free_bytes():
            raise OutOfMemoryError
        self._host, self.dtype, self.flags, self.size = host, host.dtype, host.flags, host.size
        state.arrays.add(self)

    def get(self):
        state.downloads.append(self._host.nbytes)
        return self._host.copy()


def asarray(host):
    return ndarray(np.array(host))


def zeros(size, dtype):
    return ndarray(np.zeros(size, dtype))


def empty(size, dtype):
    return ndarray(np.full(size * np.dtype(dtype).itemsize, 0xFF, np.uint8).view(dtype))


class Device(AbstractContextManager):
    id = 0

    def __exit__(self, *error):
        return None

    def synchronize(self):
        pass


cuda = SimpleNamespace(
    Device=Device,
    memory=SimpleNamespace(OutOfMemoryError=OutOfMemoryError),
    runtime=SimpleNamespace(
        memGetInfo=lambda: (_free_bytes(), state.memory),
        getDeviceProperties=lambda device: {
            "name": b"emulated device",
            "multiProcessorCount": state.multiprocessors,
        },
    ),
)


def get_default_memory_pool():
    return SimpleNamespace(free_bytes=lambda: 0)


@functools.cache
def _build(code):
    kernels = re.findall(r"__global__ void\s+(?:__launch_bounds__\(.*?\)\s+)?(\w+)\(", code)
    native = ["-march=native"] if platform.machine() == "x86_64" else []
    common = ["g++", "-std=c++17", "-O2", "-fPIC", "-ffp-contract=off", "-fno-math-errno", *native]
    common += ["-fcf-protection=none", "-fno-semantic-interposition", "-fno-plt", f"-I{HERE}"]
    with tempfile.TemporaryDirectory() as folder:
        exposed = "".join(f"EXPOSE({name})\n" for name in kernels)
        Path(folder, "kernel.cpp").write_text(f'#include "device.h"\n{code}\n{exposed}')
        for arguments in (
            [*CHECK_EVERY_ACCESS, "-c", "kernel.cpp"],
            ["-shared", "-Wl,-Bsymbolic", HERE / "runtime.cpp", "kernel.o", "-o", "kernel.so"],
        ):
            done = subprocess.run(common + arguments, cwd=folder, capture_output=True, text=True)
            if done.returncode:
                raise KernelError(done.stderr)
        library = ctypes.CDLL(str(Path(folder, "kernel.so")))
    library.launch.restype = ctypes.c_char_p
    return library


def _type_name(argument):
    if isinstance(argument, ndarray):
        return "*" + argument.dtype.str[1:]
    if isinstance(argument, np.generic | np.ndarray) and argument.size == 1:
        return argument.dtype.str[1:]
    return type(argument).__name__


_one_launch_at_a_time = threading.Lock()


class RawModule:
    def __init__(self, *, code, options=()):
        self._code = code

    def get_function(self, name):
        return functools.partial(_launch, _build(self._code), name)


def _launch(library, name, grid, block, arguments):
    signature = ctypes.create_string_buffer(1024)
    library[f"describe_{name}"](signature)
    expected, given = signature.value.decode().split(), [_type_name(a) for a in arguments]
    if given != expected:
        raise TypeError(f"{name} takes {expected}, and was given {given}")
    (blocks,), (threads,) = grid, block
    if not (type(blocks) is type(threads) is int and blocks >= 1 and 1 <= threads <= 1024):
        raise KernelError(f"invalid launch of {blocks!r} blocks of {threads!r} threads")

    arrays = [a._host for a in arguments if isinstance(a, ndarray)]
    values = [
        np.array(np.uintp(a._host.ctypes.data) if isinstance(a, ndarray) else a) for a in arguments
    ]
    if sum(value.nbytes for value in values) > 4096:
        raise KernelError("the arguments pass 4 kB")
    pointers = np.array([value.ctypes.data for value in values], np.uintp)
    largest_first = sorted(arrays, key=lambda array: -array.nbytes)
    regions = np.array([(array.ctypes.data, array.nbytes) for array in largest_first], np.uintp)
    with _one_launch_at_a_time:
        began = time.perf_counter()
        failure = library.launch(
            library[f"call_{name}"], blocks, threads, pointers.ctypes, regions.ctypes, len(regions)
        )
    state.launches.append(
        SimpleNamespace(
            name=name,
            threads=blocks * threads,
            first=values[0],
            seconds=time.perf_counter() - began,
        )
    )
    if failure:
        raise KernelError(failure.decode())


reset()
