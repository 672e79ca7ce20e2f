"""Users' tables: every usual form gives the same numbers, and any doubt names its row."""

import numpy as np
import pytest

from phoretic_fem import InputError, analysis, analyze
from phoretic_fem.analysis import read_table
from support import cli_json

PLAIN = "t,U\n0,0.25\n0.5,-0.0015\n1,2\n"
SEMICOLONS = "t;U\n0;0,25\n0,5;-1,5E-3\n1;2\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "u.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "u.csv", **options)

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
        't,U,note\n0,0.25,"one\r\n\r\n# ""two"""\n0.5,-0.0015,\n1,2,"a\nb"\n',
        'note;"Time\n(s)";U\n"one\ntwo";0;0,25\n;0,5;-0,0015\n;1;2\n',
        't,U,note\n0,0.25,"\n0.5,-0.0015,"\n1,2,"\n',
        "% Model: a.mph\n% Time (s)    Drag force (N)    U (m/s)\n0 7 .25\n.5 7 -.0015\n1 7 2\n",
        "% Time (s) Drag force (N) U (m/s)\n0 7 .25\n.5 7 -.0015\n1 7 2\n",
        "%  t   intop1(w*r) (m^3/s), Point: (0, 1)   U\n0 7 .25\n.5 7 -.0015\n1 7 2\n",
        "t,U,x,y,frame\n0,0.25,3,,a\n0.5,-0.0015,3,,b\n1,2,3,,c\n",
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


@pytest.mark.parametrize(("rate", "start"), [(30, 0), (60, 0), (240, 0), (60, 1.7e9)])
def test_times_rounded_to_the_millisecond_are_even(read, rate, start):
    series = read("t,U\n" + "".join(f"{start + k / rate:.3f},1\n" for k in range(10 * rate + 1)))
    np.testing.assert_allclose(series.position, np.arange(10 * rate + 1) / rate)


@pytest.mark.parametrize(
    "velocity",
    [{"x": 0.3}, {"y": -0.3}, {"x": 0.3, "y": 0, "z": 0}, {"y": 1, "z": -2}, dict(x=-1, y=2, z=2)],  # noqa: C408
)
def test_a_track_is_projected_on_its_own_axis(read, velocity):
    rows = [[t, *(5 + u * t for u in velocity.values())] for t in np.arange(9) / 2]
    series = read("\n".join(",".join(map(str, row)) for row in [["t", *velocity], *rows]))
    vector = np.array([velocity.get(axis, 0) for axis in "xyz"])
    assert series.speed == pytest.approx(np.full(9, np.linalg.norm(vector)))
    assert series.direction == pytest.approx(vector / np.linalg.norm(vector))


def test_a_track_in_which_only_z_varies_keeps_its_sign(read):
    series = read("t,x,y,z\n0,1,2,5\n1,1,2,3\n2,1,2,1\n")
    assert (series.speed.tolist(), series.direction) == ([-2, -2, -2], None)


def test_trackmates_spots_in_any_order(tmp_path):
    lines = [
        "LABEL,ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_Z,POSITION_T,FRAME",
        *["Label,Spot ID,Track ID,X,Y,Z,T,Frame"] * 2,
        ",,,(micron),(micron),(micron),(sec),",
        "ID99,99,,1.0,1.0,0.0,0.0,0",
        *(f"ID{k},{k},0,{5 + 0.15 * k},7.0,0.0,{k / 2},{k}" for k in np.arange(61) * 7 % 61),
    ]
    for kept in (lines, [lines[0], *lines[4:]]):
        (tmp_path / "spots.csv").write_text("\n".join(kept))
        report = analyze(tmp_path / "spots.csv")
        assert (report.regime, report.direction) == ("steady", (1, 0, 0))
        assert report.mean_speed == pytest.approx(0.3)


def test_trackpys_frames_and_particles(read, tmp_path):
    rows = [f"{k},{3 * k * p},{4 * k * p},90,{k},{p}.0\n" for k in range(5) for p in (1, 2)]
    table = "frame,y,x,mass,frame,particle\n" + "".join(rows)
    assert read(table, track=1).speed == pytest.approx([5] * 5)
    report = cli_json("analyze", tmp_path / "u.csv", "--track", 2, "--frame-rate", 30)
    assert report["mean_speed"] == pytest.approx(300)
    assert report["direction"] == pytest.approx([0.8, 0.6, 0])
    for content, options, message in [
        (table, {"track": 3}, "no track '3'. It has: 1, 2"),
        (table, {"track": 1, "frame_rate": 0}, "above 0"),
        (PLAIN, {"track": 1}, "no column named particle"),
        (PLAIN, {"frame_rate": 1}, "a column named frame"),
    ]:
        with pytest.raises(InputError, match=message):
            read(content, **options)


def test_the_statistics_of_a_circle_use_both_components(read):
    rows = (f"{t},{2 * np.cos(t)},{2 * np.sin(t)}\n" for t in np.arange(2000) / 100)
    series = read("t,x,y\n" + "".join(rows)).after(1)
    (lag, msd), (_, vac) = analysis.msd(series), analysis.vac(series)
    assert msd == pytest.approx(8 * (1 - np.cos(lag)), abs=1e-9)
    assert vac == pytest.approx(np.cos(lag), abs=1e-5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("title\n\nt,U\n0,1\n1,1\n\n2,1\n40,1\n41,1\n", "longest gap ends in row 8"),
        ("t,U\n0,1\n1,1\n2.1,1\n3,1\n4,1\n", "row 4: the times are uneven"),
        (
            "t,U\n" + "".join(f"{100 * k + max(k - 9, 0)},1\n" for k in range(20)),
            "row 11: .*uneven",
        ),
        ("t,U\n0,1\n1,1\n1,1\n2,1\n", "row 4: the time 1 is not later"),
        ('t,U,note\n0,1,"a\nb"\n1,,c\n2,1,d\n', "row 4 the speed is missing"),
        ("t,U\n0,1\n.010,1\n.021,1\n.030,1\n.040,1\n", "row 4: the times are uneven"),
        ("t,x,y\n0,1,1\n1,2,\n2,3,1\n", "row 3 the y is missing"),
        ("t,x,particle\n0,1,4\n0,2,7\n1,3,4\n", r"2 tracks \(4, 7\): choose one with --track"),
        ("t,U\n0,1\n1,\n2,1\n", "row 3 the speed is missing"),
        ("t,U\n0,1\n1,nan\n2,1\n", "row 3 the speed is missing"),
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
        ("t,w\n0,1\n1,1\n2,1\n", "no row has the headings"),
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
