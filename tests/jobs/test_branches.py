"""Branches of orbits and closed branches, through the job, on meshes that are small.

A species on the surface that is uniform obeys an ordinary differential equation. So a particle can
carry a system whose bifurcations are known.
"""

import math

import numpy as np
import pytest

from phoretic_fem import Case, Simulation
from phoretic_fem.dynamics import continuation
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.orbit import Shooting

# At this Pe the solute forgets within a period, so an orbit has few multipliers to find.
PECLET = 0.1
PASSIVE = {
    "physics.peclet": PECLET,
    "physics.mobility": 0,
    "mesh.degree": 2,
    "mesh.outer_radius": 3,
    "mesh.radial_cells": 2,
    "mesh.angular_cells": 2,
    "mesh.first_cell": 0.8,
    "output.picture": False,
}
# With ż = sin t − k z, the speed has the amplitude 1/√(1 + k²). This mesh has the drag to 3e-4.
SHAKEN_SPRING = PASSIVE | {
    "physics.force": "sin(t) - k*position",
    "parameters.k": 1,
    "mesh.degree": 4,
    "time.step": 0.25,
}


def simulation(settings):
    return Simulation(Case.load(None, settings))


def uniform_species(**laws):
    """Return the keys of surface species, each from its rate of change and its initial value."""
    return {
        f"species.{name}": {
            "lives": "surface",
            "diffusivity": 10,
            "reaction": f"{PECLET}*({rate})",
            "initial": initial,
        }
        for name, (rate, initial) in laws.items()
    }


def test_a_branch_of_a_shaken_springs_orbits_follows_its_closed_form():
    found = simulation(SHAKEN_SPRING).continuation(
        "parameters.k", 1.1, False, orbits=True, quiet=True
    )
    rows = found.result.branch
    stiffness = rows[rows.dtype.names[0]]
    assert (stiffness[0], stiffness[-1], found.events) == (1, 1.1, [])
    assert len(rows) > 3
    assert rows["stable"].all()
    assert rows["period"] == pytest.approx(2 * math.pi)
    assert rows["amplitude"] == pytest.approx(1 / np.hypot(1, stiffness), rel=3e-4)


def test_a_branch_that_closes_on_itself_ends_there():
    """The circle (g − 2)² + p² = 1 crosses the line g = 2 at p = ±1."""
    circle = uniform_species(g=("(g - 2)*(1 - p^2 - (g - 2)^2)", 2)) | {"parameters.p": -2}
    found = simulation(PASSIVE | circle).continuation(
        "parameters.p", 2, False, switch=True, quiet=True
    )
    assert "closes on itself" in found.message
    assert [event["kind"] for event in found.events] == ["branch_point"] * 2
    assert [event["value"] for event in found.events] == pytest.approx([-1, 1], abs=1e-4)
    assert found.value == pytest.approx(-1, abs=1e-4)


def test_the_switch_takes_the_doubled_orbit(monkeypatch):
    """In a frame that turns half as fast as the drive, (u, v) has the rates −1 + p and −1 − p.

    So the period doubles at p = 1, and beyond that u² + v² = p − 1.
    """
    monkeypatch.setattr(continuation, "_LONGEST_STEP", 0.5)  # for fewer orbits
    u = "(f - 2*p)"
    v = "(g - 2)"
    damping = f"(1 + {u}^2 + {v}^2)"
    twisted = uniform_species(
        f=(f"-{damping}*{u} - {v}/2 + p*(cos(t)*{u} + sin(t)*{v})", 1.8),
        g=(f"-{damping}*{v} + {u}/2 + p*(sin(t)*{u} - cos(t)*{v})", 2),
    )
    settings = PASSIVE | twisted | {"parameters.p": 0.9, "time.step": 0.25}
    found = simulation(settings).continuation(
        "parameters.p", 1.05, False, orbits=True, switch=True, quiet=True
    )
    (doubling,) = found.events
    assert doubling["kind"] == "period_doubling"
    assert (doubling["value"], doubling["period"]) == pytest.approx((1, 2 * math.pi), rel=2e-4)
    assert (found.value, found.period) == pytest.approx((1.05, 4 * math.pi))
    assert found.result.branch["stable"][-1]
    f, g = (found.species[name]["total"] / (4 * math.pi) for name in "fg")
    assert (f - 2.1) ** 2 + (g - 2) ** 2 == pytest.approx(0.05, abs=1e-3)


def test_a_search_marches_on_where_newtons_method_fails(monkeypatch):
    converge = Shooting.converge

    def fail_once(*_):
        monkeypatch.setattr(Shooting, "converge", converge)
        raise NoRoot("Newton's method does not converge")

    monkeypatch.setattr(Shooting, "converge", fail_once)
    found = simulation(SHAKEN_SPRING).orbit(False, quiet=True)
    assert Shooting.converge is converge
    assert found.amplitude == pytest.approx(0.5**0.5, rel=3e-4)


def test_an_orbit_that_is_found_twice_round_is_cut_to_one_period(monkeypatch):
    converge = Shooting.converge

    def twice_round(self, state, period):
        monkeypatch.setattr(Shooting, "converge", converge)
        return converge(self, state, 2 * period)

    monkeypatch.setattr(Shooting, "converge", twice_round)
    found = simulation(SHAKEN_SPRING).orbit(False, quiet=True)
    assert Shooting.converge is converge
    assert found.period == pytest.approx(2 * math.pi)
