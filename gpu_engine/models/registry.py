"""The models, by name."""

from gpu_engine.errors import require_known
from gpu_engine.models.definition import ModelDefinition
from gpu_engine.models.tern import TERN

DEFINITIONS = {definition.name: definition for definition in (TERN,)}


def find_definition(name: str) -> ModelDefinition:
    require_known("model", name, DEFINITIONS)
    return DEFINITIONS[name]
