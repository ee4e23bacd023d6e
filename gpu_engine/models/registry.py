"""The models, by name."""

from gpu_engine.core import require_known
from gpu_engine.core.discovery import modules_of
from gpu_engine.models import built_in
from gpu_engine.models.definition import ModelDefinition

MAIN_MODEL = "tern"
_found = [x for m in modules_of(built_in) for x in vars(m).values() if type(x) is ModelDefinition]
DEFINITIONS = {own.name: own for own in sorted(_found, key=lambda own: own.name != MAIN_MODEL)}
BUILT_IN = tuple(DEFINITIONS)


def find_definition(name: str) -> ModelDefinition:
    require_known("model", name, DEFINITIONS)
    return DEFINITIONS[name]
