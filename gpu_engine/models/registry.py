"""The models, by name."""

from gpu_engine.errors import require_known
from gpu_engine.models.age_structured import AGE_STRUCTURED
from gpu_engine.models.definition import ModelDefinition
from gpu_engine.models.site_fidelity import SITE_FIDELITY
from gpu_engine.models.sociable import SOCIABLE
from gpu_engine.models.tern import TERN

DEFINITIONS = {
    definition.name: definition for definition in (TERN, AGE_STRUCTURED, SITE_FIDELITY, SOCIABLE)
}
BUILT_IN = tuple(DEFINITIONS)


def find_definition(name: str) -> ModelDefinition:
    require_known("model", name, DEFINITIONS)
    return DEFINITIONS[name]
