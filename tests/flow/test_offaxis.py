"""The Stokes flow of each azimuthal mode, against closed forms."""

import numpy as np
import pytest
from scipy.integrate import quad

from phoretic_fem.flow.offaxis.balanced import ModeFlows
from support import DROP, problem

SMALL = {"mesh.degree": 6, "mesh.outer_radius": 2, "mesh.radial_cells": 4}


def driven(p, m, along, around, force=0.0):
    """By a slip whose amplitudes are these functions of cos θ and sin θ."""
    flows = ModeFlows(p.model)
    moments = [flows.terms.mass @ part(*p.surface.points.T) for part in (along, around)]
    return flows.factorise(m, p.solvers)(np.append(moments, force)[:, None])


@pytest.mark.parametrize("aspect", [1, 2, 0.5])
@pytest.mark.parametrize("radius", [3, 100])
def test_the_resistances_of_a_spheroid(aspect, radius):
    """Oberbeck's and Jeffery's, for the semi-axes a along z and b across."""
    a, b = aspect ** (2 / 3), aspect ** (-1 / 3)

    def integral(weight):
        return quad(lambda s: weight(s) / np.sqrt(a**2 + s) / (b**2 + s), 0, np.inf)[0]

    along, across = (x**2 * integral(lambda s, x=x: 1 / (x**2 + s)) for x in (a, b))
    exact = np.diag([1 / (integral(lambda s: 1) + across), (a**2 + b**2) / 3 / (along + across)])
    mesh = {"mesh.degree": 6, "mesh.angular_cells": 16, "mesh.first_cell": 0.15}
    with problem(mesh | {"particle.aspect_ratio": aspect, "mesh.outer_radius": radius}) as p:
        found = ModeFlows(p.model).factorise(1, p.solvers).resistance()
    np.testing.assert_allclose(found, 16 * np.pi * exact, rtol=2e-6, atol=1e-8)


def squirmer_error(settings, m):
    """The slip ∇ₛY of Y = sinᵐθ cos mφ drives u_r = m (m + 1)(r⁻ᵐ − r⁻ᵐ⁻²) Y/2."""
    with problem(settings) as p:
        motion = driven(p, m, lambda c, s: m * s ** (m - 1) * c, lambda c, s: -m * s ** (m - 1))
        (z, rho), r = p.domain.nodes.T, np.hypot(*p.domain.nodes.T)
    u_z, u_rho, _ = motion.flows["fluid"][..., 0]
    exact = m * (m + 1) * (r**-m - r ** (-m - 2)) * (rho / r) ** m / 2
    return abs((z * u_z + rho * u_rho) / r - exact).max()


@pytest.mark.parametrize("m", [2, 3, 6])
def test_no_mode_is_reflected(m):
    assert squirmer_error(SMALL | {"mesh.angular_cells": 12}, m) < 2e-6 * m**2


def test_the_flow_converges_exponentially_in_the_degree():
    errors = [squirmer_error(SMALL | {"mesh.degree": degree}, 2) for degree in (2, 4, 6)]
    assert (np.divide(errors[:-1], errors[1:]) > 30).all(), errors


def test_a_sphere_moves_and_spins_against_its_mean_slip():
    """The slip is ∇ₛx, and three times the surface's turning e_y × r."""
    with problem(SMALL) as p:
        motion = driven(p, 1, lambda c, s: c + 3, lambda c, s: -1 - 3 * c, force=0.25)
    assert [*motion.speed, *motion.spin] == pytest.approx([0.25 - 2 / 3, -3], abs=1e-7)


@pytest.mark.parametrize("ratios", [(0, 0), (1, 0), (5, 2)])
def test_a_drop_moves_sideways_as_it_does_along_its_axis(ratios):
    keys = dict(zip(("particle.viscosity_ratio", "particle.slip_ratio"), ratios, strict=True))
    with problem(SMALL | DROP | keys) as p:
        motion = driven(p, 1, lambda c, s: c, lambda c, s: -1 + 0 * c, 0.25)
    pulled = 0.25 * (1 + 1 / (2 + 3 * ratios[0]))
    assert [*motion.speed, *motion.spin] == pytest.approx([pulled - 2 / 3, 0], abs=1e-6)


@pytest.mark.parametrize(("kind", "speed"), [("rigid", 0.723212), ("drop", 0.920270)])
def test_a_particle_is_pulled_along_a_floor(kind, speed):
    with problem({"walls.gap": 1, "mesh.degree": 5, "particle.kind": kind}) as p:
        motion = driven(p, 1, lambda c, s: 0 * c, lambda c, s: 0 * c, force=1.0)
    assert motion.speed[0] == pytest.approx(speed, rel=1e-5)
    if kind == "rigid":
        assert motion.spin[0] == pytest.approx(0.003488, abs=2e-6)


def test_a_squirmer_beside_a_mirror_is_slowed_by_the_source_dipole_of_its_image():
    with problem({"walls.gap": 3, "walls.kind": "mirror", "mesh.degree": 5}) as p:
        motion = driven(p, 1, lambda c, s: c, lambda c, s: -1 + 0 * c)
    assert motion.speed[0] == pytest.approx(-2 / 3 * (1 - 1 / (16 * 4**3)), abs=1e-5)
