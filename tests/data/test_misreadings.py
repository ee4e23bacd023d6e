"""Files that could be misread in silence are read rightly, or refused with the right remedy."""

import shlex
import warnings
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_engine as ge
from gpu_engine.data.reading import splitting

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RUN = "run --replicates 16 --years 2 --no-plot --census"


@pytest.fixture
def read(file, capsys):
    """The census, and the line that says how it was understood."""

    def read(content, **options):
        census = ge.read_census(file(content), **options)
        return census, capsys.readouterr().err

    return read


def totals(census):
    return census.pairs.sum("site").to_series().to_dict()


@pytest.fixture
def follow_the_first_remedy(colony, file):
    """Runs on a file, and again with the first option that the refusal or the warning names."""

    def follow(content):
        path = file(content)
        with warnings.catch_warnings():
            warnings.simplefilter("default")
            said = colony("run age-structured" + RUN[3:], path)[2]
            option = shlex.split(said[said.index(" --") :].replace("'", ""))[:2]
            option[1] = option[1].rstrip(",.;")
            return option, colony("run age-structured" + RUN[3:], path, *option)[2]

    return follow


MIXED = "site,year,count,{}\nA,2021,410,{}\nA,2022,905,{}\nB,2021,66,{}\nB,2022,71,{}\n"


@pytest.mark.parametrize(
    ("heading", "pairs", "others"),
    [
        ("unit", "AON", "IND"),
        ("Count unit", "AOS", "Individuals on land"),
        ("type", "nests", "chicks"),
        ("organismQuantityType", "breeding pairs", "adults"),
        ("Unit", "AOT", "QQ"),
    ],
)
def test_mixed_units(follow_the_first_remedy, heading, pairs, others):
    option, said = follow_the_first_remedy(MIXED.format(heading, pairs, others, pairs, pairs))
    assert option == ["--where", f"{heading}={pairs}"]
    assert "71 pairs in 2022, at 1 of 2 sites" in said and f"unit {pairs}" in said


def test_a_count_in_another_unit_is_not_an_absence(read):
    content = MIXED.format("unit", "AON", "IND", "AON", "AON")
    census, _ = read(content, where={"unit": "AON"}, absent="zero")
    np.testing.assert_array_equal(census.pairs, [[410, np.nan], [66, 71]])


@pytest.mark.parametrize(
    "content",
    [
        MIXED.format("unit", "AON", "AOS", "pairs", ""),
        MIXED.format("unit", "North", "North", "South", "South"),
        MIXED.format("notes", "", "adults on nests", "wet", ""),
        MIXED.format("unit", "AON", "AON", "AON", "AON") + "C,2021,0,IND\nC,2022,,IND\n",
    ],
)
def test_units_that_agree_need_no_question(read, content):
    assert totals(read(content)[0]) == {2021: 476, 2022: 976}


@pytest.mark.parametrize(
    "content",
    [
        MIXED.format("unit", *["IND"] * 4),
        "site,year,adults\nA,2020,5\n",
        "site,year,Count (individuals)\nA,2020,5\n",
        "site,unit,2020,2021\nA,individuals,5,6\n",
    ],
)
def test_individuals_are_not_pairs(read, content):
    with pytest.warns(UserWarning, match="counts individuals, not pairs"):
        assert "taken as pairs" in read(content)[1]


SOUTH = [(12, 12, 2014, 2014, 500), (19, 1, 2016, 2015, 470), (20, 12, 2016, 2016, 455)]
SEASONS = {2014: 500, 2015: 470, 2016: 455}


def south(header, form):
    return f"site,{header},nests\n" + "".join(f"A,{form.format(*x)},{x[4]}\n" for x in SOUTH)


@pytest.mark.parametrize(
    "season", ["season_starting", "Season", "Breeding season", "AustralSeason"]
)
def test_a_season_wins_over_the_calendar(read, season):
    census, said = read(south(f"day,month,year,{season}", "{},{},{},{}"))
    assert totals(census) == SEASONS and f"years under {season!r}" in said


def test_years_that_only_rename_the_seasons_are_kept(read):
    content = "site,year,season_starting,nests\nA,2015,2014,5\nA,2016,2015,6\n"
    assert totals(read(content)[0]) == {2015: 5, 2016: 6}
    assert totals(read("site,year,season,nests\nA,2015,summer,5\n")[0]) == {2015: 5}


