import csv
import json
import math
import signal

import numpy as np
import pytest
from matplotlib.image import imread

from phoretic_fem import InputError, Interrupted, SolverError, reproduce
from phoretic_fem.analysis import Curve, Series
from phoretic_fem.paper import measures, theory
from phoretic_fem.paper.catalogue import Catalogue
from phoretic_fem.paper.figures import FIGURES
from phoretic_fem.paper.run import Run, in_order
from support import QUICK, cli, cli_json, command, rows_written, started, wait_for

NAMES = [f"fig{number:02d}" for number in range(1, 14)]
TIME = np.arange(4001.0)


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def claim(folder, words):
    (found,) = (row for row in rows(folder / "claims.csv") if words in row["claim"])
    return found


def runs_of(catalogue):
    return [run for needed in catalogue.needs().values() for run in needed]


def test_asymptotic_speeds():
    assert theory.free_speed([3, 4.8]) == pytest.approx([0, 0.05])
    assert theory.mobility([0, 2], 1) == pytest.approx([1, 1.5])
    assert theory.mobility(4, -1) == pytest.approx(0.75)
    assert theory.detuning(5, 0.01) == pytest.approx(10)
    assert theory.local_speed(0) == pytest.approx(8**-0.5)
    assert theory.local_detuning(theory.local_speed([-7, 20])) == pytest.approx([-7, 20])
    assert theory.local_detuning(theory.FOLD_SPEED) == pytest.approx(8 * 2**0.5)


def test_measures_of_curves():
    x = np.array([4.0, 5, 7, 10, 14])
    assert measures.peak(Curve(x, 30 - (x - 8.5) ** 2)) == pytest.approx(8.5)
    assert math.isnan(measures.peak(Curve(x, x)))
    assert measures.initial_slope(Curve(x, 3 * (x - 4) - (x - 4) ** 2), 4) == pytest.approx(3)
    assert measures.collapse(Curve(x, np.array([0.5, 0, 1, 0.8, -0.01]))) == 14
    assert math.isnan(measures.collapse(Curve(x, 1 / x)))


