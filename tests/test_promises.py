"""What was written against a release keeps working, and what it stored keeps opening.

`data/released` has the public names of 0fa1099, and a folder of each kind of job that it wrote.
"""

import csv
import dataclasses
import inspect
import json
import pkgutil
import re
import shutil
import tomllib

import numpy as np
import pytest

from phoretic_fem import Case, Result, Simulation, analyze, plot, reproduce
from phoretic_fem.cli import main
from phoretic_fem.installation import load_h5py
from support import ROOT

STORED = ROOT / "tests/data/released"
RELEASED = tomllib.loads((STORED / "interface.toml").read_text())
SOLVED = [
    "run",
    "steady",
    "stability",
    "continue",
    "sweep/002_peclet=8",
    "reproduce/runs/free_pe10",
]


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "released")


@pytest.mark.parametrize(("name", "signature"), RELEASED["signatures"].items())
def test_every_call_still_binds_as_it_did(name, signature):
    old = inspect.signature(eval(f"lambda {signature[1:-1]}: 0")).parameters
    new = inspect.signature(pkgutil.resolve_name(name)).parameters
    for place, was in enumerate(old.values()):
        now = new[was.name]
        assert now.kind in (was.kind, now.POSITIONAL_OR_KEYWORD)
        assert was.default in (was.empty, now.default)
        if was.kind == was.POSITIONAL_OR_KEYWORD:
            assert list(new)[place] == was.name
    for added in (new[key] for key in new.keys() - old.keys()):
        assert added.default is not added.empty or added.kind == added.VAR_KEYWORD


@pytest.mark.parametrize(("name", "attributes"), RELEASED["attributes"].items())
def test_every_attribute_is_still_there(name, attributes):
    kind = pkgutil.resolve_name(name)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    assert set(attributes.split()) <= {*dir(kind), *(field.name for field in fields)}


@pytest.mark.parametrize(("command", "flags"), RELEASED["flags"].items())
def test_every_flag_is_still_there(capsys, command, flags):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags.split()) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


def test_every_key_is_still_there_with_its_default():
    settings = Case.load(None, dict.fromkeys(RELEASED["unset"])).settings()
    assert RELEASED["defaults"].items() <= settings.items()
    assert not settings.keys() & set(RELEASED["unset"])


def test_an_analysis_still_has_every_entry():
    entries = json.loads(analyze(STORED / "run").to_json())
    assert set(RELEASED["analysis"].split()) <= set(entries)


@pytest.mark.parametrize("name", SOLVED)
def test_a_stored_job_opens_whole(name):
    folder = STORED / name
    result = Result(folder)
    for entry, value in json.loads((folder / "summary.json").read_text()).items():
        assert getattr(result.summary, entry) == value
    for table, keys in tomllib.loads((folder / "case.toml").read_text()).items():
        for key, value in keys.items():
            assert result.case.settings()[f"{table}.{key}"] == value
    files = {"final.h5": {}, "average.h5": {"averaged": True}, "mode-0.h5": {"mode": 0}}
    for path, which in ((folder / file, which) for file, which in files.items()):
        if path.exists():
            with load_h5py().File(path) as file:  # a cell's first node is its first corner
                corners = file["mesh/points"][:, 0].T
                for field in ("concentration", "streamfunction"):
                    found = result.evaluate(field, *corners, **which)
                    np.testing.assert_allclose(found, file["fields"][field][:, 0], atol=1e-9)


@pytest.mark.parametrize(
    ("name", "pictures"),
    [
        ("run", "speed position phase msd vac spectrum field average animation"),
        ("steady", "field"),
        ("stability", "field eigenvalues mode-0"),
        ("continue", "field branch"),
        ("sweep", "sweep"),
    ],
)
def test_a_stored_job_is_drawn(tmp_path, name, pictures):
    assert set(pictures.split()) <= {path.stem for path in plot(STORED / name, out=tmp_path)}


def test_a_stored_run_goes_on(stored):
    case = Case.load(stored / "run/case.toml", {"time.end": 8})
    before = Result(stored / "run").timeseries
    Simulation(case).run(stored / "run", resume=True, quiet=True)
    Simulation(case).run(stored / "whole", quiet=True)
    after, whole = Result(stored / "run").timeseries, Result(stored / "whole").timeseries
    np.testing.assert_array_equal(after[: len(before)], before)
    assert after["speed"] == pytest.approx(whole["speed"], abs=1e-7)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("steady", []),
        ("stability", ["--count", "1"]),
        ("continue", ["--vary", "physics.peclet", "--to", "6", "--switch"]),
    ],
)
def test_a_stored_steady_job_resumes(stored, name, options):
    before = Result(stored / name).summary
    assert main([name, *options, "--resume", "--out", str(stored / name), "--quiet"]) == 0
    assert Result(stored / name).summary.speed == pytest.approx(before.speed, abs=1e-7)


def test_a_stored_state_is_a_start(stored, steady):
    found = steady({"initial.from": stored / "continue"})
    assert found.summary.speed == pytest.approx(0.0862668, abs=1e-5)


def test_a_stored_sweep_takes_more_values(stored):
    folder = stored / "sweep"
    before = (folder / "sweep.csv").read_text()
    case = Case.load(folder / "001_peclet=2/case.toml")
    Simulation(case).sweep({"physics.peclet": [2, 8, 9]}, folder, resume=True, quiet=True)
    after = (folder / "sweep.csv").read_text()
    assert after.startswith(before)
    assert [row["status"] for row in csv.DictReader(after.splitlines())] == ["done"] * 3


@pytest.mark.slow
def test_a_stored_reproduction_keeps_its_runs(stored):
    kept = stored / "reproduce/runs/free_pe10/summary.json"
    before = kept.read_bytes()
    summary = reproduce("fig01", stored / "reproduce", quick=True, resume=True, quiet=True)
    assert (summary.status, kept.read_bytes()) == ("done", before)
