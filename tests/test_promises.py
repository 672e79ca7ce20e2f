"""What was written against a release keeps working, and what it stored keeps opening.

`data/released` has the public names of 0fa1099, and a folder of each kind of job that it wrote.
`data/released-45978ca` has the same for that release, with the kinds of job that were new in it.
"""

import csv
import dataclasses
import inspect
import json
import pkgutil
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from phoretic_fem import Case, Result, Simulation, analyze, collect, plot, reproduce
from phoretic_fem.case.keys import flatten
from phoretic_fem.case.schema import KEYS
from phoretic_fem.cli import main
from phoretic_fem.installation import load_h5py
from support import ROOT

STORED = ROOT / "tests/data/released"
LATER = ROOT / "tests/data/released-45978ca"
INTERFACES = {
    release: tomllib.loads((folder / "interface.toml").read_text())
    for release, folder in {"0fa1099": STORED, "45978ca": LATER}.items()
}
RUN_PICTURES = "speed position phase msd vac spectrum field"
# The folders of single jobs, with the pictures that their release drew of them.
PICTURES = {
    STORED / "run": f"{RUN_PICTURES} average animation",
    STORED / "steady": "field",
    STORED / "stability": "field eigenvalues mode-0",
    STORED / "continue": "field branch",
    LATER / "run-3d": f"{RUN_PICTURES} mesh path surface animation",
    LATER / "run-tolerance": RUN_PICTURES,
    LATER / "lyapunov": RUN_PICTURES,
    LATER / "own-mesh": RUN_PICTURES,
    LATER / "species": f"{RUN_PICTURES} species",
    LATER / "tube": RUN_PICTURES,
    LATER / "units-error-bar": RUN_PICTURES,
    LATER / "tolerance": "field",
    LATER / "off-axis": "field eigenvalues mode-0 mode-m1-0",
    LATER / "continue-off-axis": "field branch",
    LATER / "orbit": "speed position phase field multipliers",
    LATER / "orbit-branch": "field branch",
    LATER / "hopf-interrupted": "field branch",
}
SWEEPS = [STORED / "sweep", LATER / "steady-sweep", LATER / "collected"]
SOLVED = [
    *PICTURES,
    STORED / "sweep/002_peclet=8",
    STORED / "reproduce/runs/free_pe10",
    LATER / "steady-sweep/002_peclet=8",
    LATER / "units-error-bar/finer",
]
# The fields of a stored file that `Result.evaluate` gives as they are, with its names for them.
FIELDS = {
    "concentration": "concentration",
    "streamfunction": "streamfunction",
    "velocity_z": "velocity_z",
    "fluid.f": "f",
}


def promised(table):
    """The entries of one table of every release's interface, as a test's parameters."""
    return [
        pytest.param(name, value, id=f"{release}-{name}")
        for release, interface in INTERFACES.items()
        for name, value in interface[table].items()
    ]


def label(value):
    return str(value.relative_to(STORED.parent)) if isinstance(value, Path) else ""


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(STORED, tmp_path / "released")


@pytest.fixture
def later(tmp_path):
    return shutil.copytree(LATER, tmp_path / "released")


def resume(command, folder, *options):
    """Go on with a job as a user would, with no case, and return its result."""
    assert main([command, "--resume", "--out", str(folder), "--quiet", *options]) == 0
    return Result(folder)


@pytest.mark.parametrize(("name", "signature"), promised("signatures"))
def test_every_call_still_binds_as_it_did(name, signature):
    old = inspect.signature(eval(f"lambda {signature[1:-1]}: 0")).parameters
    new = inspect.signature(pkgutil.resolve_name(name)).parameters
    for place, was in enumerate(old.values()):
        now = new[was.name]
        assert now.kind in (was.kind, now.POSITIONAL_OR_KEYWORD)
        if was.default is ...:
            assert now.default is not now.empty
        else:
            assert was.default in (was.empty, now.default)
        if was.kind == was.POSITIONAL_OR_KEYWORD:
            assert list(new)[place] == was.name
    for added in (new[key] for key in new.keys() - old.keys()):
        assert added.default is not added.empty or added.kind == added.VAR_KEYWORD