def test_measures_of_series():
    wave = np.sin(2 * np.pi * TIME / 20)
    dying = measures.swings(Series.of(TIME, TIME / 100 + np.exp(-TIME / 800) * wave))
    assert dying[1:] / dying[:-1] == pytest.approx(math.exp(-1), rel=0.01)

    spikes = sum(np.exp(-(((TIME - at) / 3) ** 2)) for at in (505, 605, 2005, 3005))
    assert measures.bursts(Series.of(TIME, wave + 10 * spikes)) == (4, 2)
    assert measures.bursts(Series.of(TIME, wave)) == (0, 0)

    assert measures.alternation(Series.of(TIME, 2 + wave + 0.2 * np.sin(np.pi * TIME / 20))) == 1
    assert measures.alternation(Series.of(TIME, (1 + wave) * (1 + TIME / 4000))) == 0

    stairs = Series.of(TIME[:-1], TIME[:-1] // 1000)
    assert measures.scatter(stairs, lambda part: part.speed.mean()) == pytest.approx((5 / 3) ** 0.5)


@pytest.mark.parametrize("quick", [False, True])
def test_a_run_that_figures_share_is_one_case(quick):
    catalogue, seen = Catalogue(quick), {}
    assert list(catalogue.needs()) == list(FIGURES) == NAMES
    for run in runs_of(catalogue):
        while run is not None:
            recipe = (run.kind, run.settings, run.start, run.to)
            assert seen.setdefault(run.name, recipe) == recipe
            run = run.start
    assert sorted(run.name for run in in_order(runs_of(catalogue))) == sorted(seen)


def test_runs_are_as_long_as_the_papers():
    catalogue = Catalogue(quick=False)
    ends = {peclet: run.case.time.end for peclet, run in catalogue.history.items()}
    assert (ends[75], ends[80]) == (1e4, 2e4)
    assert min(ends.values()) >= 5000
    for run in (*catalogue.pushed.values(), *catalogue.switched.values()):
        assert run.case.time.end >= 5000


def test_a_short_run_goes_first_if_long_ones_wait_for_it():
    def march(name, end, start=None):
        return Run(name, "march", {"time.step": 0.1, "time.end": end}, start)

    seed = march("seed", 1)
    wanted = [march("short", 10), march("long", 5000), march("longest", 9000, seed), seed]
    assert [run.name for run in in_order(wanted)] == ["seed", "longest", "long", "short"]


def test_an_unknown_figure_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match=r"fig14.*fig01 to fig13"):
        reproduce(["fig01", "fig14"], tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_figure_is_stopped_and_resumed_on_two_ranks(tmp_path):
    with pytest.raises(Interrupted, match="--resume") as stop:
        reproduce(["fig02"], tmp_path, quick=True, wall_time=0.01, quiet=True)
    assert (stop.value.summary.runs, stop.value.summary.figures) == (1, [])
    first = tmp_path / "runs/free_pe10/summary.json"
    written = first.stat().st_mtime_ns
    with pytest.raises(InputError, match="not empty"):
        reproduce(["fig02"], tmp_path, quick=True)
    with pytest.raises(InputError, match="started with --quick"):
        reproduce(["fig02"], tmp_path, resume=True)

    summary = cli_json("reproduce", "fig02", "--quick", "--resume", "--out", tmp_path, ranks=2)
    assert (summary["status"], summary["figures"], summary["ranks"]) == ("done", ["fig02"], 2)
    assert first.stat().st_mtime_ns == written
    assert len((tmp_path / "reproduce.log").read_text().split("U = ")) - 1 == summary["runs"]
    swimmer = json.loads((tmp_path / "runs/free_pe20/summary.json").read_text())
    assert swimmer["speed"] == pytest.approx(0.0724610, abs=1e-5)

    assert imread(tmp_path / "fig02.png").std() > 0.1
    assert {row["peclet"] for row in rows(tmp_path / "fig02-field.csv")} == {"20.0", "30.0"}
    claims = rows(tmp_path / "claims.csv")
    assert list(claims[0]) == ["claim", "paper", "measured", "agrees"]
    assert all(row["claim"].startswith("fig02 (quick): ") for row in claims)
    assert claim(tmp_path, "lopsided")["agrees"] == "true"
    # Slip runs up the gradient, toward the maxima at the poles, and leaves along the axis.
    assert claim(tmp_path, "Sense of the stirring")["agrees"] == "false"


def test_a_failed_run_holds_up_only_those_that_start_from_it(tmp_path, monkeypatch):
    short = QUICK | {"time.end": 2.0, "time.step": 0.5}
    broken = Run("broken", "march", short | {"physics.force": "sqrt(1 - t)"})
    needs = {"fig01": [Run("follower", "march", short, broken), Run("apart", "march", short)]}
    monkeypatch.setattr(Catalogue, "needs", lambda _: needs)
    with pytest.raises(SolverError, match=r"2 of 3 runs have no result\. broken: ") as failure:
        reproduce(out=tmp_path, quiet=True)
    assert (failure.value.summary.status, failure.value.summary.figures) == ("failed", [])
    assert sorted(path.name for path in (tmp_path / "runs").iterdir()) == ["apart", "broken"]


@pytest.mark.slow
def test_the_whole_quick_version_after_a_signal_and_another_figure(tmp_path):
    with started(command("reproduce", "fig05", "--quick", "--out", tmp_path)) as job:
        wait_for(lambda: rows_written(tmp_path / "runs/free_pe75") > 10, job)
        job.send_signal(signal.SIGTERM)
        assert job.wait(60) == 75
    done = cli("reproduce", "--quick", "--resume", "--out", tmp_path, ranks=2, timeout=1200)
    assert "too coarse" in done.stdout
    claims = rows(tmp_path / "claims.csv")
    for name in NAMES:
        assert imread(tmp_path / f"{name}.png").std() > 0.05
        assert all(map(rows, tables := list(tmp_path.glob(f"{name}*.csv"))))
        assert tables
        assert any(row["claim"].startswith(name) for row in claims)

    speeds = {float(row["peclet"]): float(row["speed"]) for row in rows(tmp_path / "fig01.csv")}
    assert speeds[10] == pytest.approx(0.0862668, abs=1e-5)
    size = 1000
    onset = 2 * size * (2 * size**3 + 1) / ((size - 1) ** 3 * (size + 1))
    measured = claim(tmp_path, "Onset of swimming")["measured"]
    assert float(measured.removeprefix("Pe = ")) == pytest.approx(onset, abs=1e-3)
    assert claim(tmp_path, "turns round")["agrees"] == "false"
