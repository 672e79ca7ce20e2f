import csv
import itertools

import pytest

from phoretic_fem import Case, InputError, Result, Simulation, SolverError
from phoretic_fem.case.plan import Plan, parse_variation
from support import QUICK, assert_same_rows, cli, cli_json, command, flags, started, wait_for

SHORT = QUICK | {"time.end": 5, "time.step": 0.5}


@pytest.fixture
def sweep(tmp_path):
    def sweep(settings, vary, **options):
        Simulation(Case.load(None, settings)).sweep(vary, tmp_path / "sweep", quiet=True, **options)
        return rows(tmp_path / "sweep")

    return sweep


def rows(folder):
    with (folder / "sweep.csv").open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5", [1, 2.5]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("5:2:-1.5", [5, 3.5, 2]),
        ("1:2:0.4", [1, 1.4, 1.8]),
        ("auto, 0.1", ["auto", 0.1]),
        ("0,where(t > 1, 1, 0)", [0, "where(t > 1, 1, 0)"]),
    ],
)
def test_values_are_lists_or_ranges(text, values):
    assert parse_variation(f"key={text}") == ("key", values)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("1:2", "START:STOP:STEP"), ("1:2:0", "does not lead"), ("2:1:1", "does not lead"),
     ("0:1:1e-12", "limit"), ("1:2:0,5", "point")],
)  # fmt: skip
def test_a_bad_range_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_variation(f"physics.peclet={text}")


def test_too_many_cases_are_refused():
    with pytest.raises(InputError, match="limit"):
        Plan(Case(), {"physics.peclet": itertools.count(1), "time.end": [1, 2]}, chained=False)


@pytest.mark.parametrize(
    ("ranks", "options", "sizes"),
    [(2, [], {1}), pytest.param(3, ["--ranks-per-case", 3], {3}, marks=pytest.mark.slow)],
)
def test_a_grid_over_ranks_gives_each_cases_own_run(run, tmp_path, ranks, options, sizes):
    out = tmp_path / "grid"
    vary = ["--vary", "physics.peclet=5:7:2", "--vary", "physics.force=0,0.1"]
    summary = cli_json("sweep", *flags(SHORT), *vary, *options, "--out", out, ranks=ranks)
    found = rows(out)
    assert [(row["peclet"], row["force"]) for row in found] == [
        *itertools.product(["5.0", "7.0"], ["0.0", "0.1"])
    ]
    assert [case["speed"] for case in summary["cases"]] == [float(row["speed"]) for row in found]
    assert {Result(out / row["folder"]).summary.ranks for row in found} == sizes
    for row in found:
        alone = run(SHORT | {"physics.peclet": row["peclet"], "physics.force": row["force"]})
        assert float(row["speed"]) == pytest.approx(alone.summary.speed, abs=1e-6)


def test_a_failed_case_does_not_stop_the_rest_and_text_stays_text(sweep, tmp_path):
    with pytest.raises(SolverError, match="1 of 3"):
        sweep(SHORT, {"physics.force": ["-max(t, 1)/100", "sqrt(2 - t)/100", -0.01]})
    found = rows(tmp_path / "sweep")
    assert [row["status"] for row in found] == ["done", "failed", "done"]
    assert [row["force"] for row in found] == ["'-max(t, 1)/100", "sqrt(2 - t)/100", "-0.01"]
    assert found[1]["speed"] == ""
    assert "not finite" in found[1]["message"]


def test_a_chain_leaves_the_resting_state_and_then_keeps_its_swimmer(sweep, run, tmp_path):
    settings = QUICK | {"time.end": 2500, "output.every": 100}
    found = sweep(settings, {"physics.peclet": [1, 7, 15, 20]}, chain=True)
    speeds = [float(row["speed"]) for row in found]
    assert speeds == pytest.approx([0, 0.0785458, 0.0782564, 0.0724610], abs=2e-5)
    results = [Result(tmp_path / "sweep" / row["folder"]) for row in found]
    assert [result.case.initial.add_dipole for result in results] == [False, True, False, False]
    assert results[2].timeseries["speed"][0] == pytest.approx(speeds[1], abs=1e-12)
    assert_same_rows(run(results[1].case.settings()).folder, results[1].folder, 0)


def test_a_sweep_may_be_extended_but_not_changed(sweep, tmp_path):
    first = sweep(SHORT, {"physics.peclet": [5]})
    summary = tmp_path / "sweep" / first[0]["folder"] / "summary.json"
    written = summary.stat().st_mtime_ns
    assert len(sweep(SHORT, {"physics.peclet": [5, 6]}, resume=True)) == 2
    assert summary.stat().st_mtime_ns == written
    longer = sweep(SHORT | {"time.end": 6}, {"physics.peclet": [5, 6]}, resume=True)
    assert [row["time"] for row in longer] == ["6.0", "6.0"]
    for settings, values, options, message in [
        ({}, [5, 6], {}, "not empty"),
        ({}, [6, 5], {"resume": True}, "another --vary"),
        ({"physics.force": 1}, [5, 6], {"resume": True}, "physics.force"),
        ({}, [5, 6], {"resume": True}, "already reached"),
    ]:
        with pytest.raises(InputError, match=message):
            sweep(SHORT | settings, {"physics.peclet": values}, **options)


@pytest.mark.parametrize("chain", [[], pytest.param(["--chain"], marks=pytest.mark.slow)])
def test_a_stopped_and_killed_sweep_resumes(sweep, tmp_path, chain):
    out, settings = tmp_path / "hit", SHORT | {"time.end": 300, "time.step": 0.25}
    arguments = [
        "sweep",
        *flags(settings),
        "--vary",
        "physics.peclet=5:10:1",
        *chain,
        "--resume",
        "--out",
        out,
    ]
    with started(command(*arguments, ranks=2)) as process:
        wait_for(lambda: any(out.glob("*/timeseries.csv")), process)
        process.terminate()
        process.communicate(timeout=60)
        assert process.returncode == 75
    assert "pending" in {row["status"] for row in rows(out)}
    with started(command(*arguments)) as process:
        wait_for(lambda: any(out.glob("003*/timeseries.csv")), process)
    cli("sweep", "--resume", "--out", out, ranks=2)
    expected = sweep(settings, {"physics.peclet": range(5, 11)}, chain=bool(chain))
    assert [row["folder"] for row in rows(out)] == [row["folder"] for row in expected]
    for row in expected:
        assert_same_rows(out / row["folder"], tmp_path / "sweep" / row["folder"], 1e-7)
