"""What is typed into a field is read as its writer meant, or refused."""

import pytest

from tests.app.visit import needs_the_app

pytestmark = [*needs_the_app, pytest.mark.filterwarnings("ignore::DeprecationWarning")]


def read(name, typed):
    from gpu_engine.app.fields import Form
    from gpu_engine.app.steps.assessment_fields import COLONIES, DENSITY, RATES

    field = {**RATES, **DENSITY, **COLONIES[0]}[name]
    form = Form({field.id: lambda: typed})
    value = form.read(field)
    return form.mistakes.get(field.id, value)


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("count", " 9,200 ", 9200),
        ("count", "9 200", 9200),
        ("productivity", "1,250", 1.25),
        ("productivity_density", "\u22120,125", -0.125),
        ("max_brood", "None", None),
        ("immature_survival", "0.7,0.8", [0.7, 0.8]),
        ("immature_survival", "0,7; 0,8", [0.7, 0.8]),
        ("immature_survival", "0,7, 0,8", [0.7, 0.8]),
        ("immature_survival", "0.7\t0.8,", [0.7, 0.8]),
        ("immature_survival", "0,7", 0.7),
    ],
)
def test_numbers_as_people_type_them(name, typed, meant):
    assert read(name, typed) == meant


@pytest.mark.parametrize(
    ("name", "typed"),
    [
        *(("count", text) for text in ("9.200", "9.000", "12,5", "-1", "many", "1_0")),
        *(("productivity", text) for text in ("nan", "inf", "0.5.1", "unset", "9" * 400)),
        ("immature_survival", ","),
    ],
)
def test_what_is_no_such_number_is_refused(name, typed):
    assert "This " in read(name, typed)
