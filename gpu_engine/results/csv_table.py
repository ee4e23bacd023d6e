"""Writes a result as one long CSV table, with its provenance in a JSON file beside it."""

import json
import math
from collections.abc import Iterator
from pathlib import Path

import pandas as pd
import xarray as xr

from gpu_engine.core.paths import write_text, writing_file

ROWS_AT_ONCE = 200_000


def provenance_path(path: Path) -> Path:
    return path.with_name(f"{path.name}.json")


def as_text(label: object) -> object:
    """Keep a spreadsheet from running a label as a formula."""
    risky = isinstance(label, str) and label.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{label}" if risky else label


def frame_text(frame: pd.DataFrame) -> str:
    """With a byte-order mark, which makes Excel read accented names correctly."""
    safe = frame.map(as_text).rename(columns=as_text)
    return "\ufeff" + safe.to_csv(index=False, na_rep="NA", lineterminator="\n")


def _pieces(variable: xr.DataArray) -> Iterator[pd.DataFrame]:
    if not variable.dims:
        yield pd.DataFrame({"value": [variable.item()]})
        return
    step = max(1, ROWS_AT_ONCE // math.prod(variable.shape[1:]))
    for first in range(0, len(variable), step):
        yield variable[first : first + step].to_dataframe("value").reset_index()


def write_csv(result: xr.Dataset, path: Path) -> None:
    labelled = result.assign_coords(
        {dim: [as_text(label) for label in result[dim].values] for dim in result.dims}
    )
    columns = ["variable", *map(str, labelled.coords), "value", "units"]
    # The byte-order mark makes Excel read accented site names correctly.
    with writing_file(path) as draft, draft.open("w", encoding="utf-8-sig", newline="") as file:
        pd.DataFrame(columns=columns).to_csv(file, index=False)
        for name, variable in labelled.data_vars.items():
            for piece in _pieces(variable):
                rows = piece.assign(variable=str(name), units=variable.attrs.get("units", ""))
                rows.reindex(columns=columns).to_csv(file, index=False, header=False)
    write_text(provenance_path(path), json.dumps(result.attrs, indent=1))
