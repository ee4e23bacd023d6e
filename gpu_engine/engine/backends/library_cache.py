"""Compiles a kernel once, and keeps the library for later runs."""

import contextlib
import ctypes
import hashlib
import os
import platform
import sys
import tempfile
import uuid
from pathlib import Path

from platformdirs import user_cache_path

from gpu_engine.core import BackendError, notice
from gpu_engine.engine.backends.compilers import OPTIONS, Compiler, Simd

SUFFIX = ".dll" if sys.platform == "win32" else ".so"


def cache_folder() -> Path:
    return Path(os.environ.get("COLONY_CACHE_DIR") or user_cache_path("colony-ensemble")).absolute()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:24]


def load_library(source: str, compiler: Compiler, simd: Simd) -> ctypes.CDLL:
    # Unlike machines can share a home folder, so the key names all that shapes the library.
    system = (sys.platform, platform.machine(), platform.libc_ver())
    key = _digest(repr((source, OPTIONS, compiler, compiler.version(), simd, system)).encode())
    folder = cache_folder()
    with contextlib.suppress(OSError):
        for path in folder.glob(f"{key}-*{SUFFIX}"):
            # Loading a damaged library can kill the process, so its name holds its checksum.
            if path.name == _name(key, path.read_bytes()):
                return ctypes.CDLL(str(path))

    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            built = Path(scratch, f"kernel{SUFFIX}")
            if sys.stderr.isatty():
                notice(f"Compiling the model for this processor with {compiler.label}, once.")
            compiler.compile(source, simd.options, built)
            try:
                kept = _keep(built.read_bytes(), folder, key)
            except OSError as error:
                notice(
                    f"The cache folder {folder} cannot be used ({error.strerror or error}), so "
                    "each run will compile afresh; set COLONY_CACHE_DIR to a writable folder."
                )
            else:
                with contextlib.suppress(OSError):  # either folder may forbid running code
                    return ctypes.CDLL(str(kept))
            return ctypes.CDLL(str(built))
    except OSError as error:
        raise BackendError(f"{compiler.label} gave no usable library ({error})") from None


def _name(key: str, content: bytes) -> str:
    return f"{key}-{_digest(content)}{SUFFIX}"


def _keep(content: bytes, folder: Path, key: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    partial = folder / f"{uuid.uuid4().hex}.partial"
    try:
        partial.write_bytes(content)
        return partial.replace(folder / _name(key, content))
    finally:
        partial.unlink(missing_ok=True)
