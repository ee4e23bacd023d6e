"""Options that several commands share, and how their text becomes values."""

import re
import runpy
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_engine.errors import InputError
from gpu_engine.models.definition import ModelDefinition
from gpu_engine.models.registry import DEFINITIONS, find_definition
from gpu_engine.stores.paths import require_file_place

if TYPE_CHECKING:
    from gpu_engine.models.model import Model

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def number(text: str) -> Any:
    """The number written; other text is left for its check to refuse by name."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def count(text: str) -> Any:
    """As `number`; in a count, commas can only separate thousands."""
    grouped = re.fullmatch(r"[1-9]\d{0,2}(,\d{3})+", str(text).strip())
    return number(text.replace(",", "") if grouped else text)


def count_option(meaning: str, metavar: str) -> Any:
    return typer.Option(help=meaning, parser=count, metavar=metavar)


ModelName = Annotated[
    str,
    typer.Argument(metavar="MODEL", help="One of `colony models`, or your own model's .py file."),
]
Preset = Annotated[
    str | None, typer.Option(help="A named set of parameter values.", metavar="NAME")
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter. Repeat for more."),
]
Replicates = Annotated[int, count_option("How many times to run the model.", "N")]
Years = Annotated[int, count_option("Years to run after the starting census.", "T")]
Seed = Annotated[int, count_option("The same seed gives the same result.", "S")]
Threads = Annotated[int | None, count_option("Threads to use; all cores if left out.", "N")]
BackendName = Annotated[str, typer.Option(help="auto, cuda, cpu or reference.", metavar="B")]
Keep = Annotated[str, typer.Option(help="summary, replicates or trajectories.", metavar="LEVEL")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace an earlier result at --out.")]


def assignments(option: str, texts: list[str] | None, form: str) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"{option} takes {form}, not {text!r}.")
        if name in found:
            raise InputError(f"{option} names {name!r} twice; give it once.")
        found[name] = value
    return found


def find_model(name: str) -> ModelDefinition:
    """By its name, or by the Python file that registers it."""
    if not name.endswith(".py"):
        return find_definition(name)
    if not Path(name).is_file():
        raise InputError(f"There is no file {name}; check the name.")
    before = list(DEFINITIONS.values())
    runpy.run_path(name)
    added = [definition for definition in DEFINITIONS.values() if definition not in before]
    if len(added) != 1:
        raise InputError(f"{name} registers {len(added)} models; make it register one.")
    return added[0]


def make_model(name: str, preset: str | None, settings: list[str] | None) -> "Model":
    from gpu_engine.models.model import build

    values = {k: number(v) for k, v in assignments("--set", settings, "NAME=VALUE").items()}
    return build(find_model(name), preset, values, None)


def require_unset(settings: list[str] | None, varied: Iterable[str]) -> None:
    for name in sorted(set(assignments("--set", settings, "NAME=VALUE")).intersection(varied)):
        raise InputError(f"{name} is both set and varied; choose one.")


def require_store_name(path: Path | None) -> None:
    if path and path.suffix.lower() != ".zarr":
        raise InputError(f"--out must end in .zarr, unlike {str(path)!r}.")


def require_picture_path(path: Path) -> None:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"A picture's name must end in .png, .svg or .pdf, unlike {str(path)!r}.")
    require_file_place(path, overwrite=True)


def parameter_help() -> str:
    return "\n\n".join(
        f"Main parameters of {name}: "
        + ", ".join(parameter.name for parameter in definition.parameters if parameter.headline)
        + f". `colony models {name}` lists them all."
        for name, definition in DEFINITIONS.items()
    )
