"""Where a file is unclear, one of the answers on offer gives the right counts."""

import pickle

import numpy as np
import openpyxl
import pytest

import gpu_engine as ge
from gpu_engine.data.reading.doubts import UnclearFileError

LONG = "site,year,pairs\n"
# fmt: off
CASES = [
    (LONG + "A,2020,1\nA,2021,2\nB,2021,3", "They had no birds", [[1, 2], [0, 3]]),
    (LONG + "A,2020,1\nA,2020,2", "They are parts of a colony: add them up", [[3]]),
    (LONG + "A,2020,-9\nA,2021,2", "-9 means not counted", [[np.nan, 2]]),
    (LONG + "A,2020,1.000\nA,2021,2.000", "A comma marks decimals", [[1000, 2000]]),
    ("site,year,count,nests\nA,2020,1,2\nA,2021,3,4", "The count is under nests", [[2, 4]]),
    ("site,year,x,y\nA,2020,1,2\nA,2021,3,4", "The count is under y", [[2, 4]]),
    ("species,site,year,pairs\nKI,A,2020,1\nGU,A,2020,2", "Keep only GU", [[2]]),
    ("site,year,count,unit\nA,2020,1,AON\nA,2021,9,IND\nA,2022,3,AOS", "Keep only AON, AOS",
     [[1, np.nan, 3]]),
    ("site,date,pairs\nA,2019-12-01,1\nA,2021-01-10,2", "A season begins in July", [[1, 2]]),
    ("island,site,year,pairs\nN,1,2020,5\nS,1,2020,6",
     "Each row is a site of its own, named by island and site", [[5], [6]]),
    (",2020,2021\n1990,1,2\n1991,3,4", "The years run down the side", [[1, 3], [2, 4]]),
    ("site,pairs 2020,chicks 2020\nA,1,2\nB,3,4", "The count is under pairs", [[1], [3]]),
    ("year,North Holm,krill_x\n2020,1,7\n2021,2,8", "krill_x is not a site: leave it out",
     [[1, 2]]),
]
# fmt: on


@pytest.mark.parametrize(("text", "answer", "pairs"), CASES, ids=[case[1] for case in CASES])
def test_an_answer_settles_it(file, text, answer, pairs):
    with pytest.raises(UnclearFileError) as raised:
        ge.read_census(path := file(text))
    doubt = pickle.loads(pickle.dumps(raised.value))
    assert "--" not in doubt.cause and "--" in str(doubt)
    np.testing.assert_array_equal(ge.read_census(path, **doubt.answers[answer]).pairs, pairs)


def test_the_sheets_are_offered(tmp_path):
    book = openpyxl.Workbook()
    for sheet, pairs in ((book.active, 1), (book.create_sheet("Later"), 2)):
        sheet.append(["site", "year", "pairs"])
        sheet.append(["A", 2020, pairs])
    book.save(path := tmp_path / "two.xlsx")
    with pytest.raises(UnclearFileError) as raised:
        ge.read_census(path)
    assert ge.read_census(path, **raised.value.answers["Read the sheet Later"]).pairs.item() == 2
