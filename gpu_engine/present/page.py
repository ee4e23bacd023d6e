"""One self-contained HTML page about some results."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import xarray as xr

from gpu_engine.analysis.tipping import TippingPoint
from gpu_engine.core.errors import InputError
from gpu_engine.core.paths import require_file_place, writing_file
from gpu_engine.models.model import Model
from gpu_engine.present.blocks import Blocks, Table, readable
from gpu_engine.present.canvas import Picture
from gpu_engine.present.plot import DRAWN_KINDS, plot, require_result
from gpu_engine.present.scenario_words import scenario_table
from gpu_engine.present.site_map import site_map, sites_by_size
from gpu_engine.present.views.scan import summarise
from gpu_engine.results.provenance import recorded_model
from gpu_engine.studies.writing import study_files

TITLES = {
    "run": "Forecast",
    "comparison": "Scenarios against the baseline",
    "scan": "Scan",
    "tipping_map": "Tipping map",
    "sensitivity": "Sensitivity",
    "source_sink": "Sources and sinks",
    "hindcast": "Past forecasts",
}
STUDY_NAME = "study.toml"
MOST_SCAN_POINTS = 1_000  # listed in the study, of a design that is no grid


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Blocks
    picture: str | None = None


def report(
    results: xr.Dataset | Sequence[xr.Dataset | TippingPoint],
    path: str | PathLike[str],
    question: str = "",
    *,
    overwrite: bool = False,
) -> None:
    """Write a page with the question, the sites, each result, the caveats and the means to repeat
    it. The results must all be of one model."""
    require_report_place(Path(path), overwrite)
    listed = list(results) if isinstance(results, list | tuple) else [results]
    datasets = [require_result(each) for each in listed if not isinstance(each, TippingPoint)]
    made_from = {tuple(d.attrs[k] for k in ("model", "parameters", "data_hash")) for d in datasets}
    if len(made_from) != 1:
        raise InputError("A report needs a result, and all from one model with the same settings.")
    model = recorded_model(datasets[0].attrs)
    tips = [each for each in listed if isinstance(each, TippingPoint)]
    sections = [
        *site_sections(model, datasets),
        *(_result_section(result, model) for result in datasets),
        *(Section("Tipping point", [str(tip)]) for tip in tips),
    ]
    write_page(Path(path), question, sections, datasets, tips)


def write_page(
    path: Path,
    question: str,
    sections: Sequence[Section],
    datasets: list[xr.Dataset],
    tips: list[TippingPoint],
) -> None:
    """The sections, and then the caveats of the results' model and the means to repeat them."""
    model = recorded_model(datasets[0].attrs)
    settings = {"question": question, **_study_settings(datasets, tips)}
    files = study_files(model, STUDY_NAME, settings)

    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    page = templates.get_template("page.html").render(
        question=question or f"A forecast with the {model.name} model",
        summary=f"{model.name} ({model.preset}): {model._definition.summary}",
        sections=sections,
        caveats=[*model._notes, *_capping(datasets), *model._definition.caveats],
        files={name: _data_url("text/plain", text.encode()) for name, text in files.items()},
        study=files[STUDY_NAME],
        commands=[_command(result) for result in datasets]
        + [f"colony tipping {STUDY_NAME}"] * len(tips[:1]),
        records=[_record(result) for result in datasets],
        parameters=_parameter_table(model),
    )
    with writing_file(path) as draft:
        draft.write_text(page, encoding="utf-8")


def require_report_place(path: Path, overwrite: bool) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"A report's name must end in .html, unlike {str(path)!r}.")
    require_file_place(path, overwrite)


def _data_url(kind: str, content: bytes) -> str:
    return f"data:{kind};base64,{base64.b64encode(content).decode()}"


def embedded(picture: Picture) -> str:
    return _data_url("image/png", picture._repr_png_())


