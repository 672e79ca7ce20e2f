"""Separate jobs, as one sweep."""

import numpy as np
import pytest

from phoretic_fem import InputError, Result, SolverError, collect, plot
from support import cli_json

SHORT = {"time.end": 1, "time.step": 0.5, "physics.mobility": 0}


@pytest.fixture
def jobs(run, tmp_path):
    for name, force, sink in ("a", 0.2, 0), ("b", 0.05, 0), ("c", 0.1, 1):
        run(SHORT | {"physics.force": force, "physics.sink": sink}, out=tmp_path / "array" / name)
    return tmp_path / "array"


def test_a_folder_of_jobs_becomes_a_table_and_a_figure(jobs):
    for ranks in (1, 2):  # it replaces its own files
        assert cli_json("collect", jobs, "--out", jobs, ranks=ranks)["status"] == "done"
    heading = "force,sink,speed,position,time,c0,c1,c2,status,folder,message\n"
    assert (jobs / "sweep.csv").read_text().startswith(heading)
    cases = Result(jobs).cases
    assert cases["force"].tolist() == [0.05, 0.1, 0.2]
    assert cases["speed"] == pytest.approx(cases["force"], abs=1e-7)
    assert plot(jobs) == [jobs / "plots/sweep.png"]
    assert (jobs / "overview.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_files")
def test_jobs_without_a_result_keep_their_rows(jobs, run):
    (jobs / "a/summary.json").unlink()
    with pytest.raises(SolverError):
        run(SHORT | {"physics.force": "-sqrt(0.3 - t)"}, out=jobs / "d")
    summary = collect([jobs / "a", jobs / "d"], jobs / "b", out=False)
    cases = summary.result.cases
    assert cases["status"].tolist() == ["done", "pending", "failed"]
    assert cases["force"].tolist() == ["0.05", "0.2", "-sqrt(0.3 - t)"]
    assert np.isnan(cases["speed"][1:]).all()
    assert summary.message == "2 of 3 jobs have no result"


def test_refusals_lose_nothing(jobs, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for folder, message in (jobs / "a/fields", "no job's case.toml"), ("nowhere", "not a folder"):
        with pytest.raises(InputError, match=message):
            collect(folder)
    assert not (tmp_path / "runs").exists()
    with pytest.raises(InputError, match=r"summary\.json exists"):
        collect(jobs, out=jobs / "a")
    assert Result(jobs / "a").summary.command == "run"
    assert collect(jobs / "a").result.cases["peclet"].tolist() == [10]
