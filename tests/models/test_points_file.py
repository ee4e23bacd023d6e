"""A table of design points reads the same however it was saved."""

import pytest

import gpu_engine as ge
from gpu_engine.models.built_in.tern import TERN
from gpu_engine.models.tables.point_files import read_points

CLEAN = "adult_survival,quasi_extinction_threshold\n0.8,1500\n0.75,20\n"
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "title in a code page": f"Scénarios, 2026\n\n{CLEAN},\n\n".encode("cp1252"),
    "decimal commas": b"adult_survival;quasi_extinction_threshold\n0,8;1.500\n0,75;20\n",
    "thousands": CLEAN.replace("1500", '"1,500"').encode(),
    "spaces": b"Adult Survival , QUASI-EXTINCTION THRESHOLD,\n 0.8 ,1 500,\n75%,20,\n",
    "notes": b"id,adult_survival,quasi_extinction_threshold,note\nA,0.8,1500,v1.2\n# x\nB,0.75,20",
    "R": b'"","adult_survival","quasi_extinction_threshold"\n"1",0.8,1500\n"2",0.75,20\n',
}


def read(tmp_path, content):
    (tmp_path / "points.csv").write_bytes(content)
    return read_points(tmp_path / "points.csv", TERN)


@pytest.mark.parametrize("form", FORMS)
def test_ordinary_forms(tmp_path, form):
    expected = {"adult_survival": [0.8, 0.75], "quasi_extinction_threshold": [1500, 20]}
    assert read(tmp_path, FORMS[form]) == expected


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, b"productivity\n1,5\n0,25\n") == {"productivity": [1.5, 0.25]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"productivity\n", "no rows"),
        (b"productivty\n1\n", "did you mean 'productivity'"),
        (b"productivity,adult_survivl\n1,1\n", "did you mean 'adult_survival'"),
        (b"productivity,productivity\n1,1\n", "two columns"),
        (b"productivity,adult_survival\n1,1\n1\n", "line 3: adult_survival must be"),
        (b"productivity,adult_survival\n1,1\n1,0,5\n", "line 3, has 3 values under 2"),
        (b"productivity,adult_survival\n1,1\n#N/A,1\n", "line 3: productivity .* '#N/A'"),
        (b"productivity,adult_survival\n,1\n", "line 2: productivity must be"),
        (b"adult_survival\n0.5\n\n1.5\n", "line 4: adult_survival must be .* not 1.5"),
        (b"settlers_mean;productivity\n1,500;1\n", "line 2: 1,500 could be thousands"),
        (b"PK\x03\x04\x00\x00", "not an xlsx workbook"),
        (b"\x89PNG\x00", "not a text file"),
    ],
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(ge.InputError, match=message):
        read(tmp_path, content)