@pytest.mark.parametrize(
    "content",
    [
        south("date", "{2}-{1:02}-{0:02}"),
        south("date", "{}/{}/{}"),
        south("date", "{1}/{0}/{2}"),
        south("day,month,year", "{},{},{}"),
        south("date,year", "{0}.{1}.{2},{2}"),
        "site,12 Dec 2014,19 Jan 2016,20 Dec 2016\nA,500,470,455\n",
        "date,A\n12 Dec 2014,500\n19 Jan 2016,470\n20 Dec 2016,455\n",
    ],
)
def test_dates_over_the_new_year(read, content):
    with pytest.raises(ge.InputError, match=r"over the New Year.*--season-start 7"):
        read(content)
    assert totals(read(content, season_start=7)[0]) == SEASONS


def test_the_start_of_a_season_is_kept_in_a_study(colony, file, tmp_path):
    counts = file(south("date", "{}/{}/{}") + "All three,12/12/2014,9\n")
    study = tmp_path / "study.toml"
    study.write_text(
        f'[data]\ncensus = "{counts.name}"\nseason_start = 7\nleave_out = ["all THREE"]\n'
    )
    assert totals(ge.read_study(study).model.census) == SEASONS
    assert "from 1 to 12" in colony(RUN, counts, "--season-start", 0)[2]


REGIONS = {
    "East marsh": (300, 280), "Coast": (900, 760), "West marsh": (120, 150), "Lake": (47, 61),
    "Delta": (213, 188), "Spit": (75, 92),
}  # fmt: skip


@pytest.mark.parametrize(
    "parts", [["East marsh", "West marsh"], ["Coast", "Lake", "Spit"], [*REGIONS][:5], [*REGIONS]]
)
def test_a_subtotal(follow_the_first_remedy, parts):
    sites = REGIONS | {"Marshes": np.sum([REGIONS[name] for name in parts], axis=0)}
    rows = (f"{name},{2018 + k},{n}\n" for name, own in sites.items() for k, n in enumerate(own))
    option, said = follow_the_first_remedy("region,year,nests\n" + "".join(rows))
    assert option == ["--leave-out", "Marshes"]
    assert "1,531 pairs in 2019" in said and "sum of" not in said


def test_a_subtotal_of_round_numbers_names_its_parts(read):
    content = "year,East,West,Marshes,Coast\n2018,300,120,420,900\n2019,280,150,430,760\n"
    with pytest.raises(ge.InputError, match="'Marshes' equals the sum of 'East', 'West' in every"):
        read(content)
    with pytest.warns(UserWarning, match="'Marshes' equals the sum"):
        read(content, layout="years-down", columns={"site": ["East", "West", "Marshes"]})
    assert totals(read(content, leave_out=["Marshes"])[0])[2019] == 1190


@pytest.mark.parametrize(("sites", "years", "most"), [(12, 1, 900), (60, 3, 6), (300, 2, 2000)])
def test_sums_that_match_by_luck_are_no_subtotals(read, sites, years, most):
    pairs = np.random.default_rng(1).integers(0, most, (sites, years))
    rows = (f"s{i},{2000 + j},{n}\n" for (i, j), n in np.ndenumerate(pairs))
    np.testing.assert_array_equal(read("site,year,pairs\n" + "".join(rows))[0].pairs, pairs)


@pytest.mark.parametrize(
    "others", [("effort_days", "sst"), ("Mean wind speed", "Observers"), ("Rain (mm)", "Month")]
)
def test_columns_and_rows_that_are_not_sites(read, others):
    rows = [["year", "Wind Rock", "Area 1", *others], *(x.split() for x in NOT_SITES)]
    for table in (rows, zip(*rows, strict=True)):
        census, said = read("".join(",".join(row) + "\n" for row in table))
        assert census.site.values.tolist() == ["Wind Rock", "Area 1"]
        assert "269 pairs in 2021" in said and all(repr(name) in said for name in others)


NOT_SITES = ["2019 210 45 12 11", "2020 198 51 9 12", "2021 220 49 14 11"]


@pytest.mark.parametrize("column", ["krill_stock,4,5", "Krill,0.4,-1.2"])
def test_an_unknown_measure_can_be_left_out(follow_the_first_remedy, column):
    content = "year,North Holm,South Holm,{}\n2020,198,51,{}\n2021,220,49,{}\n"
    option, said = follow_the_first_remedy(content.format(*column.split(",")))
    assert option[0] == "--leave-out" and "269 pairs in 2021" in said


