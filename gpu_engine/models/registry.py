"""The models, by name."""

from gpu_engine.core.errors import require_known
from gpu_engine.models.built_in.age_structured import AGE_STRUCTURED
from gpu_engine.models.built_in.site_fidelity import SITE_FIDELITY
from gpu_engine.models.built_in.sociable import SOCIABLE
from gpu_engine.models.built_in.tern import TERN
from gpu_engine.models.definition import ModelDefinition

DEFINITIONS = {
    definition.name: definition for definition in (TERN, AGE_STRUCTURED, SITE_FIDELITY, SOCIABLE)
}
BUILT_IN = tuple(DEFINITIONS)


def find_definition(name: str) -> ModelDefinition:
    require_known("model", name, DEFINITIONS)
    return DEFINITIONS[name]
