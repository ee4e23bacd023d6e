"""Tables of rates and of movement."""

from dataclasses import replace

import pytest

import gpu_engine as ge
from gpu_engine.models.built_in.tern import TERN
from gpu_engine.models.tables.movement_files import read_movement
from gpu_engine.models.tables.rate_files import read_broods, read_site_rates

SITES = ["Skarf Head", "Otter Geo"]
ROWS = [
    "Skarf Head,2021,18,9",
    "Skarf Head,2022,15,12",
    "Otter Geo,2021,12,6",
    "Otter Geo,2022,16,4",
]
RATES = [0.5, 0.8, 0.5, 0.25]


def rates(path, name="productivity"):
    return read_site_rates(path, SITES, replace(TERN.parameter(name), default=0))


@pytest.mark.parametrize(
    "headings", ["Count,Fledged count", "Nests monitored,Chicks fledged", "pairs,young"]
)
def test_productivity_from_nests_and_their_fledglings(file, capsys, headings):
    path = file("\n".join([f"Site,Year,{headings}", *ROWS, "Otter Geo,2023,0,0"]))
    assert rates(path).value.tolist() == RATES
    said = capsys.readouterr().err
    assert f"divided by the pairs under {headings.split(',')[0]!r}" in said
    assert "4 yearly estimates; 2 sites; 2021 to 2022; value from 0.25 to 0.8" in said
    assert read_broods(path, SITES).fledglings.tolist() == [9, 12, 6, 4, 0]


@pytest.mark.parametrize(
    ("name", "headings"),
    [
        ("productivity", "Count,Fledged,Chicks per pair"),
        ("productivity", "n,Eggs,BS"),
        ("adult_survival", "n,Resighted,phi"),
    ],
)
def test_the_rate_is_not_the_size_of_its_sample(file, name, headings):
    rows = (f"{row},{rate / 2},0.1" for row, rate in zip(ROWS, RATES, strict=True))
    found = rates(file("\n".join([f"Site,Year,{headings},SE", *rows])), name)
    assert (2 * found.value).tolist() == RATES


@pytest.mark.parametrize("header", ["Site,Year,Count,Eggs", "Site,Year,Count,Visits"])
def test_whole_numbers_of_something_else_are_no_rate(file, header):
    with pytest.raises(ge.InputError, match="by heading it productivity"):
        rates(file("\n".join([header, *ROWS])))


@pytest.mark.parametrize(
    ("periods", "years"),
    [
        (["1988-92"], [range(1988, 1993)]),
        (["1988–1992", "1993"], [range(1988, 1993), [1993]]),
        (["1988 to 92", "1993-94"], [range(1988, 1993), [1993, 1994]]),
        (["1998-02", "2003-7"], [range(1998, 2003), range(2003, 2008)]),
        (["2001-02", "2002-03"], [[2001], [2002]]),
        (["2001-06", "2002-06"], [[2001], [2002]]),
        (["1988-90", "1991/92"], [range(1988, 1991), [1991]]),
    ],
)
def test_periods(file, periods, years):
    values = [(k + 1) / 10 for k in range(len(periods))]
    expected = [(year, value) for own, value in zip(years, values, strict=True) for year in own]
    rows = [f"{period},{value}\n" for period, value in zip(periods, values, strict=True)]
    across = f"{','.join(periods)}\n{{}},{','.join(map(str, values))}\n"
    route = "Otter Geo,Skarf Head"
    for found in (
        rates(file("site,period,productivity\n" + "".join(f"Otter Geo,{row}" for row in rows))),
        rates(file("site," + across.format("Otter Geo"))),
        rates(file("period,Otter Geo\n" + "".join(rows))),
        read_movement(file("from,to,period,p\n" + "".join(f"{route},{x}" for x in rows)), SITES),
        read_movement(file("from,to," + across.format(route)), SITES),
    ):
        value = found.get("value", found.get("probability"))
        assert list(zip(found.year, value, strict=True)) == expected


def test_movement_with_years_along_the_header(file, capsys):
    content = (
        "Origin,Destination,2020,2021\nSkarf Head,Otter Geo,.04,.06\nOtter Geo,Skarf Head,.11,.09\n"
    )
    assert read_movement(file(content), SITES).values.tolist() == [
        [*SITES, 0.04, 2020],
        [*SITES, 0.06, 2021],
        [*SITES[::-1], 0.11, 2020],
        [*SITES[::-1], 0.09, 2021],
    ]
    assert "4 movements; 2 sites; 2020 to 2021" in capsys.readouterr().err