def test_a_site_named_like_a_measure_can_be_asked_for(read):
    content = "year,Storms,Holm\n2020,1,2\n"
    named = read(content, layout="years-down", columns={"site": ["Storms", "Holm"]})[0]
    assert totals(named) == {2020: 3} and totals(read(content)[0]) == {2020: 2}


COLONIES = [("ALP", 1, 131), ("ALP", 2, 52), ("BET", 1, 30), ("BET", 2, 199)]


@pytest.mark.parametrize("key", ["Island,Colony", "Site,Colony", "Site,Plot", "Region,Sector"])
def test_a_key_of_two_columns(follow_the_first_remedy, key):
    rows = (
        f"{year}-11-2{k},{a},{b},{n}\n"
        for year in (2001, 2002)
        for k, (a, b, n) in enumerate(COLONIES)
    )
    option, said = follow_the_first_remedy(f"Date,{key},Breeding Pairs\n" + "".join(rows))
    assert option == ["--column", f"site={key.replace(',', '+')}"]
    assert "412 pairs in 2002, at 4 of 4 sites" in said


def test_colonies_of_one_name_that_were_counted_in_different_years(read):
    rows = (f"{2001 + (a == 'BET')},{a},{b},{n}\n" for a, b, n in COLONIES)
    with pytest.raises(ge.InputError, match=r"--column site=Island\+Colony"):
        read("Year,Island,Colony,Pairs\n" + "".join(rows))


@pytest.mark.parametrize(
    ("content", "remedy"),
    [
        ("site,year,visit,pairs\nA,2001,1,5\nA,2001,2,6\n", "--repeats"),
        ("site,year,pairs\nA,2001,5\nB,2002,6\n", "--absent"),
    ],
)
def test_other_first_remedies(follow_the_first_remedy, content, remedy):
    option, said = follow_the_first_remedy(content)
    assert option[0] == remedy and option[1] != "zero" and said.startswith("Read")


def test_what_was_understood(read):
    _, said = read(
        "Colony,Yr,AON,lat,lon\nA,2020,5050,56,-2\nB,2020,95,56,-3\nB,2021,88,56,-3\nA,2021,,56,-2\n"
    )
    assert said.endswith(
        "(long, counts under 'AON', years under 'Yr', sites under 'Colony'): 2 sites, 2020 to "
        "2021; 88 pairs in 2021, at 1 of 2 sites; 1 site-year not counted; unit pairs; "
        "coordinates under 'lat' and 'lon'.\n"
    )


def test_the_row_names_of_r(read):
    content = '"","V1","V2","2003","2004"\n"Shell Key",50,52,61,58\n"Dune Spit",0,4,9,12\n'
    for options in ({}, {"columns": {"site": "1"}}):
        census, said = read(content, **options)
        assert census.site.values.tolist() == ["Shell Key", "Dune Spit"]
        assert totals(census)[2004] == 70 and "column 'V1', 'V2'" in said


FOREIGN = (
    "03/Feb/2011,Roca Alta,2010,340\n11/Ene/2012,Roca Alta,2011,362\n"
    "05/Feb/2011,El Faro,2010,75\n14/Ene/2012,El Faro,2011,81\n"
)


def test_a_row_of_data_is_not_the_header(read):
    assert totals(read("Fecha,Isla,Temporada,Nidos\n" + FOREIGN)[0]) == {2010: 415, 2011: 443}
    unknown = "Päivä,Saari,Kausi,Pesät\n" + FOREIGN
    with pytest.raises(ge.InputError, match="from Päivä, Saari, Kausi, Pesät with --column year="):
        read(unknown)
    assert totals(read(unknown, columns={"year": "Kausi"})[0]) == {2010: 415, 2011: 443}


def test_one_site_needs_no_distances_and_several_are_told_a_way(colony, file):
    assert colony(RUN, file("year,pairs\n2018,850\n"))[0] == 0
    status, _, said = colony(RUN, file("year,A,B\n2018,850,20\n"))
    assert status == 2 and "--sites" in said and "age-structured" in said


