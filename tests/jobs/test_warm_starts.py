"""A steady job that starts from a root of this process uses its Jacobian, or does without."""

import json

import pytest

from phoretic_fem import Case, Simulation
from phoretic_fem.systems import kept_jacobians
from phoretic_fem.systems.equations import ParticleEquations
from support import FAIR, execute, python

SWIMMER = FAIR | {"physics.peclet": 10}


def steady(settings, start=None, out=False):
    return Simulation(Case.load(None, SWIMMER | settings), start=start).steady(out, quiet=True)


@pytest.fixture
def jacobians(monkeypatch):
    """The sizes of the states at which a Jacobian is assembled."""
    sizes = []
    linearise = ParticleEquations.linearise

    def counted(equations, owned):
        sizes.append(len(owned))
        linearise(equations, owned)

    monkeypatch.setattr(ParticleEquations, "linearise", counted)
    return sizes


def assembles(jacobians, summary):
    """Tell whether a job assembled on its own mesh. It may check its speed on another."""
    return summary.dofs in jacobians


@pytest.mark.parametrize("has_folder", [False, True])
def test_a_chain_of_nearby_roots_needs_no_new_jacobian(jacobians, tmp_path, has_folder):
    last = steady({}, out=has_folder and tmp_path)
    for changes in {"physics.peclet": 10.5}, {"physics.peclet": 10.5, "physics.force": 0.002}:
        cold = steady(changes)
        jacobians.clear()
        last = steady(changes, start=last)
        assert not assembles(jacobians, last)
        assert last.speed == pytest.approx(cold.speed, abs=1e-9)


@pytest.mark.parametrize(
    ("first", "then"),
    [
        ({}, {"physics.peclet": 20}),
        ({}, {}),
        (
            {"physics.sink": 1e4, "physics.force": 0.01},
            {"physics.force": 0.01, "physics.peclet": 1},
        ),
    ],
)
def test_a_jacobian_that_does_not_suit_changes_no_root(first, then, monkeypatch):
    start = steady(first)
    warm = steady(then, start)
    monkeypatch.setattr(kept_jacobians, "_kept", [])
    assert warm.speed == pytest.approx(steady(then, start).speed, abs=1e-9)


def test_a_conserved_total_is_kept_by_a_jacobian_of_its_own(jacobians):
    surfactant = {"species.g": {"lives": "surface", "initial": 1, "mobility": 0.1}}
    start = steady(surfactant)
    jacobians.clear()
    warm = steady(surfactant | {"physics.peclet": 10.5}, start)
    assert jacobians
    assert warm.species["g"]["total"] == pytest.approx(start.species["g"]["total"], rel=1e-8)


def test_the_kept_jacobians_stay_within_their_memory(monkeypatch):
    monkeypatch.setattr(kept_jacobians, "_kept", [])
    steady({})
    room = 3 * max(one.size_in_bytes for one in kept_jacobians._kept)
    monkeypatch.setattr(kept_jacobians, "_MOST_BYTES", room)
    for peclet in range(6, 12):
        steady({"physics.peclet": peclet})
    assert 0 < sum(one.size_in_bytes for one in kept_jacobians._kept) <= room


SCRIPT = """
import json, sys
from mpi4py import MPI
from phoretic_fem import Case, Simulation

case = Case.load(None, json.loads(sys.argv[1]))
nearby = case.replace({"physics.peclet": 10.5})
shared = Simulation(case).steady(False, quiet=True)
found = [Simulation(nearby, start=shared).steady(False, quiet=True)]
# Neither a part of that Jacobian serves one rank, nor does one rank's serve both.
alone = Simulation(nearby, comm=MPI.COMM_SELF, start=shared).steady(False, quiet=True)
found += [alone, Simulation(case, start=alone).steady(False, quiet=True)]
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([summary.speed for summary in found]))
"""


def test_warm_starts_pass_between_one_rank_and_two():
    output = execute(python("-c", SCRIPT, json.dumps(SWIMMER), ranks=2)).stdout
    nearby = steady({"physics.peclet": 10.5}).speed
    expected = [nearby, nearby, steady({}).speed]
    assert json.loads(output.splitlines()[-1]) == pytest.approx(expected, abs=1e-8)
