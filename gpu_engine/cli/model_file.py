"""Runs the Python file of a user's own model. Only a file named on the command line is ever run."""

import runpy
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from gpu_engine.core import InputError

if TYPE_CHECKING:
    from gpu_engine.models import ModelDefinition


def run_model_file(name: str) -> "ModelDefinition":
    from gpu_engine.models.registry import DEFINITIONS
    from gpu_engine.models.user.tracing.lines import Line, showing_the_line

    if not Path(name).is_file():
        raise InputError(f"There is no file {name}; check the name.")
    before = list(DEFINITIONS.values())
    sys.path.append(str(Path(name).resolve().parent))  # for any modules beside it
    try:
        with showing_the_line(Line()):
            runpy.run_path(name)
    finally:
        sys.path.pop()
    added = [definition for definition in DEFINITIONS.values() if definition not in before]
    if len(added) != 1:
        raise InputError(f"{name} registers {len(added)} models; make it register one.")
    return added[0]