@pytest.mark.parametrize("reference", ["TG5140913177", "tg 514 131", "TG 5140 1317"])
def test_a_grid_reference(read, file, reference):
    """Caister water tower is the Ordnance Survey's own example."""
    counts = "Species,Site,Start date,Unit,Count\nFulmar,Caister,04/06/2021,AOS,410\n"
    beside = counts.replace("Site,", "Site,StartGrid,").replace("Caister,", f"Caister,{reference},")
    apart = file(f"Site,Grid ref\nCaister,{reference}\n")
    for census in (read(beside)[0], read(counts, sites=apart)[0]):
        position = census.latitude.item(), census.longitude.item()
        assert position == pytest.approx((52.65798, 1.71605), abs=7e-4)


def test_a_position_that_was_only_guessed_at_does_not_stop_the_counts(read):
    census, said = read("site,grid,2020\nRockabill,O321626,5\n")
    assert "latitude" not in census and "'O321626' is not a British grid reference" in said
    with pytest.raises(ge.InputError, match="line 2: 'O321626'"):
        read("site,grid,2020\nRockabill,O321626,5\n", columns={"grid": "grid"})


@pytest.mark.parametrize(
    "header",
    [
        "site_name,longitude_epsg_4326,latitude_epsg_4326,year,gull_count,accuracy",
        "locality,decimalLongitude,decimalLatitude,eventDate,organismQuantity,coordinatePrecision",
        "locationID,verbatimLongitude,verbatimLatitude,year,Occupied nests,Observers",
        "Colony,Lon_WGS84,Lat_WGS84,Year,Number of nests,Effort",
    ],
)
def test_usual_headings(read, header):
    census, _ = read(f"{header}\nTilt,-61.0,-64.2,2015,470,2\nLow,-61.3,-64.4,2015,64,1\n")
    assert totals(census) == {2015: 534}
    assert census.latitude.values.tolist() == [-64.2, -64.4]
    assert census.longitude.values.tolist() == [-61.0, -61.3]


@pytest.mark.parametrize("content", ["site,year,n\nA,1988-92,5\n", "site,1988-92,1993\nA,5,6\n"])
def test_a_count_is_not_for_a_period(read, content):
    with pytest.raises(ge.InputError, match="several years"):
        read(content)


@pytest.mark.parametrize("large", [40, 10_000])
def test_lines_are_right_after_cells_of_several_lines(read, monkeypatch, large):
    monkeypatch.setattr(splitting, "BATCH_CELLS", 10)
    monkeypatch.setattr(splitting, "LARGE_TEXT", large)
    rows = [f'A,{2000 + k},{k},"{"wet" + chr(10) * (k % 3)}"\n' for k in range(10)]
    content = "site,year,pairs,notes\n" + "".join(rows)
    assert read(content)[0].pairs.values.tolist() == [[*range(10)]]
    with pytest.raises(ge.InputError, match=f"line {content.count(chr(10)) + 1}: 'many'"):
        read(content + "A,2010,many\n")


PIECES = ["a", "1", " ", ",", ",", ";", '"', '""', "\n", "\n", "é", "NA", "# ", "\t", "'="]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.sampled_from(PIECES), max_size=40), st.sampled_from(",; \t"))
def test_the_compiled_parser_agrees_with_the_careful_one(pieces, delimiter):
    text = f"{delimiter.join('abcd')}\n" * 8 + "".join(pieces)
    with mock.patch.multiple(splitting, LARGE_TEXT=60, BATCH_CELLS=20):
        fast = splitting._split_regular(text, delimiter)
    assert fast is not None or '"' in text or text.count(delimiter) > 27
    if fast is not None and not any("\n" in x and delimiter in x for x in text.split('"')[1:]):
        assert list(fast) == list(splitting.split_text("", text, delimiter))


def test_the_edges_of_a_season_a_square_and_the_counts(read):
    census, said = read(
        "site,grid,date,pairs\nA,TG51,2014-06-30,1\nA,TG51,2014-07-01,2\nA,TG51,2015-07-01,\n",
        season_start=7,
    )
    np.testing.assert_array_equal(census.pairs.sel(year=[2013, 2014, 2015]), [[1, 2, np.nan]])
    assert "2 pairs in 2014" in said
    middle = read("site,grid,2014\nA,TG5500015000,1\n")[0]
    assert census.latitude.item() == pytest.approx(middle.latitude.item(), abs=1e-4)
