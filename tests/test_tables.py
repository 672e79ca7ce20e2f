"""Users' tables: every usual form gives the same numbers, and any doubt names its row."""

import numpy as np
import pytest

from phoretic_fem import InputError
from phoretic_fem.analysis import read_table

PLAIN = "t,U\n0,0.25\n0.5,-0.0015\n1,2\n"
SEMICOLONS = "t;U\n0;0,25\n0,5;-1,5E-3\n1;2\n"


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "u.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "u.csv")

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.rstrip(),
        SEMICOLONS,
        *(PLAIN.replace(",", mark) for mark in (";", "\t", "   ", " , ", "|")),
        *(SEMICOLONS.replace(";", mark) for mark in ("\t", " ")),
        *(PLAIN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n,\n", ",,\n", "\n# a\n")),
        *(PLAIN.encode(code) for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")),
        PLAIN.encode("utf-32"),
        ("Péclet 80\n" + SEMICOLONS).encode("cp1252"),
        PLAIN.replace("t,U\n", "t,U\ns,µm/s\n"),
        PLAIN.replace("t,U\n", "########\nt,U\n[-],\n########\n"),
        "sep=;\n" + SEMICOLONS,
        "Run 3, 2024\n80,100\n\n# t and U are scaled\n" + PLAIN,
        PLAIN.replace("t,U\n", "t,U\n# here t is time, U speed\n"),
        "# time, speed\n" + PLAIN[4:],
        "% T   u\n  0  .25\n 0.5 -1.5D-03\n 1 +2.\n",
        "Time (s)\tSpeed [m/s]\n" + PLAIN[4:].replace(",", "\t"),
        '"t","U"\n"0","0,25"\n"0,5","−0,0015"\n"1","2"\n',
        ',note,U,t\n0,"a, b",0.25,0\n1,,-0.0015,0.5\n2,c,2,1\n',
        "t;U;note\n0;0.25;start\n0.5;-0.0015\n1;2\n",
    ],
)
def test_forms_of_one_table(read, content):
    series = read(content)
    assert series.time.tolist() == [0, 0.5, 1]
    assert series.speed.tolist() == [0.25, -0.0015, 2]
    assert series.force is series.c2 is None


def test_position_force_and_c2_are_read(read):
    series = read("Z,T,Force,C2\n5,0,0,0.1\n7,1,1,0.2\n9,2,1,0.3\n")
    assert series.speed.tolist() == [2, 2, 2]
    assert (series.force.tolist(), series.c2.tolist()) == ([0, 1, 1], [0.1, 0.2, 0.3])


def test_rounded_times_are_even(read):
    series = read("t,U\n" + "".join(f"{k / 30:.3f},1\n" for k in range(301)))
    np.testing.assert_allclose(series.position, np.arange(301) / 30)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n\nt,U\n0,1\n1,1\n\n2,1\n4,1\n5,1\n", "row 8: there is a gap"),
        ("t,U\n0,1\n2,1\n3,1\n", "row 3: there is a gap"),
        ("t,U\n0,1\n1,1\n2.1,1\n3,1\n4,1\n", "row 4: the times are uneven"),
        (
            "t,U\n" + "".join(f"{100 * k + max(k - 9, 0)},1\n" for k in range(20)),
            "row 11: .*uneven",
        ),
        ("t,U\n0,1\n1,1\n1,1\n2,1\n", "row 4: the time 1 is not later"),
        ("t,U\n0,1\n1,\n2,1\n", "row 3: the speed is missing"),
        ("t,U\n0,1\n1,nan\n2,1\n", "row 3: the speed 'nan' is not a number"),
        ("t,U\n0,1\n1,1e999\n2,1\n", "row 3: the speed is inf"),
        ("t,U\n0,1\n1,1_0\n2,1\n", "row 3: the speed '1_0'"),
        ("t,U\n0,1\n1,1\n2,1\nmean,1\n", "row 5: the time 'mean'"),
        ("t,U\n0,0,25\n1,0,5\n2,1\n", "row 2: expected 2 cells.*Decimal commas"),
        ("t U note\n0 1 4\n1 4\n2 1 4\n", "row 3: expected 3 cells"),
        ("t,U\n0;1\n1;1\n2;1\n", "row 2: expected 2 cells separated by commas"),
        ("t;U\n0;0,5\n1;0.5\n2;1\n", "row 3: commas and points are mixed"),
        ("t;z\n0;900\n1;1,000\n2;1,100\n", "row 3: the comma in '1,000' is ambiguous"),
        ("t;z\n0;900\n1;1.000\n2;1.100\n", "row 3: the point in '1.000' may mark"),
        ("t,U\n#DIV/0!,1\n1,1\n2,1\n3,1\n", "row 2: the time '#DIV/0!' is not a number"),
        ("t,U,speed\n0,1,1\n1,1,1\n2,1,1\n", "row 1: more than one column holds the speed"),
        ("t,U\n0,1\n1,1\n", "2 rows follow the header"),
        ("0,1\n1,1\n2,1\n", "no row has the headings"),
        ("t,x\n0,1\n1,1\n2,1\n", "no row has the headings"),
        ("", "no row has the headings"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"\x89HDF\r\n\x1a\n\x00abc", "not a text file"),
    ],
)
def test_doubts_name_their_row(read, content, message):
    with pytest.raises(InputError, match=rf"u\.csv: .*{message}"):
        read(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*none\.csv"):
        read_table(tmp_path / "none.csv")
