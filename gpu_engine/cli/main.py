"""The `colony` command: its subcommands, and how it reports mistakes."""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

import typer
from typer.core import TyperCommand

from gpu_engine.cli.commands import fit, ringing
from gpu_engine.cli.commands.analyses import sensitivity, tipping
from gpu_engine.cli.commands.doctor import doctor
from gpu_engine.cli.commands.forecast import forecast
from gpu_engine.cli.commands.models import models
from gpu_engine.cli.commands.plot import plot
from gpu_engine.cli.commands.report import report
from gpu_engine.cli.commands.reproduce import reproduce
from gpu_engine.cli.commands.run import compare, run, source_sink
from gpu_engine.cli.commands.scan import replay, scan
from gpu_engine.cli.commands.species import species
from gpu_engine.core.errors import BackendError, InputError, each_notice_once, notice

MISTAKE, FAILURE, INTERRUPTED = 2, 1, 130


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
app.command()(forecast)
for command in (run, scan, tipping, sensitivity):
    app.command(cls=WithParameters)(command)
for command in (compare, source_sink, plot, report, replay, reproduce, models, species, doctor):
    app.command()(command)
fitting = typer.Typer(help="Estimate a model's rates from your data.", rich_markup_mode=None)
for command in (fit.census, ringing.recapture, ringing.ipm):
    fitting.command()(command)
app.add_typer(fitting, name="fit")


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = sys.argv[1:] if arguments is None else arguments
    if list(arguments) in ([], ["fit"]):
        arguments = [*arguments, "--help"]
    if isinstance(sys.stdout, io.TextIOWrapper):  # which may lack the letters of a site's name
        sys.stdout.reconfigure(errors="backslashreplace")
    with warnings.catch_warnings(), each_notice_once():
        warnings.showwarning = lambda message, *_, **__: notice(f"Warning: {message}")
        try:
            status = app(list(arguments), prog_name="colony", standalone_mode=False)
        except (InputError, BackendError) as error:
            notice(str(error))
            return MISTAKE
        except typer.TyperException as error:
            notice(error.format_message())
            return MISTAKE
        except (KeyboardInterrupt, typer.Abort):
            status = INTERRUPTED
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return FAILURE
        except OSError as error:
            notice(
                f"Stopped, because {error.filename or 'a file'} failed: {error.strerror or error}."
            )
            return FAILURE
    if status == INTERRUPTED:
        notice("Stopped.")
    return int(status or 0)
