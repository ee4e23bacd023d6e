"""Checks the names in a user's own model."""

import re
from collections import Counter

from gpu_engine.core import InputError
from gpu_engine.models.definition import ModelDefinition
from gpu_engine.models.variables import FAULTS, RESERVED_NAMES, list_variables


def check_names(definition: ModelDefinition) -> None:
    """They are written into kernel source, and label a result's arrays."""
    declared = [parameter.name for parameter in definition.parameters]
    for name in (*declared, *(measure.name for measure in definition.measures), *definition.inputs):
        if (
            not (isinstance(name, str) and re.fullmatch("[a-z][a-z0-9_]*", name))
            or name in RESERVED_NAMES
        ):
            raise InputError(
                f"{name!r} cannot be a name; use another, of small letters, digits and _."
            )
    labels = declared + [variable.name for variable in list_variables(definition)]
    labels += FAULTS.dims * bool(definition.faults)
    for name, times in Counter(labels).items():
        if times > 1:
            raise InputError(f"The name {name!r} is already in use in this model; choose another.")