@pytest.mark.parametrize(("name", "attributes"), promised("attributes"))
def test_every_attribute_is_still_there(name, attributes):
    kind = pkgutil.resolve_name(name)
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    assert set(attributes.split()) <= {*dir(kind), *(field.name for field in fields)}


@pytest.mark.parametrize(("command", "flags"), promised("flags"))
def test_every_flag_is_still_there(capsys, command, flags):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(flags.split()) <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


@pytest.mark.parametrize("release", INTERFACES)
def test_every_key_is_still_there_with_its_default(release):
    interface = INTERFACES[release]
    settings = Case.load(None, dict.fromkeys(interface["unset"])).settings()
    assert interface["defaults"].items() <= settings.items()
    assert not settings.keys() & set(interface["unset"])


def test_a_species_still_has_every_key_with_its_default():
    species = Case.load(None, {"species.f": {}}).species["f"]
    assert INTERFACES["45978ca"]["species"].items() <= dict(species).items()
    assert species.initial is None


@pytest.mark.parametrize(
    ("release", "folder"), [("0fa1099", STORED / "run"), ("45978ca", LATER / "run-3d")]
)
def test_an_analysis_still_has_every_entry(release, folder):
    entries = json.loads(analyze(folder).to_json())
    assert set(INTERFACES[release]["analysis"].split()) <= set(entries)


@pytest.mark.parametrize("folder", SOLVED, ids=label)
def test_a_stored_job_opens_whole(folder):
    result = Result(folder)
    for entry, value in json.loads((folder / "summary.json").read_text()).items():
        assert getattr(result.summary, entry) == value
    settings = result.case.settings()
    for key, value in flatten(tomllib.loads((folder / "case.toml").read_text()), KEYS).items():
        assert settings[key] == (str((folder / value).resolve()) if key == "mesh.file" else value)
    assert_has_the_fields(result, "final.h5")
    others = {
        "average.h5": {"averaged": True},
        "mode-0.h5": {"mode": 0},
        "mode-m1-0.h5": {"mode": 0, "m": 1},
    }
    for name, which in others.items():
        if (folder / name).exists():
            assert_has_the_fields(result, name, **which)
    for name in ("timeseries", "branch"):
        if (folder / f"{name}.csv").exists():
            assert_has_the_rows(getattr(result, name), folder / f"{name}.csv")


def assert_has_the_fields(result, name, **which):
    with load_h5py().File(result.folder / name) as file:
        corners = file["mesh/points"][:, 0].T  # a cell's first node is its first corner
        stored = file["fields"]
        for field in {"concentration", *(FIELDS.keys() & set(stored))}:
            expected = stored[field][:, 0]
            if "waves" in file:  # at φ = 0 a field is the sum of its cosines' factors
                cosines, _ = np.split(file["waves"][field][:, 0], 2, axis=1)
                expected = cosines.sum(axis=1)
            found = result.evaluate(FIELDS[field], *corners, **which)
            np.testing.assert_allclose(found, expected, atol=1e-9)


