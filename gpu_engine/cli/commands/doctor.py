"""`colony doctor`."""

from typing import TYPE_CHECKING

import typer

from gpu_engine.cli.app import app
from gpu_engine.cli.options import argument, switch
from gpu_engine.cli.subject import find_model
from gpu_engine.core import BackendError, InputError
from gpu_engine.core.errors import KernelError

if TYPE_CHECKING:
    from gpu_engine.models import ModelDefinition


@app.command()
def doctor(
    model: str = argument("MODEL", "The model to check.", "tern"),
    verify: bool = switch("--verify", "Compare each working back end with the reference."),
) -> None:
    """Say which back ends work here, and why the others do not."""
    from gpu_engine.engine.backends.choice import BACKENDS, GET_A_COMPILER
    from gpu_engine.engine.backends.library_cache import cache_folder

    definition = find_model(model)
    working = []
    for name, make in BACKENDS.items():
        try:
            print(f"{name:<10} works: {make(definition).detail}")
            working.append(name)
        except KernelError:
            raise
        except BackendError as error:
            print(f"{name:<10} cannot run: {error}{f'; {GET_A_COMPILER}' * (name == 'cpu')}")
    print(f"auto uses {working[0]}. Compiled kernels are kept in {cache_folder()}.")
    if verify and not _verify(definition, [name for name in working if name != "reference"]):
        raise typer.Exit(1)


def _verify(definition: "ModelDefinition", backends: list[str]) -> bool:
    from gpu_engine.analysis.equivalence import case_model, cases_of, compare, sample

    if not backends:
        raise InputError("Only the reference works here, so there is nothing to verify against it.")
    print()
    all_passed = True
    for case, settings in cases_of(definition).items():
        model = case_model(definition, case)
        reference = sample(model, "reference")
        for backend in backends:
            comparisons = compare(sample(model, backend), reference)
            passed = comparisons[0].passed
            all_passed &= passed
            print(
                f"{backend:<5} {case:<14} {'equivalent' if passed else 'NOT EQUIVALENT'} over "
                f"{len(comparisons)} checks; closest is {comparisons[0]}",
                flush=True,
            )
            if not passed and settings:
                print("      at", ", ".join(f"{name}={x}" for name, x in settings.items()))
    return all_passed
