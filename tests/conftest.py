import gc
import itertools

import pytest
from hypothesis import settings

from phoretic_fem import Case, Result, Simulation, signals
from support import QUICK

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _frozen_imports():
    """Each run ends with a garbage collection, which need not go through the libraries again."""
    gc.freeze()


@pytest.fixture(autouse=True)
def _no_ctrl_c_is_remembered(monkeypatch):
    monkeypatch.setattr(signals, "_heard", signals._Heard())


def simulation_of(settings, mesh, terms, slip):
    case = Case.load(None, {"output.picture": False} | mesh | (settings or {}))
    return Simulation(case, terms=terms, slip=slip)


@pytest.fixture
def folders(tmp_path):
    return (tmp_path / f"run{number}" for number in itertools.count())


@pytest.fixture
def run(folders):
    """Run a case, by default on the quick mesh, and read it back."""

    def run(settings=None, mesh=QUICK, out=None, terms=(), slip=None, **options):
        out = out or next(folders)
        simulation_of(settings, mesh, terms, slip).run(out, quiet=True, **options)
        return Result(out)

    return run


@pytest.fixture
def steady(folders):
    """The same for a steady state, and with `count` for its stability."""

    def steady(settings=None, mesh=QUICK, terms=(), slip=None, **options):
        simulation = simulation_of(settings, mesh, terms, slip)
        options = {"azimuthal": 0} | options if "count" in options else options
        solve = simulation.stability if "count" in options else simulation.steady
        return Result(solve(next(folders), quiet=True, **options).folder)

    return steady


@pytest.fixture
def follow(folders):
    """The same for a branch."""

    def follow(settings, key, to, mesh=QUICK, terms=(), **options):
        simulation = simulation_of(settings, mesh, terms, None)
        return Result(simulation.continuation(key, to, next(folders), quiet=True, **options).folder)

    return follow


@pytest.fixture
def no_files(tmp_path_factory, monkeypatch):
    """The test must leave its working directory empty."""
    monkeypatch.chdir(folder := tmp_path_factory.mktemp("empty"))
    yield
    assert list(folder.iterdir()) == []
