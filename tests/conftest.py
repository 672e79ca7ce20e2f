import gc
import itertools

import pytest
from hypothesis import settings

from phoretic_fem import Case, Result, Simulation
from support import QUICK

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _frozen_imports():
    """Each run ends with a garbage collection, which need not go through the libraries again."""
    gc.freeze()


@pytest.fixture
def run(tmp_path):
    """Run a case, by default on the quick mesh, and read it back."""
    numbers = itertools.count()

    def run(settings=None, mesh=QUICK, out=None, terms=(), **options):
        out = out or tmp_path / f"run{next(numbers)}"
        case = Case.load(None, {"output.picture": False} | mesh | (settings or {}))
        Simulation(case, terms=terms).run(out, quiet=True, **options)
        return Result(out)

    return run