def assert_has_the_rows(table, path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    assert set(rows[0]) <= set(table.dtype.names)
    assert table["speed"].tolist() == [float(row["speed"]) for row in rows]


@pytest.mark.parametrize("folder", SWEEPS, ids=label)
def test_a_stored_sweep_opens_whole(folder):
    result = Result(folder)
    for entry, value in json.loads((folder / "summary.json").read_text()).items():
        assert getattr(result.summary, entry) == value
    assert_has_the_rows(result.cases, folder / "sweep.csv")


@pytest.mark.parametrize("folder", [*PICTURES, *SWEEPS], ids=label)
def test_a_stored_job_is_drawn(tmp_path, folder):
    pictures = PICTURES.get(folder, "sweep").split()
    assert set(pictures) <= {path.stem for path in plot(folder, out=tmp_path)}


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


@pytest.mark.parametrize(
    "name", ["run-3d", "run-tolerance", "own-mesh", "species", "tube", "units-error-bar"]
)
def test_a_stored_run_with_a_later_feature_goes_on(later, name):
    """The automatic steps may differ from an unbroken run's, within `time.tolerance`."""
    before = Result(later / name).timeseries
    after = resume("run", later / name, "--set", "time.end=8")
    whole = Simulation(after.case).run(later / "whole", quiet=True).result.timeseries
    for column in before.dtype.names:
        np.testing.assert_array_equal(after.timeseries[column][: len(before)], before[column])
    assert after.timeseries["speed"] == pytest.approx(whole["speed"], abs=3e-5)


def test_a_stored_run_goes_on_with_its_exponents(later):
    options = ["--lyapunov", "2", "--set", "time.end=1600"]
    after = resume("run", later / "lyapunov", *options).summary
    whole = Simulation(after.result.case).run(False, lyapunov=2, quiet=True)
    assert after.time == 1600
    assert after.speed == pytest.approx(whole.speed, abs=1e-7)
    assert after.lyapunov == pytest.approx(whole.lyapunov, abs=1e-5)


def test_a_stored_error_bar_is_renewed(later):
    before = Result(later / "units-error-bar").summary
    after = resume("run", later / "units-error-bar", "--error-bar").summary
    assert after.speed_si == pytest.approx(before.speed_si, rel=1e-9)
    assert 0 < after.speed_error < 10 * before.speed_error


@pytest.mark.parametrize(
    ("command", "name", "entries"),
    [
        ("steady", "tolerance", "speed mesh"),
        ("stability", "off-axis", "speed stable stable_in_3d"),
        ("continue", "continue-off-axis", "speed value points"),
        ("orbit", "orbit", "period amplitude stable"),
        ("continue", "orbit-branch", "speed value points period"),
    ],
)
def test_a_stored_search_of_a_later_kind_resumes(later, command, name, entries):
    before = Result(later / name).summary
    after = resume(command, later / name).summary
    for entry in entries.split():
        assert getattr(after, entry) == pytest.approx(getattr(before, entry), rel=1e-4, abs=1e-7)


def test_a_stored_branch_of_orbits_goes_on_from_its_interruption(later):
    before = Result(later / "hopf-interrupted")
    rows = before.branch
    after = resume("continue", later / "hopf-interrupted")
    assert (before.summary.status, after.summary.status) == ("interrupted", "done")
    assert after.summary.events == before.summary.events
    np.testing.assert_array_equal(after.branch["speed"][: len(rows)], rows["speed"])
    # Past a supercritical Hopf point, the amplitude squared grows in step with Pe.
    (hopf,) = before.summary.events
    slope = rows["amplitude"][-1] ** 2 / (rows["peclet"][-1] - hopf["value"])
    expected = slope * (7.7 - hopf["value"])
    assert after.branch["amplitude"][-1] ** 2 == pytest.approx(expected, rel=0.02)


def test_a_stored_steady_sweep_takes_more_values_and_is_collected_again(later):
    folder = later / "steady-sweep"
    before = (folder / "sweep.csv").read_text()
    assert len(resume("sweep", folder).cases) == 2
    case = Result(folder).case
    Simulation(case).sweep({"physics.peclet": [2, 8, 9]}, folder, steady=True, resume=True)
    assert (folder / "sweep.csv").read_text().startswith(before)
    cases = collect(folder, out=later / "collected").result.cases
    assert cases["speed"].tolist() == Result(folder).cases["speed"].tolist()
    assert cases.dtype.names == Result(LATER / "collected").cases.dtype.names


def test_a_stored_analysis_is_written_again(later):
    folder = later / "run-3d"
    before = np.loadtxt(folder / "msd.csv", delimiter=",", skiprows=1)
    assert "msd.csv" in {Path(file).name for file in analyze(folder, out=folder).files}
    np.testing.assert_allclose(np.loadtxt(folder / "msd.csv", delimiter=",", skiprows=1), before)


@pytest.mark.slow
def test_a_stored_reproduction_keeps_its_runs(stored):
    kept = stored / "reproduce/runs/free_pe10/summary.json"
    before = kept.read_bytes()
    summary = reproduce("fig01", stored / "reproduce", quick=True, resume=True, quiet=True)
    assert (summary.status, kept.read_bytes()) == ("done", before)
