"""Capture-recapture: the published figures, known rates, and the ways its data are written."""

import numpy as np
import pandas as pd
import pytest

import gpu_engine as ge
from gpu_engine.data.bundled import FOLDER
from gpu_engine.reproduction.spendelow import TABLE_2, TABLE_3
from tests.data.test_read_census import workbook
from tests.ringing import one_colony

FALKNER = FOLDER / "falkner_marray.csv"
CONSTANT = dict.fromkeys(
    ["survival_to_breeding", "adult_survival", "residency", "capture"], "constant"
)


@pytest.fixture(scope="module")
def falkner():
    return ge.fit_recapture(FALKNER, first_breeding=3, last_recruitment=5)


def test_falkner_island(falkner):
    assert falkner.negative_log_likelihood == pytest.approx(2442.162, abs=0.001)
    for name, printed in TABLE_3.items():
        found = falkner.estimates[falkner.estimates.parameter == name][: len(printed)]
        assert found.estimate.tolist() == pytest.approx([x for x, _ in printed], abs=0.025)
        assert found.se.tolist() == pytest.approx([se for _, se in printed], abs=0.02)
    flagged = falkner.estimates.query("flag != ''")
    assert dict(zip(flagged.year, flagged.flag, strict=True)) == {
        1988: "includes residency",
        1991: "on a boundary",
        1997: "includes capture",
    }
    assert falkner.goodness_of_fit["chi_square"] == pytest.approx(24.8, abs=0.1)


def test_the_model_set_has_the_papers_nine(falkner):
    found = falkner.model_set().loc[list(TABLE_2)]
    assert found.parameter_count.tolist() == [39, 39, 40, 32, 38, 30, 30, 30, 29]
    exact = [0, 0.67, 2.04, 32.78, 91.82, 82.30, 159.39, 249.60, 249.97]
    assert found.delta_aicc.tolist() == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(
    ("studies", "variation", "reach"),
    [
        (40, CONSTANT, 0.04),
        pytest.param(
            300,
            CONSTANT | {"adult_survival": "year", "capture": "year"},
            0.02,
            marks=pytest.mark.verification,
        ),
    ],
)
@pytest.mark.slow
def test_known_rates_are_recovered_with_nominal_coverage(tmp_path, studies, variation, reach):
    rng, found = np.random.default_rng(1), []
    for _ in range(studies):
        frame, truth = one_colony(rng)
        frame.to_csv(tmp_path / "birds.csv", index=False)
        own = ge.fit_recapture(tmp_path / "birds.csv", 3, 5, **variation).estimates
        own = own[own.parameter.isin(truth) & ~own.flag.str.contains("includes")]
        true = [
            truth[name] if pd.isna(age) else truth[name][age - 3]
            for name, age in zip(own.parameter, own.age, strict=True)
        ]
        found.append(
            own.assign(error=own.estimate - true, covered=(own.low <= true) & (true <= own.high))
        )
    found = pd.concat(found)
    print(found.groupby("parameter")[["error", "covered"]].mean(), found.covered.mean(), len(found))
    assert found.covered.mean() == pytest.approx(0.95, abs=reach)
    assert found.groupby("parameter").error.mean().abs().max() < 0.02


def test_adults_alone_give_the_closed_form_cormack_jolly_seber(tmp_path):
    (tmp_path / "m.csv").write_text("year,released,2,3,4\n1,100,40,10,4\n2,120,,50,12\n3,90,,,45\n")
    fit = ge.fit_recapture(tmp_path / "m.csv")
    # Marked birds alive = seen + released × missed but seen later / released and seen later.
    second, third = 40 + 120 * 14 / 62, 60 + 90 * 16 / 45
    survival = [second / 100, third / (second - 40 + 120), 0.5]
    assert fit.estimates.estimate.tolist() == pytest.approx(
        [*survival, 40 / second, 60 / third], abs=1e-5
    )
    assert fit.parameter_count == 5


def test_what_the_data_cannot_tell_is_flagged(tmp_path):
    (tmp_path / "m.csv").write_text(
        "year,released,2,3,4,5\n1,100,40,0,10,4\n2,90,,0,30,9\n4,80,,,,40\n"
    )
    flags = ge.fit_recapture(tmp_path / "m.csv").estimates.set_index(["parameter", "year"]).flag
    assert flags["adult_survival"].tolist() == [
        "",
        "not identifiable",
        "not identifiable",
        "includes capture",
    ]
    assert ("capture", 3) not in flags  # nobody looked, so it is 0
    (tmp_path / "m.csv").write_text((tmp_path / "m.csv").read_text() + "3,50,,,20,5\n")
    flags = ge.fit_recapture(tmp_path / "m.csv").estimates.set_index(["parameter", "year"]).flag
    assert flags["capture", 3] == "on a boundary"


