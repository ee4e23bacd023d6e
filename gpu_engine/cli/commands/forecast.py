"""`colony forecast`."""

import warnings
from pathlib import Path
from typing import Any

import gpu_engine as ge
from gpu_engine.cli import options
from gpu_engine.cli.app import app
from gpu_engine.cli.options import option
from gpu_engine.cli.subject import FOR_A_SPECIES, How, Subject, on_subject
from gpu_engine.core import InputError, notice
from gpu_engine.core.paths import require_file_place, require_picture_place, write_text
from gpu_engine.data.reading import ranges
from gpu_engine.present.terminal import print_blocks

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


@app.command()
@on_subject("simulate", counts=FOR_A_SPECIES, complete=_complete)
def forecast(
    subject: Subject,
    how: How,
    vary: list[str] | None = option(
        ranges.BOUNDS, "Fit only this, within bounds. Repeat for more."
    ),
    years: int = options.years(25),
    replicates: int = options.replicates(20_000),
    seed: int = options.SEED,
    hindcast: bool = option(
        None, "Score the model on earlier years, which takes most of the time.", True
    ),
    out: Path = option("NAME", "Write NAME.png, NAME.toml and NAME.html.", Path(NAME)),
    overwrite: bool = options.OVERWRITE,
) -> None:
    """Forecast from counts, and say how such forecasts did before.

    MODEL may be the counts themselves, with --species. Left out, it is the bundled roseate terns.
    """
    from gpu_engine.engine import make_plan
    from gpu_engine.estimation.forecasting.calibration import with_counts
    from gpu_engine.estimation.forecasting.fit_checks import CalibrationWarning
    from gpu_engine.estimation.forecasting.hindcast import usual_origins
    from gpu_engine.models import spec_of, starting_in
    from gpu_engine.models.species import STAND_IN_COLONY, with_real_counts
    from gpu_engine.present.forecast_page import Forecast
    from gpu_engine.studies.writing import save_study

    spec = subject.spec
    if spec.data.census is STAND_IN_COLONY:
        spec = spec.rebuilt(starting_in(None), with_real_counts(spec.data))
    model, census = ge.Model(spec), with_counts(spec).data.require_census()
    bounds = options.bounds("--vary", vary) or None
    options.require_unset(subject.settings, bounds or ())
    picture, study, page = _places(out, overwrite)
    make_plan(spec, replicates, years, seed)  # so that a mistake is found before the long work
    for note in [*spec.notes, *subject.assumed]:
        notice(note)

    warnings.simplefilter("ignore", CalibrationWarning)  # they are printed with the result
    fit = ge.calibrate(model, vary=bounds, seed=seed, **how)
    fitted = spec_of(fit.model)
    if not fitted.definition.calendar.start:
        raise InputError(f"The model {model.name} does not start from its counts; choose another.")
    is_scored = hindcast and usual_origins(census)
    scores = ge.hindcast(model, vary=bounds, seed=seed, **how) if is_scored else None
    run = ge.simulate(fit.model, replicates, years, seed, **how)

    made = Forecast(fit, run, scores, hindcast, subject.assumed, subject.study.question)
    settings = {"question": made.title, "years": years, "replicates": replicates, "seed": seed}
    save_study(fitted, study, overwrite, settings | subject.carried_over)
    write_text(page, made.page(made.picture(picture)))
    print_blocks(made.summary())
    notice(f"Wrote {picture}, {page} and {study}, which every other command takes as its model.")


def _places(out: Path, overwrite: bool) -> tuple[Path, Path, Path]:
    from gpu_engine.studies.writing import require_room_for_study

    if out.is_dir():
        out /= NAME
    stem = out.with_suffix("") if out.suffix.lower() in ENDINGS else out
    picture, study, page = (stem.with_name(stem.name + ending) for ending in ENDINGS)
    require_room_for_study(study, overwrite)
    require_file_place(page, overwrite)
    require_picture_place(picture, overwrite)
    return picture, study, page
