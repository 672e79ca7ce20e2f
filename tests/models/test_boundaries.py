"""A boundary plugs in as the guide for contributors says, and every solver then has it."""

import re

import pytest

from phoretic_fem import InputError
from phoretic_fem.models.boundaries import surroundings
from support import QUICK, ROOT

RADIUS = 4
MESH = QUICK | {"mesh.outer_radius": RADIUS, "mesh.degree": 6, "mesh.radial_cells": 5}


@pytest.fixture(autouse=True)
def _container(monkeypatch):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "CONTRIBUTING.md").read_text(), re.DOTALL)
    names = {}
    exec(code, names)
    monkeypatch.setattr(surroundings, "boundary_kinds", lambda case: [names["Container"]])


def mobility(viscosity_ratio=None):
    """Haberman and Sayre's, of a solid sphere or a drop at the centre of a solid sphere."""
    x = 1 / RADIUS
    if viscosity_ratio is None:
        return (1 - 9 / 4 * x + 5 / 2 * x**3 - 9 / 4 * x**5 + x**6) / (1 - x**5)
    s = 1 / viscosity_ratio
    wall = 1 - 9 / 4 * (1 + 2 / 3 * s) / (1 + s) * x + 5 / 2 / (1 + s) * x**3
    wall += -9 / 4 * (1 - 2 / 3 * s) / (1 + s) * x**5 + (1 - s) / (1 + s) * x**6
    return (1 + s) / (1 + 2 / 3 * s) * wall / (1 - (1 - s) / (1 + 2 / 3 * s) * x**5)


@pytest.mark.parametrize("path", ["tuned", "plain"])
def test_a_towed_sphere_feels_the_container(run, path):
    towed = {"physics.mobility": 0, "physics.force": 1, "time.end": 1, "solver.path": path}
    assert run(towed, MESH).summary.speed == pytest.approx(mobility(), abs=1e-7)


def test_a_towed_drop_feels_the_container(steady):
    towed = {"physics.mobility": 0, "physics.force": 1}
    found = steady(towed | {"particle.kind": "drop", "particle.viscosity_ratio": 2}, MESH)
    assert found.summary.speed == pytest.approx(mobility(2), abs=1e-7)


def test_at_rest_a_mode_off_the_axis_has_the_rate_of_its_degree_on_the_axis(steady):
    """The container is round, so the degree 2 decays at one rate for m = 0 and m = 2."""
    resting = {"physics.peclet": 10, "initial.dipole": 0}
    found = steady(resting, MESH, count=6, azimuthal=2).summary
    (checked,) = found.azimuthal
    rate = checked["eigenvalues"][0][0]
    assert checked["m"] == 2
    assert min(abs(value - rate) for value, _ in found.eigenvalues) < 1e-6
    assert "the container would not follow" in found.message


def test_a_boundary_that_confines_refuses_a_run_in_three_dimensions(run):
    with pytest.raises(InputError, match="no run in 3D, since the container would not follow"):
        run({"mesh.azimuthal_modes": 2}, MESH)
