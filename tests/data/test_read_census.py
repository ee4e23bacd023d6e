"""A census reads the same however it was saved, and an unclear one is refused by name."""

import datetime
import zipfile

import numpy as np
import openpyxl
import pytest

import gpu_engine as ge
from gpu_engine.data.bundled import FOLDER
from gpu_engine.data.reading import decoding
from gpu_engine.data.reading.coordinates import read_degrees
from gpu_engine.models.model import spec_of

SITES = ["Bird Island, MA", "Île aux Dames", "007"]
YEARS = [1998, 1999, 2000]
PAIRS = [[1572, 1982, None], [13, 0, 2000], [0, 76, 11970]]


def layout(name, year=str, count=str, marker="nd"):
    cells = [[marker if n is None else count(n) for n in row] for row in PAIRS]
    years = list(map(year, YEARS))
    if name == "across":
        return [["site", *years], *([site, *row] for site, row in zip(SITES, cells, strict=True))]
    if name == "down":
        return [["year", *SITES], *map(list, zip(years, *cells, strict=True))]
    rows = [[s, y, cells[i][j]] for i, s in enumerate(SITES) for j, y in enumerate(years)]
    return [["site", "year", "pairs"], *rows]


def text(rows, delimiter=",", end="\n"):
    def quoted(cell):
        return f'"{cell}"' if delimiter in cell or (delimiter == " " and not cell) else cell

    return "".join(delimiter.join(map(quoted, row)) + end for row in rows)


def workbook(path, *sheets):
    book = openpyxl.Workbook()
    for number, rows in enumerate(sheets):
        sheet = book.create_sheet(f"Part {number}") if number else book.active
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def with_total(name):
    rows = layout(name)
    if name == "down":
        return [
            [*row, total]
            for row, total in zip(rows, ["Total", "1585", "2058", "13970"], strict=True)
        ]
    return [
        *rows,
        ["TOTAL", "1585", "2058", "13970"] if name == "across" else ["Total", "", "17613"],
    ]


def numbered(name):
    return [[str(k or ""), *row] for k, row in enumerate(layout(name))]


EDITS = {
    "clean": layout,
    "title": lambda name: [["Tern counts, 2026"], ["Exported", "2026-01-05"], [], *layout(name)],
    "empty rows": lambda name: [r for row in layout(name) for r in (row, ["", "", ""])],
    "footnote": lambda name: [*layout(name), [], ["Source: wardens (2001)"]],
    "spaces": lambda name: [[f"{cell}  " for cell in row] for row in layout(name)],
    "capitals": lambda name: [
        [row[0].upper() if row[0].isalpha() else row[0], *row[1:]] for row in layout(name)
    ],
    "total": with_total,
    "row numbers": numbered,
    "columns reversed": lambda name: [row[::-1] for row in layout(name)],
    "notes": lambda name: [[*row, "wet" if k else "Notes"] for k, row in enumerate(layout(name))],
    "seasons": lambda name: layout(name, year=lambda y: f"{y}/{(y + 1) % 100:02}"),
    "long seasons": lambda name: layout(name, year=lambda y: f"{y}-{y + 1}"),
    "X years": lambda name: layout(name, year="X{}".format),
    "float years": lambda name: layout(name, year="{}.0".format),
    "ISO dates": lambda name: layout(name, year="{}-06-14 08:30".format),
    "UK dates": lambda name: layout(name, year="14/06/{}".format),
    "German dates": lambda name: layout(name, year="14.06.{}".format),
    "short dates": lambda name: layout(name, year=lambda y: f"14-Jun-{y % 100:02}"),
    "1,500": lambda name: layout(name, count="{:,}".format),
    "1.500": lambda name: layout(name, count=lambda n: f"{n:,}".replace(",", ".")),
    "1 500": lambda name: layout(name, count=lambda n: f"{n:,}".replace(",", "\xa0")),
    "1'500": lambda name: layout(name, count=lambda n: f"{n:,}".replace(",", "'")),
    "1500,0": lambda name: layout(name, count="{},0".format),
    "1500.000": lambda name: layout(name, count="{}.000".format),
    "1,500.00": lambda name: layout(name, count="{:,.2f}".format),
    **{
        f"marker {marker!r}": lambda name, marker=marker: layout(name, marker=marker)
        for marker in ("", "xx", "NA", "-", "N/A", "n.d.", "?", "#N/A", "NaN", "–")
    },
}
SAVINGS = [
    (",", "\n", "utf-8"),
    (",", "\r\n", "utf-8-sig"),
    (";", "\r\n", "cp1252"),
    ("\t", "\r\n", "utf-16"),
    ("\t", "\r", "utf-16-be"),
    ("|", "\n", "utf-8"),
]


