"""`colony species`."""

from typing import TYPE_CHECKING

from gpu_engine.cli.app import app
from gpu_engine.cli.options import argument
from gpu_engine.present.blocks import Blocks, Table
from gpu_engine.present.terminal import print_blocks

if TYPE_CHECKING:
    from gpu_engine.data.species import Rate, Species


@app.command()
def species(
    name: list[str] | None = argument("NAME", "Show this one in full."),
) -> None:
    """List the species whose life histories are built in."""
    from gpu_engine.data.species import all_species, find_species

    print_blocks(_one(find_species(" ".join(name))) if name else _all(all_species()))


def _all(every: tuple["Species", ...]) -> Blocks:
    rows = [
        (
            own.name,
            str(own.first_breeding),
            f"{own.adult_survival.mean:.3f}",
            f"{own.productivity.mean:.3f}",
        )
        for own in every
    ]
    return [
        Table(("Species", "Age at first breeding", "Adult survival", "Fledglings per pair"), rows),
        "The figures are from Horswill & Robinson (2015), Natural England and the JNCC Seabird "
        "Monitoring Programme, and the roseate tern's from García-Quismondo et al. (2018).\n"
        "`colony species NAME` shows one in full, and --species NAME gives it to a model.",
    ]


def _row(label: str, rate: "Rate") -> tuple[str, str, str]:
    return label, f"{rate.mean:.3f}", "unknown" if rate.sd is None else f"{rate.sd:.3f}"


def _one(own: "Species") -> Blocks:
    from gpu_engine.models.life_history import parameters_of

    rows = [
        _row("Fledglings per pair", own.productivity),
        *(
            _row(f"Survival from age {k} to {k + 1}", x)
            for k, x in enumerate(own.immature_survival)
        ),
        _row("Adult survival", own.adult_survival),
    ]
    values, assumed = parameters_of(own)
    shown = [(k, x if isinstance(x, str) else f"{x:.3g}") for k, x in values.items()]
    return [
        f"{own.name} ({own.other_names[0]}), first breeding at age {own.first_breeding}",
        Table(("Rate", "Mean", "SD between years"), rows),
        Table(("Parameter of age-structured", "Value"), shown),
        "\n".join([*assumed.values(), own.credit]),
    ]