BIRDS = [("1101", 3), ("1000", 7), ("0110", 4), ("0100", 2), ("0011", 5), ("1110", -2), ("1010", 1)]
FORMS = {
    "a.csv": "ch,freq\n" + "".join(f"{ch},{n}\n" for ch, n in BIRDS),
    "r.csv": 'Dippers\n"";"CH";"Freq"\n'
    + "".join(f'"{k + 1}";"{ch}";{n}\n' for k, (ch, n) in enumerate(BIRDS)),
    "wide.csv": "1,2,3,4,n\n" + "".join(f"{','.join(ch)},{n}\n" for ch, n in BIRDS),
    "named.tsv": "y1\ty2\ty3\ty4\tfreq\n" + "".join("\t".join([*ch, f"{n}\n"]) for ch, n in BIRDS),
    "a.inp": "/* two groups;\n males first */\r\n"
    + "".join(f"/* {ch} */ {ch} {n - np.sign(n)} {np.sign(n)} 0.5;\r\n" for ch, n in BIRDS),
    "one line.INP": " ".join(f"{ch}\t{n} ;" for ch, n in BIRDS),
    "m.csv": "group;release year;released;2;3;4;never\nnew;1;13;5;1;0;7\n"
    "new;2;6;;4;0;2\nnew;3;5;-;-;5;0\nold;2;5;;2;3;0\nold;3;5;;;0;5\n",
}


@pytest.mark.parametrize("name", [*FORMS, "a.xlsx"])
def test_forms(tmp_path, name):
    if name in FORMS:
        (tmp_path / name).write_text(FORMS[name], encoding="utf-16", newline="")
    else:
        workbook(tmp_path / name, [["history", "frequency"], *BIRDS])
    data = ge.fit_recapture(tmp_path / name)._maximum.model.data
    assert data.released.tolist() == [[0, 0, 0, 0], [13, 6, 5, 0], [0, 5, 5, 0]]
    assert data.seen.sum(axis=0)[:3, 1:].tolist() == [[5, 1, 0], [0, 6, 3], [0, 0, 5]]


@pytest.mark.parametrize(
    ("name", "content", "options"),
    [
        ("a.csv", "ch,age\n1011,Chick\n0110,adult\n", {"first_year": 2001}),
        ("a.csv", "ch\n1022\n0220\n", {"chick_codes": "1", "first_year": 2001}),
        (
            "a.inp",
            "1011 1 0 9;\n0110 0 1 8;\n",
            {"chick_group": 1, "groups": 2, "first_year": 2001},
        ),
        ("a.csv", "ch,age\n1111,chick\n0110,adult\n", {"drop_early": True, "first_year": 2001}),
        (
            "a.csv",
            "ring,date,age\nA,1.6.2003,\nB,2002,adult\nA,2001,pullus\nA,2004,\nB,2003,\nb,2003,\n",
            {},
        ),
    ],
)
def test_ways_to_mark_chicks(tmp_path, name, content, options):
    (tmp_path / name).write_text(content)
    data = ge.fit_recapture(tmp_path / name, 2, **options)._maximum.model.data
    assert data.years == (2001, 2002, 2003, 2004)
    assert np.argwhere(data.seen).tolist() == [[0, 0, 2], [1, 1, 2], [2, 2, 3]]