def assert_read(path, **options):
    census = ge.read_census(path, **options)
    assert sorted(census.site.values) == sorted(SITES)
    assert census.year.values.tolist() == YEARS
    np.testing.assert_array_equal(census.pairs.sel(site=SITES), np.array(PAIRS, float))


@pytest.mark.parametrize("name", ["across", "down", "long"])
@pytest.mark.parametrize("edit", EDITS)
def test_ordinary_forms(tmp_path, name, edit):
    rows = EDITS[edit](name)
    for delimiter, end, encoding in SAVINGS:
        (tmp_path / "counts.csv").write_bytes(text(rows, delimiter, end).encode(encoding))
        assert_read(tmp_path / "counts.csv")
    typed = [[int(c) if c.isdecimal() and c != "007" else c for c in row] for row in rows]
    assert_read(workbook(tmp_path / "counts.xlsx", [["About"], ["Our terns"]], typed))


@pytest.mark.parametrize("delimiter", [",", " "])
def test_tables_from_r(file, delimiter):
    header, *rows = layout("across", year="X{}".format, marker="NA")
    assert_read(file(text([["", *header[1:]], *rows], delimiter)))
    assert_read(file(text([["Date", "2026-01-05"], ["", *header[1:]], *rows], delimiter)))
    assert_read(file(text([header[1:], *rows], delimiter)))
    assert_read(file(text([["", *SITES], *layout("down")[1:]], delimiter)))


def test_sites_named_like_headings(file):
    assert ge.read_census(file("year,N,Island\n2000,1,2\n2001,3,4\n")).site.values.tolist() == [
        "N",
        "Island",
    ]
    assert ge.read_census(file("#,site,2000\n1,A,2\n")).site.item() == "A"
    assert ge.read_census(file("year,pairs,chicks\n2000,1,2\n")).pairs.item() == 1
    assert ge.read_census(file("site,year,terns\n7,2000,1\n7,2001,2\n")).site.item() == "7"


def test_a_workbook_with_dates_merged_names_and_two_tables(tmp_path):
    rows = layout("long", year=lambda y: datetime.date(y, 6, 1), count=int)
    path = workbook(tmp_path / "counts.xlsx", rows, layout("across"))
    book = openpyxl.load_workbook(path)
    book.active.merge_cells("A2:A4")
    book.save(path)
    with pytest.raises(ge.InputError, match=r"'Sheet', 'Part 1'; .*--sheet"):
        ge.read_census(path)
    assert_read(path, sheet="sheet")


def test_an_uncalculated_formula_is_not_a_gap(tmp_path):
    path = workbook(tmp_path / "counts.xlsx", [["site", 1998, 1999], ["A", 4, "=B2+1"]])
    with pytest.raises(ge.InputError, match=r"line 2: '=B2\+1'"):
        ge.read_census(path)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Wyspa Ujście Wisły", "cp1250"),
        ("Остров Большой Утриш", "cp1251"),
        ("Île Molène", "mac_roman"),
    ],
)
def test_code_pages(file, capsys, name, encoding):
    path = file(f"site,1998,1999\n{name},1,2\n".encode(encoding))
    assert ge.read_census(path).site.item() == name
    assert f"read as {encoding}" in capsys.readouterr().err
    assert ge.read_census(path, encoding="latin-1").site.item() != name


