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