@pytest.mark.parametrize(
    ("name", "content", "options", "message"),
    [
        (
            "m.csv",
            "year,released,2,3\n1,9,2,1\n2,5,,6\n",
            {},
            "line 3: 6 birds are seen again of 5",
        ),
        (
            "m.csv",
            "year,released,2,3\n1,9,2,1\n2,5,1,1\n",
            {},
            "line 3: birds released in 2 are seen in 2",
        ),
        ("m.csv", "year,released,2,3\n1,9,2,1\n1,5,1,1\n", {}, "line 3: line 2 has the same"),
        ("m.csv", "year,released,2,3\n1,9,-2,1\n", {}, "line 2: '-2' is not a number of birds"),
        (
            "m.csv",
            "group,year,released,2,3\nyoung,1,9,2,1\n",
            {"first_breeding": 2},
            "line 2: .* at age 1",
        ),
        ("m.csv", "year,released,2,3\n1,9,2,1\n", {"transients": True}, "unmarked and marked"),
        ("a.csv", "ch,freq\n1100,1\n110,2\n1010,1\n", {}, "line 3: the history '110' is not 4"),
        ("a.csv", "ch,freq\n1100,1\n0000,2\n", {}, "line 3: this bird was never seen"),
        ("a.csv", "ch,freq\n1100,1\n1010,\n", {}, "line 3: '' is not a number of birds"),
        ("a.csv", "ch,freq\n1000,1\n", {}, "No bird was ever seen again"),
        ("a.csv", "1,2,3\n1,1,0\n1,0\n", {}, "line 3, lacks some years"),
        (
            "a.csv",
            "ch\n1020\n2100\n",
            {"chick_codes": "1"},
            "line 3: this bird is seen before it is ringed",
        ),
        ("a.csv", "ch\n1020\n", {}, "--chick-codes"),
        ("a.csv", "ch,age\n1010,HY\n", {"chick_group": "YH"}, "No bird .* was ringed as YH"),
        (
            "a.csv",
            "ch,age\n1100,chick\n",
            {"first_breeding": 2},
            "line 2, has a bird seen at age 1",
        ),
        (
            "a.csv",
            "ring,year,age\nA,2002,chick\nA,2001,adult\n",
            {},
            "line 2, rings 'A' as a chick after line 3",
        ),
        ("a.inp", "110 1;\n/* x */\n1100 1;\n101 1;\n", {}, "line 3: the history '1100'"),
        ("a.inp", "110 1;\n101;\n111 2;\n", {}, "line 2, is not a history"),
        ("a.inp", "110 1;\n/* x\n101 1;\n", {}, "line 2, opens a comment"),
        ("a.inp", "110 1 0;\n101 1 1;\n", {}, "frequencies or covariates.*--groups"),
    ],
)
def test_impossible_or_unclear_data_is_refused_by_its_row(
    tmp_path, name, content, options, message
):
    (tmp_path / name).write_text(content)
    with pytest.raises(ge.InputError, match=message):
        ge.fit_recapture(tmp_path / name, **options)


def test_a_forecast_carries_the_doubt():
    fit = ge.fit_recapture(FALKNER, **CONSTANT)
    model = fit.to_model(5000, productivity=1.0, draws=2000)
    drawn = model.draws
    estimates = fit.estimates.groupby("parameter").first()
    for name, column in (
        ("adult_survival",) * 2,
        ("juvenile_survival",) * 2,
        ("recruitment", "recruitment_1"),
    ):
        assert drawn[column].mean() == pytest.approx(estimates.estimate[name], abs=0.005)
        assert drawn[column].std() == pytest.approx(estimates.se[name], rel=0.06)
    known = model.replace(**drawn.mean())
    spreads = [
        ge.simulate(m, 2000, 20, keep="replicates").final_total.std() for m in (model, known)
    ]
    assert spreads[0] > 3 * spreads[1]
    assert model.parameters["start_year"] == 1998


def test_the_variation_between_years_is_drawn_too():
    fit = ge.fit_recapture(FALKNER)
    drawn = fit.to_model(150, productivity=1.0).draws
    yearly = fit.estimates.query("parameter == 'adult_survival' and flag == ''")
    scatter = yearly.estimate.std() / (yearly.estimate.mean() * (1 - yearly.estimate.mean()))
    low, median, high = drawn.adult_survival_sd.quantile([0.05, 0.5, 0.95])
    assert 0 < low < 0.7 * median and 1.3 * median < high and median < scatter
    fixed = fit.to_model(150, productivity=1.0, adult_survival_sd=0)
    assert "adult_survival_sd" not in fixed.draws and fixed.parameters["adult_survival_sd"] == 0
    # The rate is a median, which a year effect must raise to keep the mean.
    assert drawn.adult_survival.mean() > fixed.draws.adult_survival.mean()


@pytest.mark.slow
def test_the_command_writes_a_study_that_runs(colony):
    line = "fit recapture --out rates.csv --study terns.toml --pairs 150 --set productivity=0.9"
    status, out, _ = colony(line)
    assert status == 0
    assert "2442.162" in out
    assert "logistic recruitment" in out
    assert len(pd.read_csv("rates.csv")) == 47
    assert ge.read_study("terns.toml").model.parameters["adult_survival_sd"] > 0.3
    assert "1998 to 2003" in colony("run terns.toml --years 5 --replicates 64 --no-plot")[1]
    assert "7 parameters" in colony("fit recapture --constant all --no-model-set --no-plot")[1]
