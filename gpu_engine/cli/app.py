"""The application that each module of `commands` adds its own to."""

from typing import Any

import typer
from typer.core import TyperCommand


class WithParameters(TyperCommand):
    """Names the models' parameters in its own help only, since loading the models takes time."""

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        from gpu_engine.models.registry import DEFINITIONS

        self.epilog = "\n\n".join(
            f"Main parameters of {name}: "
            + ", ".join(parameter.name for parameter in definition.parameters if parameter.headline)
            + f". `colony models {name}` lists them all."
            for name, definition in DEFINITIONS.items()
        )
        super().format_epilog(ctx, formatter)


app = typer.Typer(
    help="Simulate colonial seabird populations, millions of replicates at a time.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 100},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("colony-ensemble"))
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: bool = typer.Option(
        False,
        "--version",
        help="Show the release and exit.",
        is_eager=True,
        callback=_print_version,
    ),
) -> None:
    pass


fitting = typer.Typer(help="Estimate a model's rates from your data.", rich_markup_mode=None)
app.add_typer(fitting, name="fit")
