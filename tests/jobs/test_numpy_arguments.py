"""NumPy's scalars do what Python's do, wherever the Python interface takes a number or a flag."""

import json

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Interrupted, Simulation, collect, reproduce
from phoretic_fem.case.arguments import plain
from support import QUICK

FLAGS = {"resume": np.False_, "quiet": np.True_, "wall_time": np.float32(600)}


@pytest.fixture
def simulation():
    settings = {"physics.peclet": np.int64(6), "time.end": np.float32(1), "time.step": 0.25}
    return Simulation(Case.load(None, QUICK | settings))


def stored(folder, name, *keys):
    """These entries of a JSON file, as text, which tells 1 from 1.0 and from true."""
    entries = json.loads((folder / name).read_text())
    return json.dumps([entries[key] for key in keys])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (np.uint8(2), 2),
        (np.array(2), 2),
        (np.float32(0.5), 0.5),
        (np.longdouble(0.5), 0.5),
        (np.True_, True),
        (np.str_("newton"), "newton"),
    ],
)
def test_a_scalar_becomes_pythons_own(given, expected):
    assert plain(given) == expected
    assert type(plain(given)) is type(expected)


def test_stability(simulation, tmp_path):
    found = simulation.stability(tmp_path, count=np.int64(2), azimuthal=np.int8(0), **FLAGS)
    expected = simulation.stability(False, count=2, azimuthal=0, quiet=True)
    np.testing.assert_allclose(found.eigenvalues, expected.eigenvalues, atol=1e-9)
    assert stored(tmp_path, "job.json", "count") == "[2]"
    with pytest.raises(InputError, match=r"--count must be from 1 to 50, got 2\.5"):
        simulation.stability(False, count=np.float32(2.5))


def test_run_and_collect(simulation, tmp_path):
    summary = simulation.run(tmp_path, lyapunov=np.int64(1), error_bar=np.False_, **FLAGS)
    assert summary.status == "done"
    assert simulation.steady(np.False_, **FLAGS).folder is None
    assert collect(tmp_path, out=np.False_).folder is None


def test_continuation(simulation, tmp_path):
    options = {"switch": np.False_, "orbits": np.False_, "azimuthal": np.int64(0)}
    simulation.continuation("physics.peclet", np.float32(6.25), tmp_path, **options, **FLAGS)
    assert stored(tmp_path, "job.json", "to", "switch") == "[6.25, false]"


def test_sweep(simulation, tmp_path):
    options = {"chain": np.True_, "steady": np.False_, "ranks_per_case": np.int64(1)}
    summary = simulation.sweep({"physics.peclet": np.arange(5, 7)}, tmp_path, **options, **FLAGS)
    assert [row["peclet"] for row in summary.cases] == [5, 6]
    assert stored(tmp_path, "sweep.json", "chain") == "[true]"


def test_stepper(simulation):
    with simulation.stepper(quiet=np.True_) as particle:
        particle.set("physics.force", np.float32(0.5))
        time = particle.advance(np.int64(1)).time
    assert json.dumps(time) == "1.0"


def test_reproduce(tmp_path, monkeypatch):
    monkeypatch.setattr("phoretic_fem.paper.scheduler.RunScheduler.work", lambda _: {})
    with pytest.raises(Interrupted):
        reproduce(out=tmp_path, quick=np.True_, **FLAGS)
    assert stored(tmp_path, "reproduce.json", "quick") == "[true]"
