"""`colony forecast`."""

import json
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_engine.cli import options
from gpu_engine.cli.subject import FOR_A_SPECIES, Subject, on_subject
from gpu_engine.core.errors import InputError, notice
from gpu_engine.core.paths import require_file_place, require_picture_place
from gpu_engine.data.reading import ranges
from gpu_engine.present.terminal import print_blocks

if TYPE_CHECKING:
    from gpu_engine.models.model import Model

ENDINGS = (".png", ".toml", ".html")
NAME = "colony-forecast"


def _complete(name: str, given: dict[str, Any]) -> list[str]:
    """Fills in a life history of which only the best known figures were set, and says how."""
    from gpu_engine.models.life_history import steady_rates
    from gpu_engine.models.start_year import UncountedStartWarning

    warnings.simplefilter("ignore", UncountedStartWarning)  # a forecast makes its own start
    if name != FOR_A_SPECIES or given["species"] or not given["census"]:
        return []
    settings = options.parameter_values(given["settings"])
    if not {"first_breeding", "adult_survival"} <= settings.keys():
        raise InputError(
            "Name the species, as in --species kittiwake (`colony species` lists them), or give "
            "its figures, as in --set first_breeding=4 --set adult_survival=0.85."
        )
    values, assumed = steady_rates(settings)
    given["settings"] = [*given["settings"], *(f"{key}={x}" for key, x in values.items())]
    return assumed


@on_subject("simulate", counts=FOR_A_SPECIES, complete=_complete)
def forecast(
    subject: Subject,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar=ranges.BOUNDS, help="Fit only this, within bounds. Repeat for more."),
    ] = None,
    years: options.Years = 25,
    replicates: options.Replicates = 20_000,
    seed: options.Seed = 1,
    hindcast: Annotated[
        bool, typer.Option(help="Score the model on earlier years, which takes most of the time.")
    ] = True,
    backend: options.BackendName = "auto",
    threads: options.Threads = None,
    out: Annotated[
        Path, typer.Option(metavar="NAME", help="Write NAME.png, NAME.toml and NAME.html.")
    ] = Path(NAME),
    overwrite: options.Overwrite = False,
) -> None:
    """Forecast from counts, and say how such forecasts did before.

    MODEL may be the counts themselves, with --species. Left out, it is the bundled roseate terns.
    """
    from gpu_engine.engine.plan import make_plan
    from gpu_engine.engine.simulate import simulate
    from gpu_engine.estimation.forecasting.calibration import calibrate, with_counts
    from gpu_engine.estimation.forecasting.findings import CalibrationWarning
    from gpu_engine.estimation.forecasting.hindcast import hindcast as score
    from gpu_engine.estimation.forecasting.hindcast import usual_origins
    from gpu_engine.present import forecast_words as words
    from gpu_engine.present.forecast_page import write_forecast_page
    from gpu_engine.present.forecast_picture import forecast_picture
    from gpu_engine.studies.writing import save_study

    model = _with_real_counts(subject.model)
    census = with_counts(model)._data.require_census()
    bounds = options.bounds("--vary", vary) or None
    options.require_unset(subject.settings, bounds or ())
    picture, study, page = _places(out, overwrite)
    make_plan(model, replicates, years, seed)  # so that a mistake is found before the long work
    for note in [*model._notes, *subject.assumed]:
        notice(note)

    warnings.simplefilter("ignore", CalibrationWarning)  # they are printed with the result
    how: dict[str, Any] = {"seed": seed, "backend": backend, "threads": threads, "progress": True}
    fit = calibrate(model, vary=bounds, **how)
    if "start_year" not in fit.model.parameters:
        raise InputError(f"The model {model.name} does not start from its counts; choose another.")
    skill = score(model, vary=bounds, **how) if hindcast and usual_origins(census) else None
    run = simulate(fit.model, replicates, years, **how)

    opening = [
        words.verdict(skill) if hindcast else "This forecast was not scored against a random walk.",
        *fit.diagnostics["warnings"],
        *([] if skill is None else json.loads(skill.attrs["warnings"])),
    ]
    title = subject.study.question or _title(model, run["year"].values[-1])
    settings = {"question": title, "years": years, "replicates": replicates, "seed": seed}
    save_study(fit.model, study, overwrite, settings | subject.carried_over)
    drawn = forecast_picture(run, skill, census, title, picture)
    write_forecast_page(page, title, [*opening, *subject.assumed], fit, run, skill, drawn)
    hindsight = [] if skill is None else json.loads(skill.attrs["notes"])
    print_blocks(
        [*opening, *hindsight, *words.outlook(run, fit.model), *words.calibration_summary(fit)]
    )
    notice(f"Wrote {picture}, {page} and {study}, which every other command takes as its model.")


def _with_real_counts(model: "Model") -> "Model":
    from dataclasses import replace

    from gpu_engine.data.bundled import roseate_terns
    from gpu_engine.models.model import build
    from gpu_engine.models.species import STAND_IN_COLONY

    if model._data.census is not STAND_IN_COLONY:
        return model
    if model._data.tables["species"] != "Roseate tern":
        raise InputError("Give the counts too, as in `colony forecast counts.csv --species NAME`.")
    data = replace(model._data, census=roseate_terns())
    return build(model._definition, model.preset, {**model.parameters, "start_year": None}, data)


def _places(out: Path, overwrite: bool) -> tuple[Path, Path, Path]:
    from gpu_engine.studies.writing import require_room_for_study

    if out.is_dir():
        out /= NAME
    stem = out.with_suffix("") if out.suffix.lower() in ENDINGS else out
    picture, study, page = (stem.with_name(stem.name + ending) for ending in ENDINGS)
    require_room_for_study(study, overwrite)
    require_file_place(page, overwrite)
    require_picture_place(picture)
    require_file_place(picture, overwrite)
    return picture, study, page


def _title(model: "Model", last_year: int) -> str:
    subject = model._data.tables.get("species", f"The {model.name} model")
    return f"{subject}: a forecast to {last_year}"
