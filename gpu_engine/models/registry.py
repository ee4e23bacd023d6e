"""The models, by name."""

import difflib

from gpu_engine.core import InputError, require_known
from gpu_engine.core.discovery import modules_of
from gpu_engine.models import built_in
from gpu_engine.models.definition import ModelDefinition

MAIN_MODEL = "tern"
_found = [x for m in modules_of(built_in) for x in vars(m).values() if type(x) is ModelDefinition]
DEFINITIONS = {own.name: own for own in sorted(_found, key=lambda own: own.name != MAIN_MODEL)}
BUILT_IN = tuple(DEFINITIONS)


def find_named_by(place: str, name: str) -> ModelDefinition:
    """For a store or a study, which never runs a file by itself."""
    if name not in DEFINITIONS and not difflib.get_close_matches(name, BUILT_IN, cutoff=0.75):
        raise InputError(
            f"There is no model {name!r}; if it is your own, give its file with --model FILE.py, "
            f"or import that first in Python, since {place} never runs code by itself. The "
            f"built-in models are {', '.join(BUILT_IN)}."
        )
    return find_definition(name)


def find_definition(name: str) -> ModelDefinition:
    require_known("model", name, DEFINITIONS)
    return DEFINITIONS[name]
