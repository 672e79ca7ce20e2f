"""Pressure and profiles along the surface, against closed forms."""

import numpy as np
import pytest

from phoretic_fem import InputError, Result
from support import ROOT

TOWED = {"physics.peclet": 0, "physics.mobility": 0, "physics.force": 0.5, "mesh.degree": 8}
THETA = np.linspace(0, np.pi, 13)


def on_sphere(result, name, r):
    return result.evaluate(name, r * np.cos(THETA), r * np.sin(THETA))


@pytest.mark.parametrize("radius", [4, 100])
def test_the_pressure_is_stokess(steady, radius):
    result = steady(TOWED | {"mesh.outer_radius": radius})
    assert result.surface("pressure", THETA) == pytest.approx(0.75 * np.cos(THETA), abs=2e-7)
    assert on_sphere(result, "pressure", 3.3) == pytest.approx(
        0.75 * np.cos(THETA) / 3.3**2, abs=2e-7
    )
    assert np.isnan(on_sphere(result, "pressure", 0.5)).all()


def test_a_towed_drop_is_hadamards(steady):
    eta = 2
    drop = {"particle.kind": "drop", "particle.viscosity_ratio": eta, "mesh.angular_cells": 12}
    result = steady(TOWED | drop)
    equator = 0.5 * 3 / (2 + 3 * eta) / 2
    assert result.surface("slip", THETA) == pytest.approx(equator * np.sin(THETA), abs=1e-6)
    assert result.surface("pressure", THETA) == pytest.approx(0.75 * np.cos(THETA), abs=1e-6)
    inner = -10 * eta * equator * 0.6 * np.cos(THETA)
    assert on_sphere(result, "pressure", 0.6) == pytest.approx(inner, abs=1e-5)


def test_a_patterns_concentration_slip_and_stresslet(steady):
    """A = P₁ + P₂ gives c = P₁/2r² + P₂/3r³, but for the outer sphere's share."""
    pattern = {"physics.activity": "z + (3*z^2 - 1)/2", "mesh.outer_radius": 1000, "mesh.degree": 8}
    result = steady(pattern | {"physics.peclet": 0, "mesh.radial_cells": 14})
    cos, sin = np.cos(THETA), np.sin(THETA)
    legendre = (3 * cos**2 - 1) / 2
    assert result.surface("concentration", THETA) == pytest.approx(cos / 2 + legendre / 3, abs=1e-6)
    assert result.surface("slip", THETA) == pytest.approx(-sin / 2 - sin * cos, abs=2e-6)
    assert on_sphere(result, "pressure", 2) == pytest.approx(2 * legendre / 8, abs=1e-6)


def test_theta_is_the_polar_angle_on_any_shape(steady):
    result = steady(
        TOWED | {"particle.aspect_ratio": 2, "physics.mobility": 1, "physics.activity": "nz"}
    )
    r = 1 / np.hypot(np.cos(THETA) / 2 ** (2 / 3), np.sin(THETA) * 2 ** (1 / 3))
    # A spheroid with this flux has c = z L/(1 − L), with L its depolarisation factor.
    expected = r * np.cos(THETA) * 0.1735640 / (1 - 0.1735640)
    assert result.surface("concentration", THETA) == pytest.approx(expected, abs=5e-6)
    assert result.surface("slip", THETA.reshape(1, -1)).shape == (1, 13)


def test_a_released_folder_has_a_pressure_too():
    result = Result(ROOT / "tests/data/released/stability")
    assert on_sphere(result, "pressure", 2) == pytest.approx(0 * THETA, abs=1e-6)
    for name, theta, message in ("slipp", 1, "Known: .*slip"), ("slip", 90, "radians"):
        with pytest.raises(InputError, match=message):
            result.surface(name, theta)


def test_a_users_text_stays_text_in_a_notebook(run, tmp_path):
    shown = run({"time.end": 1}, out=tmp_path / "<b>&")._repr_html_()
    assert "&lt;b&gt;&amp;" in shown
    assert "<b>" not in shown
