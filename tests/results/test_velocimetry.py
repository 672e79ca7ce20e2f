"""What PIV would give: the squirmer modes, the dissipation, and fields on a Cartesian grid."""

import json
import math

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Simulation
from support import DROP, FAIR, QUICK

FINE = QUICK | {"mesh.degree": 6}
STILL = {"physics.peclet": 0, "initial.dipole": 0}
PULLED = STILL | {"physics.mobility": 0, "physics.force": 0.5}
UNITS = {"units.radius": 2e-5, "units.diffusivity": 1e-10, "units.viscosity": 1e-3}


def test_the_swimmer_has_the_reference_modes_and_dissipation(steady):
    summary = steady({"physics.sink": 0.04}, {"output.picture": False}).summary
    assert summary.squirmer_modes[:2] == pytest.approx([0.118395, -0.139197], abs=2e-6)
    assert summary.squirmer_parameter == pytest.approx(-1.17570, abs=2e-5)
    assert summary.dissipation == pytest.approx(0.45079, abs=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        DROP | {"particle.viscosity_ratio": 2},
        {"particle.aspect_ratio": 2},
        DROP | {"walls.gap": 1},
        DROP | {"physics.force": [0.3, 0, 0.4], "mesh.azimuthal_modes": 1},
    ],
)
def test_a_passive_particle_dissipates_the_work_of_its_force(run, settings):
    summary = run(PULLED | settings | {"time.end": 1e-9}, FINE).summary
    speed = summary.absolute_speed or summary.speed
    assert summary.dissipation == pytest.approx(6 * math.pi * 0.5 * speed, rel=2e-5)
    assert (json.loads(summary.to_json())["squirmer_modes"] is None) == (
        "particle.aspect_ratio" in settings
    )


def test_an_inert_spheroid_in_a_gradient_dissipates_as_its_potential_flow_does(steady):
    """That is 2 ∮ κ u² over the surface, with the curvature κ of its outline."""
    case = STILL | {"physics.activity": 0, "physics.gradient": 1, "particle.aspect_ratio": 2}
    a, b = 2 ** (2 / 3), 2 ** (-1 / 3)
    e = math.sqrt(1 - (b / a) ** 2)
    peak = 1 / (1 - (1 - e**2) / e**3 * (math.atanh(e) - e))
    angle = np.linspace(0, np.pi, 2001)
    stretch = np.hypot(a * np.sin(angle), b * np.cos(angle))
    slip = peak * a * np.sin(angle) / stretch
    integrand = 2 * a * b / stretch**3 * slip**2 * 2 * np.pi * b * np.sin(angle) * stretch
    assert steady(case, FINE).summary.dissipation == pytest.approx(
        np.trapezoid(integrand, angle), 1e-4
    )


@pytest.fixture(scope="module")
def slanting():
    """A squirmer along −(0.6, 0, 0.8), whose c has the modes 1/2 and 1/3 about that axis."""
    mu = "(0.6*x + 0.8*z)"
    case = (
        FINE | STILL | {"physics.activity": f"{mu} + (3*{mu}^2 - 1)/2", "mesh.azimuthal_modes": 2}
    )
    return Simulation(Case.load(None, case)).steady(out=False, quiet=True)


def test_in_three_dimensions_the_modes_are_about_the_motion(slanting):
    assert slanting.squirmer_modes == pytest.approx([0.5, -1, 0, 0, 0, 0, 0, 0], abs=1e-5)
    assert slanting.dissipation == pytest.approx(2 * math.pi * (2 / 3 + 4 / 3), rel=1e-4)


def stokes_flow(points, velocity):
    """The flow in the laboratory around a unit sphere that is pulled at this velocity."""
    r = np.linalg.norm(points, axis=-1, keepdims=True)
    along = points * (points @ velocity)[..., None] / r**2
    return 0.75 * (velocity + along) / r + 0.25 * (velocity - 3 * along) / r**3


@pytest.mark.parametrize(("force", "modes"), [([0, 0, 0.5], 0), ([0.3, -0.2, 0.1], 1)])
def test_a_grid_has_stokess_flow_on_both_sides_and_in_si(steady, force, modes):
    case = PULLED | UNITS | {"physics.peclet": 1, "physics.force": force}
    result = steady(
        case | {"mesh.azimuthal_modes": modes, "mesh.outer_radius": 300},
        FAIR | {"mesh.radial_cells": 10},
    )
    x, z = np.meshgrid(np.linspace(-3, 3, 6), [-2, 1.5])
    expected = stokes_flow(np.stack([x, 0.4 + 0 * x, z], axis=-1), np.array(force))
    assert result.sample("velocity", x, 0.4, z, "laboratory") == pytest.approx(expected, abs=2e-5)
    assert result.sample("velocity", x, 0.4, z) == pytest.approx(expected - force, abs=2e-5)
    in_si = result.sample("velocity_y", 2e-5 * x, 0.8e-5, 2e-5 * z, frame="laboratory", si=True)
    assert in_si / 5e-6 == pytest.approx(expected[..., 1], abs=2e-5)
    assert np.isnan(result.sample("concentration", 0, 0, 0))
    with pytest.raises(InputError, match=r"without units\.activity"):
        result.sample("concentration", 1, 0, 0, si=True)


def test_the_laboratory_sees_still_fluid_and_a_fixed_gradient_while_the_body_turns(run):
    case = STILL | {"physics.activity": 0, "physics.mobility": "1 + z/2", "time.end": 10}
    result = run(case | {"physics.gradient": [0.3, 0, 0], "mesh.azimuthal_modes": 2}, FINE)
    assert result.summary.axis[2] < 0.7
    level = 0.3 * result.summary.displacement[0]
    far = result.sample("c", [-60, 0], [0, 60], 0, "laboratory")
    assert far == pytest.approx([level - 18, level], abs=1e-4)
    assert result.sample("velocity", 0, 0, 60, "laboratory") == pytest.approx([0, 0, 0], abs=2e-4)


def test_tables_have_the_modes_if_they_are_asked_for():
    case = Case.load(None, QUICK | STILL | {"physics.activity": "z", "output.squirmer": True})
    branch = (
        Simulation(case).continuation("physics.mobility", 2, out=False, quiet=True).result.branch
    )
    assert branch["B1"] == pytest.approx(-branch["mobility"] / 2, abs=1e-4)
    sweep = Simulation(case).sweep({"physics.mobility": [2]}, False, steady=True, quiet=True)
    assert sweep.cases[0]["dissipation"] == pytest.approx(16 * math.pi / 3, rel=1e-3)
