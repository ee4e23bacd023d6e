"""The bundled life histories, and what they give a model."""

import numpy as np
import pandas as pd
import pytest

import gpu_engine as ge
from gpu_engine.data.bundled import FOLDER, roseate_terns
from gpu_engine.data.species import all_species, find_species
from gpu_engine.models.life_history import steady_rates
from tests.support import census


@pytest.mark.parametrize(
    ("typed", "name"),
    [
        ("kittiwake", "Black-legged kittiwake"),
        ("  Black Legged  KITTIWAKES ", "Black-legged kittiwake"),
        ("blacklegged_kittiwake", "Black-legged kittiwake"),
        ("Kittiwake, Black\u2011legged", "Black-legged kittiwake"),
        ("Rissa tridactyla", "Black-legged kittiwake"),
        ("common murre", "Common guillemot"),
        ("lesser black backed gull", "Lesser black-backed gull"),
        ("lesser black-back", "Lesser black-backed gull"),
        ("Roseate", "Roseate tern"),
        ("Morus bassanus", "Northern gannet"),
    ],
)
def test_names_as_people_type_them(typed, name):
    assert find_species(typed).name == name


@pytest.mark.parametrize(
    ("typed", "message"),
    [
        ("tern", "could be 'Common tern', 'Little tern', 'Roseate tern' or 'Sandwich tern'"),
        ("black-backed gull", "could be 'Great black-backed gull' or 'Lesser black-backed gull'"),
        ("kitiwake", "nearest names are 'Black-legged kittiwake'"),
        ("Arctic tern", "There is no species"),
        ("black guillemot", "nearest names are 'Common guillemot'"),
        ("red-legged kittiwake", "There is no species"),
        ("", "There is no species"),
    ],
)
def test_another_bird_is_never_taken_for_one_of_ours(typed, message):
    with pytest.raises(ge.InputError, match=message):
        ge.model("age-structured", species=typed)


@pytest.mark.parametrize("species", all_species(), ids=lambda own: own.name)
def test_a_model_realises_the_means_and_spreads_of_the_table(species):
    model = ge.model("age-structured", species=species.name, census=census([[10**6]]))
    values, adult, chicks = model.parameters, species.adult_survival, species.productivity
    assert len(species.immature_survival) == values["first_breeding"]
    to_breeding = np.prod([rate.mean for rate in species.immature_survival])
    assert values["juvenile_survival"] ** values["first_breeding"] == pytest.approx(
        to_breeding, 1e-4
    )
    only_chicks = {
        "first_breeding": 1,
        "juvenile_survival": 1,
        "adult_survival": 0,
        "female_share": 1,
    }
    for rate, alone in ((adult, {"productivity": 0}), (chicks, only_chicks)):
        run = ge.simulate(model.replace(**alone), 20_000, 1, backend="cpu", keep="replicates")
        realised = run.final_total.values / 10**6
        assert realised.mean() == pytest.approx(rate.mean, rel=0.02)
        assert realised.std() == pytest.approx(rate.sd, rel=0.06) if rate.sd else realised.std() > 0


def test_the_roseate_terns_figures_are_those_of_the_bundled_tables():
    tern = find_species("roseate tern")
    adults = pd.read_csv(FOLDER / "adult_survival.csv")
    adults["year"] = [range(int(period[:4]), int(period[-4:]) + 1) for period in adults.period]
    chicks = pd.read_csv(FOLDER / "productivity.csv", index_col=0, na_values="xx").rename(
        columns=int
    )
    pairs = roseate_terns().to_dataset().pairs.to_pandas().loc[chicks.index, chicks.columns]
    for rate, yearly in (
        (tern.adult_survival, adults.explode("year").groupby("year").adult_survival.mean()),
        (
            tern.immature_survival[0],
            pd.read_csv(FOLDER / "juvenile_survival.csv", index_col=0).mean() ** 0.5,
        ),
        (tern.productivity, (chicks * pairs).sum() / pairs.where(chicks.notna()).sum()),
    ):
        assert (rate.mean, rate.sd) == pytest.approx((yearly.mean(), yearly.std()), abs=5e-4)


def test_every_assumed_figure_is_named_unless_the_user_gave_it(capsys):
    ge.model("age-structured", species="little tern", census=census([[9]]), adult_survival_sd=0)
    said = capsys.readouterr().err
    assumed = {line.split()[1] for line in said.splitlines() if line.startswith("Assumed")}
    assert assumed == {
        "juvenile_survival",
        "juvenile_survival_sd",
        "productivity_sd",
        "common_variance_share",
    }
    assert "Horswill & Robinson" in said and "Grosskopf" in said


def test_the_users_figures_come_first_and_survive_a_study_file(tmp_path):
    rates = pd.DataFrame({"site": ["site 0"], "productivity": [2.0]})
    model = ge.model(
        "age-structured", species="shag", census=census([[9]]), rates=rates, adult_survival_sd=0
    )
    values = dict(model.parameters)
    assert (values["productivity"], values["adult_survival_sd"], values["adult_survival"]) == (
        None,
        0,
        0.858,
    )
    ge.write_study(model, tmp_path / "s.toml")
    assert dict(ge.read_study(tmp_path / "s.toml").model.parameters) == values
    with pytest.raises(ge.InputError, match="use age-structured"):
        ge.model("tern", species="shag")


@pytest.mark.parametrize("more", [{}, {"productivity": 0.7}, {"juvenile_survival": 0.8}])
def test_assumed_rates_hold_a_population_steady(more):
    given = {"first_breeding": 4, "adult_survival": 0.9, **more}
    assumed, sentences = steady_rates(given)
    assert len(sentences) == len(assumed) == 2 - len(more)
    model = ge.model("age-structured", census=census([[10**5]]), **given, **assumed)
    assert ge.simulate(model, 100, 20, backend="cpu").mean_final_total.item() == pytest.approx(
        10**5, 0.003
    )


def test_the_commands(colony):
    assert all(own.name in colony("species")[1] for own in all_species())
    status, out, _ = colony("species sandwich tern")
    assert status == 0 and "0.898" in out and "unknown" in out and "Robinson 2010" in out
    assert colony("species gull")[0] == 2
    status, out, err = colony("run --species gannet --replicates 20 --years 2 --no-plot")
    assert status == 0 and out.startswith("age-structured") and "one colony of 1,000 pairs" in err
