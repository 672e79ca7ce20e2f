"""The Stokes problem against closed forms."""

import numpy as np
import pytest

from phoretic_fem.flow.balance import balanced_speed
from phoretic_fem.flow.balanced import BalancedFlow, SolvedResponses, SummedResponses
from phoretic_fem.flow.tabulated import TabulatedResponses
from support import problem

PAPERS_MESH = {"mesh": None, "solver.path": "plain"}


def polar(domain):
    r = np.hypot(*domain.nodes.T)
    return r, domain.nodes[:, 0] / r, domain.nodes[:, 1] / r


def solved(p, c):
    """Return the balanced speed that c drives, and that flow from the factorisation."""
    speed = BalancedFlow(p.model, SolvedResponses(p.stokes)).speed(c)
    return speed, p.stokes.solve(p.stokes.amplitudes.of_flow(p.stokes.slip(c), speed))


def drag(p):
    """Return that of the towed particle, over Stokes's."""
    towed = p.stokes.amplitudes.of_flow(np.zeros(p.surface.size), speed=1)
    return -p.stokes.solve(towed).force / (6 * np.pi)


def squirmer_errors(settings):
    """For the slip sin θ + 2 sin θ cos θ: the errors in U, and near the particle in ψ and Ω."""
    with problem(settings) as p:
        r, cos, sin = polar(p.domain)
        speed, flow = solved(p, -cos - cos**2)
        psi = sin**2 * ((1 / r - r**2) / 3 + cos * (r**-2 - 1))
        Omega = 6 * sin**2 * cos * -(r**-2)
        near = r < 5
        return (
            abs(speed - 2 / 3),
            abs(flow.psi - psi)[near].max(),
            abs(flow.Omega - Omega)[near].max(),
        )


@pytest.mark.parametrize(
    ("far_field", "expected", "tolerance"), [("stokeslet", 1, 1e-9), ("paper", 0.9955, 5e-5)]
)
def test_the_drag_of_a_towed_sphere(far_field, expected, tolerance):
    with problem(PAPERS_MESH | {"flow.far_field": far_field}) as p:
        assert drag(p) == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("radius", [2, 5, 1000])
def test_an_imposed_slip_gives_the_unbounded_squirmer(radius):
    speed, psi, Omega = squirmer_errors(PAPERS_MESH | {"mesh.outer_radius": radius})
    assert speed < 1e-8
    assert psi < 1e-7
    assert Omega < 1e-6


@pytest.mark.parametrize("n", [3, 6, 12])
def test_no_mode_of_the_slip_is_reflected(n):
    """c = Pₙ(cos θ) drives ψ = sin²θ Pₙ′ (r²⁻ⁿ − r⁻ⁿ)/2."""
    with problem(PAPERS_MESH | {"mesh.outer_radius": 1.5, "mesh.radial_cells": 6}) as p:
        r, cos, sin = polar(p.domain)
        mode = np.polynomial.Legendre.basis(n)
        psi = sin**2 * mode.deriv()(cos) * (r ** (2 - n) - r**-n) / 2
        np.testing.assert_allclose(solved(p, mode(cos))[1].psi, psi, atol=1e-7)


@pytest.mark.parametrize(("peclet", "speed"), [(10, 0.0861881), (20, 0.0724605)])
def test_a_swimmer_in_a_small_domain_has_the_unbounded_flow(steady, peclet, speed):
    found = steady({"physics.peclet": peclet, "mesh.outer_radius": 10, "mesh.degree": 5})
    assert found.summary.speed == pytest.approx(speed, abs=5e-7)


def test_the_flow_converges_exponentially_in_the_degree():
    mesh = {"outer_radius": 1000, "radial_cells": 7, "first_cell": 1, "angular_cells": 8}
    errors = [squirmer_errors({"mesh": mesh | {"degree": degree}})[1] for degree in (2, 4, 8)]
    assert (np.divide(errors[:-1], errors[1:]) > [12, 144]).all(), errors
    assert errors[-1] < 1e-6


@pytest.mark.parametrize(
    "case", [{"mesh": None}, {"tube.radius": 3, "tube.flow": 0.2, "particle.kind": "drop"}]
)
def test_the_tabulated_and_the_summed_responses_give_the_solved_flow(case):
    with problem(case | {"physics.mobility": -1.5, "physics.force": 0.3}) as p:
        c = np.random.default_rng(0).uniform(size=len(p.domain.nodes))
        speed, flow = solved(p, c)
        for responses in TabulatedResponses(p.model, p.stokes), SummedResponses(p.stokes):
            found = BalancedFlow(p.model, responses).motion(c)
            assert found.speed == pytest.approx(speed, abs=1e-9)
            np.testing.assert_allclose(found.psi, flow.psi, rtol=1e-9, atol=1e-8)


@pytest.mark.parametrize("degree", [2, 5])
def test_the_responses_take_the_place_of_the_factorisation(degree):
    with problem({"mesh.degree": degree, "physics.force": 0.3}) as p:
        c = np.random.default_rng(0).uniform(size=len(p.domain.nodes))
        speed, flow = solved(p, c)
        p.prepare(marching=True)
        summed_speed, summed = solved(p, c)
        pairs = [(summed_speed, speed), (summed.psi, flow.psi), (summed.Omega, flow.Omega)]
        for found, expected in pairs:
            assert np.abs(found - expected).max() < 1e-10 * np.abs(expected).max()
        nodes, psi = np.arange(len(c))[::-7], p.stokes.unit_flows.psi
        np.testing.assert_allclose(psi[nodes], psi.whole()[nodes], rtol=1e-12)


def test_the_secant_lands_in_one_update_on_stokes_drag():
    trials = []
    speed = balanced_speed(lambda speed: trials.append(speed) or 3 - 6 * np.pi * speed, force=0.5)
    assert speed == pytest.approx(0.5 + 3 / (6 * np.pi), abs=1e-14)
    assert len(trials) == 3
    assert trials[-1] == speed


def test_the_secant_iterates_on_a_nonlinear_drag():
    speed = balanced_speed(lambda speed: -6 * np.pi * (speed + speed**3), force=0.625)
    assert speed == pytest.approx(0.5, abs=1e-8)


def test_mumps_gets_more_room_when_it_runs_out():
    with problem({"solver.petsc.mat_mumps_icntl_14": -60}) as p:
        assert drag(p) == pytest.approx(1, abs=1e-5)
