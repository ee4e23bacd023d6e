"""Finds a host compiler, and the options that suit this processor."""

import importlib.util
import os
import platform
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from gpu_engine.core import BackendError, require_known
from gpu_engine.core.errors import KernelError
from gpu_engine.models import ModelDefinition

COMPILE_SECONDS = 300
# The kernels need no C++ library. Contraction is off so that they round alike everywhere.
OPTIONS = (
    "-std=c++17",
    "-O2",
    "-shared",
    "-fPIC",
    "-ffp-contract=off",
    "-fno-math-errno",
    "-fno-exceptions",
    "-fno-rtti",
    "-fvisibility=hidden",
)


class CompilerError(BackendError):
    def __init__(self, message: str, output: str = "") -> None:
        super().__init__(message)
        self.output = output


def blame_own_kernel(definition: ModelDefinition, output: str) -> None:
    """The errors are the user's if they lie in their file, or where the engine first uses it."""
    errors = re.findall(r"(?m)^(?:model|declarations|years\.cuh)[:(]\d+.*\berror\b.*", output)
    if definition.own_kernel and errors:
        shown = "\n".join(re.sub("^model", lambda _: definition.own_kernel, x) for x in errors[:5])
        raise KernelError(f"The kernel of {definition.name} does not compile; mend it.\n{shown}")


@dataclass(frozen=True)
class Simd:
    label: str
    features: tuple[str, ...]  # as NumPy names them
    options: tuple[str, ...]


_AVX2 = ("-mavx2", "-mfma", "-mpopcnt")
_AVX512 = (*_AVX2, "-mavx512f", "-mavx512dq", "-mavx512vl", "-mavx512bw")
SIMD = {
    "avx512": Simd("AVX-512", ("AVX512F", "AVX512DQ", "AVX512VL", "AVX512BW"), _AVX512),
    "avx2": Simd("AVX2", ("AVX2", "FMA3", "POPCNT"), _AVX2),
    "sse2": Simd("SSE2", ("SSE2",), ()),
    "neon": Simd("NEON", ("ASIMD",), ()),
}


def supported_simd() -> list[str]:
    """The instruction sets of this processor, widest first."""
    from numpy._core._multiarray_umath import __cpu_features__ as present  # type: ignore

    return [name for name, simd in SIMD.items() if all(map(present.get, simd.features))]


def choose_simd() -> Simd:
    supported = supported_simd()
    if not supported:
        raise BackendError(f"it needs an x86-64 or arm64 processor, not {platform.machine()}")
    name = os.environ.get("COLONY_SIMD") or supported[0]
    require_known("usable COLONY_SIMD setting", name, supported)
    return SIMD[name]


def simd_to_try() -> list[Simd]:
    """Some compilers cannot build for AVX-512, and AVX2 gives the same numbers."""
    chosen = choose_simd()
    return [chosen, SIMD["avx2"]] if chosen == SIMD["avx512"] else [chosen]


@dataclass(frozen=True)
class Compiler:
    label: str
    command: tuple[str, ...]
    options: tuple[str, ...] = ()

    def version(self) -> str:
        return self.call(["--version"], seconds=30)

    def compile(self, source: str, options: Sequence[str], library: Path) -> None:
        source_file = library.with_suffix(".cpp")
        source_file.write_text(source, encoding="utf-8")
        arguments = [*OPTIONS, *self.options, *options, str(source_file), "-o", str(library)]
        self.call(arguments, COMPILE_SECONDS, scratch=library.parent)
        if not library.is_file():
            raise BackendError(f"{self.label} wrote no library")

    def call(self, arguments: Sequence[str], seconds: float, scratch: Path | None = None) -> str:
        environment = dict(os.environ)
        if scratch:  # zig fails if its own cache is in a read-only home folder
            environment |= {f"ZIG_{kind}_CACHE_DIR": str(scratch) for kind in ("GLOBAL", "LOCAL")}
        try:
            done = subprocess.run(
                [*self.command, *arguments],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                text=True,
                errors="replace",
                timeout=seconds,
                env=environment,
            )
        except subprocess.TimeoutExpired:
            raise BackendError(f"{self.label} gave no answer in {seconds} seconds") from None
        except OSError as error:
            raise BackendError(f"{self.label} cannot be run ({error.strerror})") from None
        if done.returncode:
            lines = done.stderr.strip().splitlines() or [f"exit status {done.returncode}"]
            cause = next((line for line in lines if "error" in line), lines[0])
            raise CompilerError(f"{self.label} failed ({cause.strip()})", done.stderr)
        return done.stdout


def zig(windows: bool = sys.platform == "win32") -> Compiler:
    # Left to itself, zig targets the compiling machine and first builds C and C++ libraries.
    options = ("-mcpu=baseline", "-s", "-nostdlib", "-ffreestanding")
    stack_probes = ("-rtlib=compiler-rt",) if windows else ()
    return Compiler("zig", (sys.executable, "-m", "ziglang", "cc"), options + stack_probes)


def compilers() -> Iterator[Compiler]:
    """Those worth trying, in order."""
    if chosen := os.environ.get("CXX", "").strip():
        yield Compiler(f"$CXX ({chosen})", _words(chosen))
    # On Windows, g++ misaligns spilled vectors and clang++ needs Visual Studio.
    for name in () if sys.platform == "win32" else ("clang++", "g++"):
        if (path := shutil.which(name)) and not _is_only_an_offer(path):
            yield Compiler(name, (path,))
    if importlib.util.find_spec("ziglang"):
        yield zig()


def _is_only_an_offer(path: str) -> bool:
    """Without its developer tools, macOS has compilers that only open a dialog to install them."""
    if sys.platform != "darwin" or Path(path).parent != Path("/usr/bin"):
        return False
    try:
        Compiler("xcode-select", ("/usr/bin/xcode-select",)).call(["--print-path"], seconds=30)
    except BackendError:
        return True
    return False


def _words(command: str) -> tuple[str, ...]:
    try:
        return (command,) if shutil.which(command) else tuple(shlex.split(command))
    except ValueError:
        return (command,)
