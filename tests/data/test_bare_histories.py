"""Capture histories with no header."""

import pytest

import gpu_engine as ge
from gpu_engine.data.reading.histories import RingingChoices, read_ringing

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BIRDS = {"110100": 3, "101000": 8, "011010": 2, "001100": 6, "000110": 5}
LIVE_AND_DEAD = "10101010 14;\n10101011 2;\n10101100 3;\n10110000 2;\n11000000 4;\n"


@pytest.fixture
def read(tmp_path):
    def read(content, name="birds.inp", **how):
        (tmp_path / name).write_text(content)
        found = read_ringing(tmp_path / name, RingingChoices(**how), None)
        return sum(own.birds for own in found.histories), len(found.years)

    return read


@pytest.mark.parametrize(
    "line",
    [
        lambda ch, n: f"{ch} {n};\n",
        lambda ch, n: f'"{ch}",{n}\n',
        lambda ch, n: f"/* a bird */ {ch}\t1\n" * n,
        lambda ch, n: f"{ch}\n" * n,
        lambda ch, n: f"{' '.join(ch)} {n}\n",
        lambda ch, n: f"{','.join(ch)}\n" * n,
        lambda ch, n: f"{' '.join(ch)} 1\n" * n,
    ],
)
def test_histories_need_no_header(read, capsys, line):
    assert read("".join(line(*own) for own in BIRDS.items()), "birds.txt") == (24, 6)
    said = capsys.readouterr().err
    assert "24 birds" in said and "6 occasions" in said


def test_a_header_of_years_is_no_history(read):
    assert read("2001,2002,2003\n1,0,1\n0,1,1\n", "birds.csv") == (2, 3)


def test_pairs_of_live_and_dead(read):
    with pytest.raises(ge.InputError, match=r"4 occasions, each a pair .* found dead"):
        read("/* Known fate, encounter occasions=4, groups=1 */\n" + LIVE_AND_DEAD)
    with pytest.warns(UserWarning, match="look like 4 occasions"):
        read(LIVE_AND_DEAD)
    assert read(LIVE_AND_DEAD + "11010010 1;\n") == (26, 8)


@pytest.mark.parametrize(
    ("comment", "numbers"),
    [
        ("", [231, 228, 240, 236, 233]),
        ("/* history, frequency, mass */", [12, 30, 55, 9, 41]),
        ("", [1, 0, 0, 1, 1]),
    ],
)
def test_a_covariate_is_not_a_group(read, comment, numbers):
    rows = (f"{ch} {n} {x};\n" for (ch, n), x in zip(BIRDS.items(), numbers, strict=True))
    content = comment + "".join(rows)
    with pytest.raises(ge.InputError, match="--groups 1"):
        read(content)
    assert read(content, groups=1) == read("/* groups = 1 */" + content) == (24, 6)


def test_two_groups_need_no_question(read):
    assert read("".join(f"{ch} {n} {n + 1};\n" for ch, n in BIRDS.items())) == (53, 6)