def test_named_columns_a_filter_and_a_key_of_two_columns(file, capsys):
    counts = file(
        "Coast,Stack,When,Bird,Adults,AONs\nN,1,2019/20,Shag,9,4\nS,1,2019/20,shag ,7,3\n"
        "N,1,2020/21,Tern,1,1\nN,1,2021/22,Shag,5,2\n"
    )
    sites = file("Stack;Coast;Lat;Long\n1;S;54,5;-1\n1;N;55°30'N;1°15'W\n2;N;0;0\n")
    columns = {"site": ["Coast", "Stack"], "year": "when", "count": "AONs"}
    census = ge.read_census(counts, sites, columns=columns, where={"bird": "SHAG"}, absent="zero")
    assert census.site.values.tolist() == ["N / 1", "S / 1"]
    assert census.pairs.values.tolist() == [[4, 0, 2], [3, 0, 0]]
    assert census.latitude.values.tolist() == [55.5, 54.5]
    assert census.longitude.values.tolist() == [-1.25, -1]
    (line,) = capsys.readouterr().err.splitlines()
    assert (
        "2 sites, 2019 to 2021; 2 pairs in 2021, at 2 of 2 sites; 0 site-years not counted" in line
    )


@pytest.mark.parametrize(
    ("options", "pairs"),
    [
        ({"repeats": "sum", "absent": "zero"}, [[7, 0], [np.nan, 1]]),
        ({"repeats": "max", "absent": "missing"}, [[5, np.nan], [np.nan, 1]]),
        ({"repeats": "mean", "absent": "zero"}, [[4, 0], [np.nan, 1]]),
        ({"repeats": "first", "absent": "zero"}, [[5, 0], [np.nan, 1]]),
        ({"repeats": "last", "absent": "zero"}, [[2, 0], [np.nan, 1]]),
    ],
)
def test_options_settle_repeats_and_absences(file, options, pairs):
    path = file("site,year,count\nA,2000,5\na ,2000,2\nB,2000,\nB,2001,1\n")
    np.testing.assert_array_equal(ge.read_census(path, **options).pairs, pairs)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("site,year,n\nA,2000,5\nA,2000,2\n", r"'A' in 2000 \(lines 2 and 3\).*--repeats"),
        ("site,year,n\nA,2000,5\nB,2001,2\n", "no row for 'A' in 2001.*--absent zero"),
        ("site,year,species,n\nA,2000,x,5\nB,2000,y,2\n", "--where species=x"),
        ("site,year,adults,chicks\nA,2000,5,2\n", "--column count="),
        ("site,colony,year,n\nA,B,2000,5\n", "--column site="),
        (",2001,2002\n1998,1,2\n1999,3,4\n", "--layout"),
        ("site,1998,1998\nA,1,2\n", "the year 1998 under both"),
        ("site,1998,199\nA,1,2\n", "numbers under '199'"),
        ("site,1998,1999\nA,1,lots\n", "line 2: 'lots' at 'A' in 1999.*--missing"),
        ("site,1998,1999\nA,1,-9\n", "'-9' at 'A' in 1999"),
        ("site,1998,1999\nA,0.8,1.25\n", "'0.8' at 'A' in 1998"),
        ("site,1998,1999\nA,1572,1.98\n", "'1.98' at 'A' in 1999"),
        ("site,1998,1999\nA,1572,1200-50\n", "'1200-50' at 'A' in 1999"),
        ("site,2000,2001\nA,1,2\nB,3,4\nYhteensä,4,6\n", "equals the sum"),
        ("site,1998,1999\nA,12.000,150.000\n", "thousands or a decimal.*--decimal"),
        ("site,1998,1999\nA,1,572,3\n", "line 2, has 4 values under 3"),
        ('site,1998,1999\nA,1,2\n"B,3,4\nC,5,6\n', "line 3.*not closed"),
        ("site,1998,1999\nA,1,2\n,3,4\n", "line 3, names no site"),
        ("year,pairs\n99,5\n00,6\n", "write them all in full"),
        ("site,year,n\nA,soon,5\n", "line 2: 'soon' is not a year"),
        ("site,year,n\nA,1990-1995,5\n", "several years"),
        ("site,1998,1999\nA,nd,\n", "has no counts"),
        ("site,1998,lat,lon\nA,1,95,0\n", "line 2: '95' is not a latitude"),
        ("hello\n", "no header"),
        (b"\xd0\xcf\x11\xe0\x00", "save it as xlsx"),
        ("site,1998\n" + "".join(f"s{k},1\n" for k in range(2049)), "over the limit of 2,048"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusals(file, content, message):
    with pytest.raises(ge.InputError, match=message):
        ge.read_census(file(content))


def test_oversized_files_are_refused_unread(tmp_path):
    with (tmp_path / "big.csv").open("wb") as big:
        big.truncate(decoding.LARGEST_FILE + 1)
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as packed:
        packed.write(tmp_path / "big.csv")
    for name in ("big.csv", "big.xlsx"):
        with pytest.raises(ge.InputError, match="over the limit of 50 MB"):
            ge.read_census(tmp_path / name)


@pytest.mark.parametrize(
    "cell",
    [
        "-70.725",
        "−70,725",
        "70.725W",
        "W 70 43.5",
        "70°43.5\u2032 W",
        "70º43'30\"W",
        "-70:43:30",
        "70d43m30sW",
        "70.725-",
        "-7.0725E+01",
    ],
)
def test_degrees(cell):
    assert read_degrees(cell, "longitude") == pytest.approx(-70.725)


def test_a_heading_can_give_the_hemisphere():
    assert read_degrees("70.5", "longitude", "Longitude (°W)") == -70.5
    assert read_degrees("70.5", "longitude", "Longitude") == 70.5
    assert read_degrees("33 30 S", "latitude") == -33.5


@pytest.mark.parametrize(
    "matrix",
    [
        ",C,a,B,D\nB,3,1.5,0,9\nC,0,2,3,9\nA,2,0,1.5,9\nD,9,9,9,0\n",
        "km;A;B;C\nA;-\nB;1,5;-\nC;2;3;-\n",
        ",A,B,C\nA,0,0,0\nB,1.5,0,0\nC,2,3,0\n",
        ",A,B\nB,1.5\nC,2,3\n",
    ],
)
def test_a_distance_matrix_is_joined_by_name(file, matrix):
    census = ge.read_census(file("site,2000,2001\nA,50,60\nB,30,0\nC,5,9\n"), file(matrix))
    assert census.distance.values.tolist() == [[0, 1.5, 2], [1.5, 0, 3], [2, 3, 0]]
    inputs = spec_of(ge.model(census=census.sel(site=["C", "A"]))).setup.inputs
    assert inputs["distances"].tolist() == [[0, 2], [2, 0]]


def test_sites_are_joined_through_the_spellings_of_r_and_spreadsheets(file):
    counts = file("year,Bird.Island..MA,X12,007\n2000,1,2,3\n")
    sites = file('name,lat,lon\n7,3,0\n12,2,0\n"Bird Island, MA",1,0\n')
    assert ge.read_census(counts, sites).latitude.values.tolist() == [1, 2, 3]
    with pytest.raises(ge.InputError, match="no row for 'X12'"):
        ge.read_census(counts, file('name,lat,lon\n7,3,0\n"Bird Island, MA",1,0\n'))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            "site,lat,lon,2000\nA,25,-80,1\nB,25.2,-80,1\nC,25,-80.1,1\nD,25,80,1\n",
            "'D' is 14,0.. km",
        ),
        (
            "site,year,n,lat,lon\nB,2000,1,25,-80\nB,2001,1,25,80\n",
            "line 3, gives 'B' the longitude 80",
        ),
    ],
)
def test_warnings(file, content, message):
    with pytest.warns(UserWarning, match=message):
        ge.read_census(file(content))


def test_the_bundled_files_give_the_bundled_run(colony):
    run = "run --replicates 64 --years 5 --no-plot"
    own = colony(run, "--census", FOLDER / "counts.csv", "--sites", FOLDER / "sites.csv")
    assert own[:2] == colony(run)[:2]
    assert "default rates" not in own[2]


def test_own_counts_with_the_terns_rates_say_so(colony, file):
    counts = file("site,lat,lon,2000\nA,50,0,100\nB,51,0,20\n")
    status, _, said = colony("run --replicates 64 --no-plot --set productivity=1 --census", counts)
    assert status == 0
    assert "default rates for adult survival, adult fidelity, juvenile survival" in said
