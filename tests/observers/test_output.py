"""A job with `out=False` writes nothing, and has in memory what its folder would have."""

import dataclasses
import json
import pickle

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Interrupted, Result, Simulation, SolverError, analyze
from support import QUICK, execute, python

pytestmark = pytest.mark.usefixtures("no_files")

SHORT = {"time.end": 6, "time.step": 0.5, "output.average": [1, 3], "particle.kind": "drop"}
JOBS = {
    "run": (SHORT, [], {"error_bar": True}),
    "steady": ({}, [], {"error_bar": True}),
    "stability": ({"physics.peclet": 6, "initial.dipole": 0}, [], {"count": 2}),
    "continuation": ({"physics.peclet": 3}, ["physics.peclet", 5], {"switch": True}),
    "sweep": ({}, [{"physics.peclet": [3, 5, 7]}], {"chain": True, "steady": True}),
}


def simulation(settings=None):
    return Simulation(Case.load(None, QUICK | (settings or {})))


def is_plain(value):
    if type(value) in (list, dict):
        return all(map(is_plain, value.values() if isinstance(value, dict) else value))
    return type(value) in (bool, int, float, str, type(None))


@pytest.mark.parametrize("name", JOBS)
def test_memory_and_folder_hold_the_same(tmp_path, name):
    settings, arguments, options = JOBS[name]
    job = getattr(simulation(settings), name)
    held, stored = (job(*arguments, out=out, quiet=True, **options) for out in (False, tmp_path))
    assert (held.folder, held.result.folder, stored.result.folder) == (None, None, tmp_path)
    assert is_plain(vars(held))
    assert vars(held) == dataclasses.asdict(held)
    results = [
        held.result,
        stored.result,
        Result(tmp_path),
        pickle.loads(pickle.dumps(held)).result,
    ]
    for result in results:
        assert result.summary.result is result
        assert result.case.settings() == results[0].case.settings()
        assert result.plot().axes
        assert "<table" in result._repr_html_() == result.summary._repr_html_()
    if name != "sweep":
        which = {"run": {"averaged": True}, "stability": {"mode": 1}}.get(name, {})
        for field in ("concentration", "velocity_z", "pressure"):
            first, *others = (r.evaluate(field, [-2, 0.5], 0.3, **which) for r in results)
            np.testing.assert_allclose(others, [first] * 3, atol=1e-9)
        assert held.speed_error == pytest.approx(stored.speed_error, abs=1e-9)
    if table := {"run": "timeseries", "continuation": "branch", "sweep": "cases"}.get(name):
        first, *others = (getattr(result, table) for result in results)
        heading = next(tmp_path.glob("*.csv")).read_text().partition("\n")[0]
        assert ",".join(first.dtype.names) == heading
        for other in others:
            np.testing.assert_allclose(other["speed"], first["speed"], atol=1e-9)


def test_a_branchs_columns_have_their_types():
    branch = simulation({"physics.peclet": 3}).continuation("physics.peclet", 5, False, switch=True)
    rows = branch.result.branch
    assert rows["speed"][-1] == pytest.approx(0.0446026, abs=1e-6)
    assert rows["event"][~rows["stable"]].tolist() == ["branch_point"]
    assert "branch_point  physics.peclet = 4.0816" in repr(branch.result)
    with pytest.raises(InputError, match=r"timeseries\.csv"):
        _ = branch.result.timeseries


def test_what_a_failed_or_stopped_job_reached_is_kept():
    with pytest.raises(SolverError) as failed:
        simulation({"physics.force": "0.01*sqrt(3.2 - t)", "time.step": 0.5}).run(False, quiet=True)
    assert failed.value.summary.result.timeseries["time"].tolist() == [0, 1, 2, 3]
    with pytest.raises(Interrupted) as stopped:
        simulation().steady(False, wall_time=0.01, quiet=True)
    assert "--resume" not in str(stopped.value)
    assert "interrupted" in repr(stopped.value.summary.result)
    with pytest.raises(SolverError) as partly:
        simulation(SHORT).sweep({"physics.force": ["exp(t^3)", 0]}, False, quiet=True)
    cases = partly.value.summary.result.cases
    assert (cases["status"].tolist(), np.isnan(cases["speed"]).tolist()) == (
        ["failed", "done"],
        [True, False],
    )


def test_what_needs_a_folder_says_so():
    with pytest.raises(InputError, match="resume needs a folder"):
        simulation().run(False, resume=True)
    with pytest.raises(InputError, match="out must be"):
        simulation().run(True)
    summary = simulation(SHORT | {"output.fields_every": 1}).run(False, quiet=True)
    assert "output.fields_every" in summary.warnings[0]
    assert analyze(summary.result, out=False).rows == 7


def test_a_result_outlives_a_change_of_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    summary = simulation(SHORT).run("here", quiet=True)
    monkeypatch.chdir("/")
    assert (summary.folder, len(summary.result.timeseries)) == ("here", 7)


def test_every_rank_has_the_whole_result():
    script = f"""
import json; from mpi4py import MPI; from phoretic_fem import Case, Simulation
simulation = Simulation(Case.load(None, {QUICK | {"time.end": 3}}))
found = [
    float(simulation.steady(False).result.surface("slip", 1)),
    len(simulation.run(False).result.timeseries),
    *simulation.sweep({{"physics.peclet": [5, 7, 10]}}, False, steady=True).result.cases["speed"],
]
first, second = MPI.COMM_WORLD.allgather(found)
assert first == second
MPI.COMM_WORLD.rank or print(json.dumps(found))
"""
    slip, rows, *speeds = json.loads(execute(python("-c", script, ranks=2)).stdout)
    assert slip == pytest.approx(simulation().steady(False).result.surface("slip", 1), abs=1e-8)
    assert (rows, speeds) == (4, pytest.approx([0.0446026, 0.0785458, 0.0862668], abs=1e-6))
