"""`colony fit recapture` and `colony fit ipm`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_engine.cli import options
from gpu_engine.cli.app import fitting
from gpu_engine.cli.subject import is_study, on_counts
from gpu_engine.core.errors import InputError, require_known
from gpu_engine.core.notices import notice
from gpu_engine.core.paths import require_file_place, writing_file
from gpu_engine.present.terminal import print_blocks

if TYPE_CHECKING:
    import pandas as pd

    from gpu_engine.data.census import Census
    from gpu_engine.models.model import Model

VARYING = (
    *("survival_to_breeding", "adult_survival", "residency"),
    *("capture", "capture_if_missed", "recruitment"),
)


def _whole(meaning: str, metavar: str) -> Any:
    return options.count_option(meaning, metavar)


def _names(meaning: str, metavar: str = "A,B") -> Any:
    return typer.Option(metavar=metavar, help=meaning)


LastRecruitment = Annotated[int | None, _whole("The age by which all have bred.", "AGE")]
FirstYear = Annotated[int | None, _whole("The year of the histories' first code.", "YEAR")]
ChickGroup = Annotated[
    list[str] | None, _names("The group or age that was ringed as chicks; or all, or none.")
]
Groups = Annotated[int | None, _whole("In a .inp file with covariates, its groups.", "N")]
DropEarly = Annotated[
    bool, typer.Option("--drop-early", help="Leave out sightings before first breeding.")
]
StudyOut = Annotated[
    Path | None, typer.Option(metavar="PATH", help="Write an age-structured study to this .toml.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="A parameter for that study. Repeat for more."
    ),
]


@fitting.command()
def recapture(
    file: Annotated[
        Path | None,
        typer.Argument(
            metavar="FILE", help="An m-array, histories or .inp; Falkner Island's if left out."
        ),
    ] = None,
    first_breeding: Annotated[int | None, _whole("The youngest seen, if left out.", "AGE")] = None,
    last_recruitment: LastRecruitment = None,
    constant: Annotated[list[str] | None, _names(f"Any of {', '.join(VARYING)}; or all.")] = None,
    by_year: Annotated[list[str] | None, _names("The same. The first four are by default.")] = None,
    transients: Annotated[bool | None, typer.Option(help="On if there are chicks.")] = None,
    trap_dependence: Annotated[bool | None, typer.Option(help="On if there are chicks.")] = None,
    logistic: Annotated[
        bool, typer.Option("--logistic", help="Recruitment logistic in age.")
    ] = False,
    fix_last_capture: Annotated[
        bool | None, typer.Option(help="At 1; by default if survival is by year too.")
    ] = None,
    model_set: Annotated[bool, typer.Option(help="Rank related models by AICc.")] = True,
    first_year: FirstYear = None,
    chick_codes: Annotated[
        list[str] | None, _names("The codes that mean ringed as a chick.")
    ] = None,
    chick_group: ChickGroup = None,
    groups: Groups = None,
    drop_early: DropEarly = False,
    where: Annotated[
        list[str] | None, _names("Keep these rows, as group=1.", "HEADING=VALUE")
    ] = None,
    sheet: Annotated[str | None, _names("The workbook's sheet.", "NAME")] = None,
    encoding: Annotated[str | None, _names("The file's code page.", "NAME")] = None,
    out: Annotated[Path | None, _names("Write the estimates to this .csv.", "PATH")] = None,
    study: StudyOut = None,
    pairs: Annotated[int | None, _whole("For the study, the pairs in the last year.", "N")] = None,
    settings: Settings = None,
    seed: options.Seed = 1,
    overwrite: options.Overwrite = False,
    plot: options.Plot = Path("colony-recapture.png"),
    no_plot: options.NoPlot = False,
) -> None:
    """Estimate survival and recruitment from ringing data."""
    from gpu_engine.data.bundled import FOLDER
    from gpu_engine.estimation.recapture import fit_recapture
    from gpu_engine.present.fit_words import recapture_summary

    picture, values = options.picture_place(plot, no_plot), options.parameter_values(settings)
    _require_places(out, (".csv",), study, values, overwrite)
    if len({study is None, pairs is None, "productivity" not in values}) > 1:
        raise InputError("--study, --pairs and --set productivity=X go together; give all three.")
    if file and is_study(str(file)):
        raise InputError(f"{file} is a study, which has no ringing data; give that file itself.")
    fit = fit_recapture(
        file or FOLDER / "falkner_marray.csv", first_breeding, last_recruitment,
        transients=transients, trap_dependence=trap_dependence, logistic=logistic,
        fix_last_capture=fix_last_capture, first_year=first_year,
        chick_codes=chick_codes or (), chick_group=_group(chick_group), groups=groups,
        drop_early=drop_early, where=options.filters(where), sheet=sheet, encoding=encoding,
        **_variation(constant, by_year),
    )  # fmt: skip
    print_blocks(recapture_summary(fit, model_set))
    _write_table(fit.estimates, out)
    if picture:
        fit.plot(picture)
        notice(f"Drew the estimates in {picture}.")
    if study and pairs is not None:
        _write_study(fit.to_model(pairs, seed=seed, **values), study, overwrite)
        notice(
            "Its survival counts emigrants as dead and it has no immigrants, so it will run low."
        )


def _variation(constant: list[str] | None, by_year: list[str] | None) -> dict[str, Any]:
    chosen: dict[str, str] = {}
    asked = [
        (name, how)
        for names, how in ((constant, "constant"), (by_year, "year"))
        for name in options.listed(names) or []
    ]
    for name, how in sorted(asked, key=lambda item: item[0] != "all"):
        name = {"survival": "adult_survival"}.get(name, name.replace("-", "_"))
        require_known("parameter", name, [*VARYING, "all"])
        chosen |= dict.fromkeys(VARYING if name == "all" else [name], how)
    for name in set(options.listed(constant) or []).intersection(options.listed(by_year) or []):
        raise InputError(f"{name} is both constant and by year; choose one.")
    return chosen


def _group(texts: list[str] | None) -> list[str] | str | None:
    names = options.listed(texts)
    return names[0] if names and len(names) == 1 else names


@fitting.command()
@on_counts
def ipm(
    data: dict[str, Any],
    histories: Annotated[Path, options.file_option("Where each bird was ringed and seen.")],
    counts: Annotated[
        str | None, typer.Argument(metavar="COUNTS", help="The census, or a study that names it.")
    ] = None,
    productivity: Annotated[
        Path | None, options.file_option("Rows of site, year, monitored pairs and fledglings.")
    ] = None,
    code: Annotated[
        list[str] | None,
        _names("A site's code in the histories, or a chick's and a breeder's.", "SITE=A[,B]"),
    ] = None,
    first_breeding: Annotated[int, _whole("The age of first breeding.", "AGE")] = 3,
    last_recruitment: LastRecruitment = None,
    first_year: FirstYear = None,
    chick_group: ChickGroup = None,
    groups: Groups = None,
    drop_early: DropEarly = False,
    chains: Annotated[int, _whole("Markov chains.", "N")] = 4,
    warmup: Annotated[int, _whole("Steps of each that tune it.", "N")] = 500,
    draws: Annotated[int, _whole("Steps of each that are kept.", "N")] = 500,
    seed: options.Seed = 1,
    out: Annotated[
        Path | None, _names("Write the posterior to this .nc, or the estimates to a .csv.", "PATH")
    ] = None,
    study: StudyOut = None,
    settings: Settings = None,
    overwrite: options.Overwrite = False,
    plot: options.Plot = Path("colony-ipm.png"),
    no_plot: options.NoPlot = False,
) -> None:
    """Fit counts, productivity and resightings together. It needs the extra `ipm`."""
    from gpu_engine.estimation.ipm import fit_ipm
    from gpu_engine.present.fit_words import ipm_summary

    picture, values = options.picture_place(plot, no_plot), options.parameter_values(settings)
    _require_places(out, (".nc", ".csv"), study, values, overwrite)
    codes = options.assignments("--code", code, "SITE=CODE or SITE=CHICK,BREEDER")
    fit = fit_ipm(
        _census(counts, data), histories, productivity, first_breeding=first_breeding,
        last_recruitment=last_recruitment, first_year=first_year, chick_group=_group(chick_group),
        codes={site: options.listed([text]) for site, text in codes.items()}, groups=groups,
        drop_early=drop_early, chains=chains, warmup=warmup, draws=draws, seed=seed,
        progress=sys.stderr.isatty(),
    )  # fmt: skip
    print_blocks(ipm_summary(fit))
    if out and out.suffix.lower() == ".nc":
        fit.save(out, overwrite=overwrite)
        notice(f"Wrote the posterior to {out}.")
    else:
        _write_table(fit.estimates, out)
    if picture:
        fit.plot(picture)
        notice(f"Drew the estimates in {picture}.")
    if study:
        _write_study(fit.to_model(**values), study, overwrite)


def _census(counts: str | None, data: dict[str, Any]) -> "Census":
    from gpu_engine.models.built_in.age_structured import AGE_STRUCTURED
    from gpu_engine.studies.study import census_of, read_content

    if counts and is_study(counts):
        data = read_content(counts).get("data", {}) | data
    elif counts:
        data = data | {"census": Path(counts)}
    if "census" not in data or (census := census_of(data, AGE_STRUCTURED)) is None:
        raise InputError(
            "Give the counts, as in `colony fit ipm counts.csv --histories rings.csv`."
        )
    return census


def _require_places(
    out: Path | None,
    suffixes: tuple[str, ...],
    study: Path | None,
    values: dict[str, Any],
    overwrite: bool,
) -> None:
    """Before the fit, so that its time is not lost."""
    from gpu_engine.models.built_in.age_structured import AGE_STRUCTURED
    from gpu_engine.studies.writing import require_room_for_study

    if out:
        if out.suffix.lower() not in suffixes:
            raise InputError(f"--out must end in {' or '.join(suffixes)}, unlike {str(out)!r}.")
        require_file_place(out, overwrite)
    if study:
        require_room_for_study(study, overwrite)
    elif values:
        raise InputError("--set is for the study that --study writes; give that too.")
    for name, value in values.items():
        AGE_STRUCTURED.parameter(name).check(value)


def _write_table(estimates: "pd.DataFrame", out: Path | None) -> None:
    from gpu_engine.results.csv_table import frame_text

    if out:
        with writing_file(out) as draft:
            draft.write_text(frame_text(estimates.astype(object)), encoding="utf-8")
        notice(f"Wrote the estimates to {out}.")


def _write_study(model: "Model", path: Path, overwrite: bool) -> None:
    from gpu_engine.studies.writing import write_study

    write_study(model, path, overwrite=overwrite)
    notice(f"Wrote {path}, in which each replicate has its own draw of the rates.")