def site_sections(model: Model, results: list[xr.Dataset]) -> list[Section]:
    census = model._data.census
    if census is None:
        return []
    year = model.parameters.get("start_year") or census.years[-1]
    finals: dict[str, xr.DataArray] = {}
    for result in (result for result in results if result.attrs["kind"] in ("run", "comparison")):
        final = result["mean_pairs"].isel(year=-1)
        label = f"Mean in {final['year'].item()}"
        names = list(final["scenario"].values) if "scenario" in final.dims else []
        finals |= {f"{label}: {name}": final.sel(scenario=name) for name in names} or {label: final}
    counts = census.pairs[:, census.years.index(year)]
    rows = [
        (
            f"{rank}. {census.sites[k]}",
            "not counted" if np.isnan(counts[k]) else readable(counts[k]),
            *(readable(round(final.values[k], 1)) for final in finals.values()),
        )
        for rank, k in enumerate(sites_by_size(census, year), start=1)
    ]
    table = Table(("Site", f"Pairs in {year}", *finals), rows)
    return [Section("Sites", [table], embedded(site_map(census, year)))]


def _result_section(result: xr.Dataset, model: Model) -> Section:
    kind = result.attrs["kind"]
    blocks = summarise(result)
    if kind == "comparison" or any(own.is_on(model.parameters) for own in model._scenarios):
        blocks.insert(0, scenario_table(model))
    return Section(TITLES[kind], blocks, embedded(plot(result)) if kind in DRAWN_KINDS else None)


def _capping(results: list[xr.Dataset]) -> list[str]:
    capped = sum(
        int(own["capped_replicates"].sum()) for own in results if "capped_replicates" in own
    )
    note = f"In {capped:,} replicates a colony was held at 2^24 pairs, which understates growth."
    return [note] if capped else []


def _study_settings(results: list[xr.Dataset], tips: list[TippingPoint]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for result in results:
        attrs = result.attrs
        settings |= {"years": attrs["years"], "seed": attrs["seed"]}
        if attrs["kind"] in ("run", "comparison"):
            settings["replicates"] = attrs["replicates"]
        if attrs["kind"] == "comparison":
            names = result["scenario"].values[1:].tolist()
            settings["compare"] = {"scenarios": names, "target": attrs["target"]}
        if attrs["kind"] == "scan" and (
            attrs["design"] == "grid" or result["finished"].size <= MOST_SCAN_POINTS
        ):
            design = "grid" if attrs["design"] == "grid" else "table"
            varied = {name: result[name].values.tolist() for name in json.loads(attrs["varied"])}
            settings["scan"] = {"design": design, "replicates": attrs["replicates"], **varied}
    for tip in tips[:1]:
        settings["tipping"] = {"parameter": tip.parameter, "bounds": list(tip.bounds), **tip._asked}
    return settings


def _command(result: xr.Dataset) -> str:
    attrs, kind = result.attrs, result.attrs["kind"]
    if kind == "hindcast":
        return f"colony forecast {STUDY_NAME}  # scores it with the usual origins and priors"
    is_listed = kind == "scan" and "scan" in _study_settings([result], [])
    if kind not in ("run", "comparison", "source_sink") and not is_listed:
        return f"colony replay STORE --out again.zarr  # the {TITLES[kind].lower()}'s own store"
    command = {"comparison": "compare", "source_sink": "source-sink"}.get(kind, kind)
    size = " ".join(f"--{name} {int(attrs[name])}" for name in ("replicates", "years", "seed"))
    unpaired = " --unpaired" * (not attrs.get("paired", 1))
    return f"colony {command} {STUDY_NAME} {size} --backend {attrs['backend']}{unpaired}"


def _record(result: xr.Dataset) -> str:
    attrs = result.attrs
    versions = ", ".join(f"{name} {x}" for name, x in json.loads(attrs["versions"]).items())
    return (
        f"{TITLES[attrs['kind']]}: made by the {attrs['backend']} back end with {versions}. "
        f"SHA-256 of the data: {attrs['data_hash']}."
    )


def _parameter_table(model: Model) -> Table:
    rows = [
        (
            p.name,
            ("unset" if model.parameters[p.name] is None else str(model.parameters[p.name]))
            + " (the median of its draws)" * (p.name in model._drawn),
            p.meaning,
        )
        for p in model._definition.parameters
    ]
    return Table(("Parameter", "Value", "Meaning"), rows, numeric=False)
