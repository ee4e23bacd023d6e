"""`colony models`."""

from typing import Annotated

import typer

from gpu_engine.cli.options import find_model
from gpu_engine.cli.tables import print_table
from gpu_engine.models.definition import ModelDefinition
from gpu_engine.models.registry import DEFINITIONS

HEADER = ("Parameter", "Default", "Range", "Unit", "Meaning")


def parameter_rows(definition: ModelDefinition) -> list[tuple[str, ...]]:
    return [
        (
            p.name,
            "unset" if p.default is None else str(p.default) if p.choices else f"{p.default:g}",
            p.range,
            p.unit,
            p.meaning,
        )
        for p in definition.parameters
    ]


def models(
    name: Annotated[
        str | None, typer.Argument(metavar="MODEL", help="Show all of this model's parameters.")
    ] = None,
) -> None:
    """List the models and their parameters."""
    for definition in [find_model(name)] if name else DEFINITIONS.values():
        print(f"{definition.name}: {definition.summary}")
        for place, (preset, values) in enumerate(definition.presets.items()):
            changes = ", ".join(f"{key}={value}" for key, value in values.items())
            print(f"  preset {preset}{'' if place else ' (default)'}{changes and ': '}{changes}")
        print()
        shown = [p.headline or name is not None for p in definition.parameters]
        rows = [row for row, show in zip(parameter_rows(definition), shown, strict=True) if show]
        print_table(HEADER, rows, numeric=False)
        if not all(shown):
            print(f"`colony models {definition.name}` lists all {len(shown)} parameters.\n")
