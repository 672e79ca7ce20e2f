"""The iteration between flow and solute within a step."""

import pytest

from phoretic_fem import Case, Simulation
from phoretic_fem.systems import coupling
from support import QUICK


def test_what_long_steps_hand_on_spares_iterations_and_leaves_the_result(monkeypatch):
    case = Case.load(None, QUICK | {"physics.peclet": 20, "time.step": 8, "time.end": 1000})
    helped = Simulation(case).run(out=False, quiet=True)
    monkeypatch.setattr(coupling, "_CARRIED_IF_LONG", 0)
    alone = Simulation(case).run(out=False, quiet=True)
    assert helped.speed == pytest.approx(alone.speed, abs=1e-8)
    assert helped.iterations < 0.7 * alone.iterations


def test_what_steps_in_3d_hand_on_spares_iterations_and_holds_the_tolerance(monkeypatch):
    def run(tolerance):
        start = {"initial.dipole": [0.06, 0, 0.08], "initial.quadrupole": 0.1}
        march = {"time.step": 0.5, "time.end": 100, "solver.tolerance": tolerance}
        case = QUICK | start | march | {"physics.peclet": 20, "mesh.azimuthal_modes": 5}
        return Simulation(Case.load(None, case)).run(out=False, quiet=True)

    helped = run(1e-6)
    monkeypatch.setattr(coupling, "_CARRIED_IF_COSTLY", 0)
    assert helped.iterations < 0.8 * run(1e-6).iterations
    assert helped.velocity == pytest.approx(run(1e-11).velocity, abs=1e-6)
