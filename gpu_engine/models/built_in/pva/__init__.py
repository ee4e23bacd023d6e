"""The standard impact assessment."""

from gpu_engine.models.built_in.pva.definition import PVA
