"""A study keeps every site, whatever it is called."""

import pandas as pd
import pytest
import xarray as xr

import gpu_engine as ge
from tests.support import STEADY, census


@pytest.mark.parametrize("has_distances", [False, True])
@pytest.mark.parametrize("name", ["Total", "All sites", "SPA total", "# 1", "'Quoted'"])
def test_a_site_named_like_a_total_or_a_comment(tmp_path, name, has_distances):
    names = [name, "B"]
    counts = census([[5, float("nan")], [7, 8]], names=names)
    if has_distances:
        counts["distance"] = xr.DataArray([[0, 3.0], [3, 0]], {"site": names, "to_site": names})
    tables = {
        "rates": pd.DataFrame({"young_survival": [0.7, 0.8]}, names),
        "dispersal": pd.DataFrame([[0, 0.1], [0.2, 0]], names, names),
    }
    model = ge.model("age-structured", census=counts, **tables, **STEADY)
    ge.write_study(model, tmp_path / "study.toml")
    again = ge.read_study(tmp_path / "study.toml").model
    xr.testing.assert_equal(again.census, model.census)
    runs = (ge.simulate(own, 50, 3, backend="cpu") for own in (model, again))
    xr.testing.assert_equal(*runs)
