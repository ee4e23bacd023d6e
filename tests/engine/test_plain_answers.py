"""Results that were once precise and misleading, with the values that they should have."""

import json
import warnings

import numpy as np
import pytest

import gpu_engine as ge
from gpu_engine.engine.statistics import EXACT_QUANTILES_UP_TO
from tests.support import census, colonies, on

HEADER = "site,year,pairs,lat,lon\n"


def counts(**sites):
    rows = (
        f"{name},{year},{pairs},{56 + k / 10},-2.5\n"
        for k, (name, own) in enumerate(sites.items())
        for year, pairs in own.items()
    )
    return HEADER + "".join(rows)


def test_an_uncounted_site_is_not_an_empty_one():
    pairs = np.full((3, 10), 1000.0)
    pairs.flat[[2, 5, 9, 13, 17, 24, 28]] = np.nan
    with warnings.catch_warnings(action="ignore"):
        model = ge.fit_census(census(pairs), years=10, backend="cpu").model
    run = ge.simulate(model, 2000, 10, backend="cpu")
    assert run.final_total_quantiles.sel(quantile=0.5) == pytest.approx(3000, rel=0.01)
    assert run.decline_probability < 0.7
    dots = [line for line in ge.plot(run).axes[0].lines if line.get_label().startswith("Observed")]
    assert np.concatenate([line.get_ydata() for line in dots]).tolist() == [3000] * 10


@pytest.mark.parametrize("replicates", [10_000, 3 * EXACT_QUANTILES_UP_TO])
def test_quantiles_resolve_a_narrow_spread(replicates):
    model = ge.model("age-structured")
    run = ge.simulate(model, replicates, backend="cpu")
    found = run.growth_rate_quantiles.sel(quantile=[0.025, 0.5, 0.975]).isel(site=0)
    np.testing.assert_allclose(found, [1.0689, 1.0719, 1.0746], atol=2e-4)


def test_quantiles_stay_in_range():
    model = ge.model(census=census([[500], [300]], persistent=True))
    run = ge.simulate(model, EXACT_QUANTILES_UP_TO + 999, 2, backend="cpu")
    assert (run.persistent_share_quantiles == 1).all()
    assert (run.total_pairs.isel(year=0) == 800).all()


@on("cpu", "reference")
@pytest.mark.parametrize("years", [50, 200])
def test_growth_is_measured_while_there_are_birds(backend, years):
    model = colonies([[1000]], productivity=0, juvenile_survival=0.7, adult_survival=0.5)
    run = ge.simulate(model, 1000, years, backend=backend)
    assert run.mean_growth_rate.item() == pytest.approx(0.5, abs=0.04)


def noisy(sd, **settings):
    rates = {"productivity": 0.8, "juvenile_survival": 0.7, "adult_survival": 0.85}
    counted = census([[100]]).drop_vars(["latitude", "longitude"])
    return ge.model("age-structured", census=counted, productivity_sd=sd, **rates, **settings)


@pytest.mark.parametrize(
    ("settings", "risks"), [({}, [0.40, 0.27, 0.16]), ({"rates_are": "means"}, [0.40, 0.49, 0.59])]
)
def test_rates_as_medians_or_means(capsys, settings, risks):
    runs = [ge.simulate(noisy(sd, **settings), 8000, backend="cpu") for sd in (0, 0.3, 0.5)]
    np.testing.assert_allclose([run.quasi_extinction_ever[-1] for run in runs], risks, atol=0.025)
    note = "productivity has a realised mean of 0.906 and an SD of 0.4"
    assert (note in capsys.readouterr().err) == (not settings)
    assert (note in runs[-1].attrs.get("run_notes", "")) == (not settings)


def test_clipping_is_said_and_kept(capsys, tmp_path):
    run = ge.simulate(ge.model(adult_survival=0.95, adult_survival_sd=0.1), 16, 2, backend="cpu")
    (note,) = json.loads(run.attrs["run_notes"])
    assert "realised mean is 0.930 and its SD 0.07" in note and note in capsys.readouterr().err
    ge.report(run, tmp_path / "page.html")
    assert "realised mean is 0.930" in (tmp_path / "page.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("productivity", "verdict"), [(1.35, "source"), (1.04, "source"), (0.96, "sink")]
)
def test_a_verdict_follows_the_rates_and_not_the_size(productivity, verdict):
    model = colonies([[0], [1], [3], [1000]], productivity=productivity)
    assert ge.source_sink(model, 200, 30, backend="cpu").verdict.values.tolist() == [verdict] * 4


@on("cpu", "reference")
def test_extinction_is_no_bird_of_any_age(backend):
    rates = {"productivity": 1, "juvenile_survival": 0.9, "adult_survival": 0.85}
    model = colonies([[3]], first_breeding=5, quasi_extinction_threshold=1, **rates)
    run = ge.simulate(model, 8000, backend=backend).isel(year=-1)
    assert run.quasi_extinction_ever == pytest.approx(0.071, abs=0.011)
    assert run.extinction == pytest.approx(0.023, abs=0.006)


def test_no_median_time_if_over_half_never_fall(colony):
    out = colony("run --replicates 500 --no-plot --set quasi_extinction_threshold=2550")[1]
    assert "Over half never fall" in out and "Median time" not in out


@on("cpu", "reference")
def test_the_factor_of_young_survival(backend):
    def total(**settings):
        run = ge.simulate(colonies([[10_000]], **settings), 50, 6, backend=backend)
        return run.mean_final_total.item()

    halved = total(young_survival=0.8, young_survival_factor=0.5)
    assert halved == pytest.approx(total(young_survival=0.4), rel=0.01)
    assert halved < 0.9 * total(young_survival=0.8)


def test_a_scan_is_checked_as_a_run_is():
    with pytest.raises(ge.InputError, match="burn_in"):
        ge.scan(ge.model("sociable"), {"burn_in": [0, 100]}, 4, 50)


def test_a_run_that_contradicts_the_counts(colony, file):
    falling = counts(A={2022: 9000, 2023: 8700, 2024: 8450}, B={2022: 900, 2023: 880, 2024: 840})
    said = colony("run --replicates 100 --years 5 --no-plot --census", file(falling))[2]
    assert "contradicts the counts" in said and "`colony forecast`" in said


def test_where_a_run_starts(colony, file):
    run = "run --replicates 16 --no-plot --census"
    assert "set start_year=2024" in colony(run, file(counts(A={1965: 9000, 2024: 2100})))[2]
    assert "2019 to 2069" in colony(run, file(counts(A={1930: "", 2019: 500})))[1]


def test_the_error_of_a_measure_in_fine_steps():
    run = ge.simulate(colonies([[30]]), 200, 20, backend="cpu", keep="replicates")
    expected = run.growth_rate.std(ddof=1) / np.sqrt(200)
    assert run.mean_growth_rate_se.item() == pytest.approx(expected.item())
