"""Spheroids, grading toward jumps, coefficients on the surface, and the inside of a drop."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem

from phoretic_fem import Case, InputError
from phoretic_fem.case.pattern import patterns
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.storing import taken_over
from support import QUICK, execute, problem, python

CAP = {"physics.activity": "where(z > 0.5, 1, 0)"}


def around(settings=None, mesh=QUICK):
    return Domain.around(Case.load(None, mesh | (settings or {})), MPI.COMM_SELF)


def surface_angles(domain):
    z, rho = domain.body.outline.vertices.T
    return np.arctan2(rho, z)


def surface_integral(domain, field):
    """Over the body of revolution, divided by 2π."""
    return fem.assemble_scalar(fem.form(field * domain.rho * domain.ds("particle")))


def oberbeck_speed(ratio):
    e = np.emath.sqrt(1 - ratio**-2)
    drag = 8 / 3 * e**3 / (2 * (1 + e**2) * np.arctanh(e) - 2 * e) * ratio ** (2 / 3)
    return 1 / drag.real


@pytest.mark.parametrize("ratio", [0.1, 0.5, 2, 10])
def test_a_spheroid_has_its_shape_and_its_first_cell(ratio):
    domain = around({"particle.aspect_ratio": ratio})
    fields = domain.gather({})
    semi_axes = ratio ** np.array([2 / 3, -1 / 3])
    outline = fields.outline()
    np.testing.assert_allclose(np.hypot(*(outline / semi_axes).T), 1, atol=1e-8)
    np.testing.assert_allclose(outline[[0, -1], 0], [semi_axes[0], -semi_axes[0]])
    np.testing.assert_allclose(np.hypot(*domain.nodes[domain.nodes_on("outer")].T), 100)
    assert (domain.outer_radius, domain.is_unit_sphere, domain.warnings) == (100, False, [])

    corners = fields.positions(fields.cell.corners).reshape(-1, 2)
    short = semi_axes.argmin()
    rings = np.unique(np.abs(corners[np.abs(corners[:, 1 - short]) < 1e-5, short]).round(7))
    assert rings[1] - rings[0] == pytest.approx(0.3, abs=1e-6)


def test_a_spheroid_must_fit_in_the_outer_sphere():
    with pytest.raises(InputError, match=r"reaches out to 4\.642.*mesh\.outer_radius = 4"):
        around({"particle.aspect_ratio": 10, "mesh.outer_radius": 4})


@pytest.mark.parametrize(
    ("ratio", "mesh"),
    [(2, QUICK), *(pytest.param(r, {}, marks=pytest.mark.slow) for r in (0.1, 0.2, 0.5, 5, 10))],
)
def test_a_towed_spheroid_has_oberbecks_drag(run, ratio, mesh):
    towed = {"physics.peclet": 0, "physics.force": 1, "physics.mobility": 0, "time.end": 1}
    summary = run(towed | {"particle.aspect_ratio": ratio}, mesh).summary
    assert summary.speed == pytest.approx(oberbeck_speed(ratio), abs=1e-5)
    assert summary.warnings == []


@pytest.mark.parametrize(
    ("settings", "jumps", "kinks"),
    [
        (CAP, [np.pi / 3], []),
        ({"physics.mobility": "sign(z)"}, [np.pi / 2], []),
        ({"physics.activity": "where(theta < 1, 1 - theta, 0)"}, [], [1]),
        ({"physics.activity": "max(z - 0.5, 0) + abs(z)"}, [], [np.pi / 3, np.pi / 2]),
        ({"physics.activity": "abs(z - 0.5)/(z - 0.5)"}, [np.pi / 3], []),
        (CAP | {"physics.mobility": "theta < 1.0472"}, [np.pi / 3], []),
        ({"physics.activity": "z > 0.3 and rho < 0.6"}, [np.arcsin(0.6)], []),
        ({"physics.activity": "nz > 0.6", "particle.aspect_ratio": 2}, [np.arctan(1 / 3)], []),
    ],
)
def test_cell_edges_lie_on_jumps_and_kinks(settings, jumps, kinks):
    domain = around(settings, mesh={"mesh.degree": 2})
    angles = surface_angles(domain)
    for place in jumps + kinks:
        vertex = np.abs(angles - place).argmin()
        assert angles[vertex] == pytest.approx(place, abs=1e-9)
        assert (np.diff(angles)[vertex - 1 : vertex + 1] < 0.04).all() == (place in jumps)
    assert len(domain.body.jumps) == len(jumps)
    assert len(domain.cell_nodes) <= 1.25 * 225
    assert domain.warnings == []


@pytest.mark.parametrize("formula", ["(1 + z)/2", "theta > 0", "tanh(30*z)", "where(z > 0, z, z)"])
def test_a_smooth_pattern_leaves_the_mesh_alone(formula):
    assert around({"physics.activity": formula}).is_mesh_of(around().gather({}))


@pytest.mark.parametrize("formula", ["z > 0", "abs(z) > 0.3", "abs(z) < 0.01"])
def test_a_mirror_symmetric_pattern_gives_mirror_symmetric_meshes(formula):
    domain = around({"physics.activity": formula, "mesh.angular_cells": 7})
    for nodes in domain.nodes, domain.inside().nodes:
        assert np.abs((nodes[:, 0] * np.exp(-np.hypot(*nodes.T))).sum()) < 1e-6


@pytest.mark.parametrize("formula", ["sin(300*theta)", "tanh(300*z)"])
def test_a_pattern_that_is_finer_than_the_mesh_is_warned_of(formula):
    (warning,) = around({"physics.mobility": formula}, mesh={}).warnings
    assert "physics.mobility varies too fast" in warning


def test_too_many_jumps_are_refused():
    with pytest.raises(InputError, match=r"physics\.mobility: 99 jumps"):
        around({"physics.mobility": "sign(sin(100*theta))"})


def test_a_surface_field_keeps_a_jump_and_gets_the_normals():
    domain = around(CAP)
    cap = domain.surface_field(patterns(Case.load(None, CAP))[0])
    assert surface_integral(domain, cap) == pytest.approx(0.5, abs=1e-9)
    # By the divergence theorem this is three times the volume.
    spheroid = around({"particle.aspect_ratio": 3})
    flux = spheroid.surface_field(lambda points, normals: (points * normals).sum(axis=-1))
    assert surface_integral(spheroid, flux) == pytest.approx(2, abs=1e-7)


@pytest.mark.parametrize(
    "settings", [{}, {"mesh.angular_cells": 2}, {"mesh.angular_cells": 3}, {"mesh": None}, CAP]
)
def test_the_inside_of_a_drop_meets_the_outside_node_for_node(settings):
    outside = around(settings)
    inside = outside.inside()
    surfaces = [domain.nodes[domain.nodes_on("particle")] for domain in (outside, inside)]
    theirs, ours = (nodes[np.argsort(-nodes[:, 0])] for nodes in surfaces)
    np.testing.assert_allclose(ours, theirs, atol=1e-8)
    assert (outside.is_quadrilateral, inside.is_quadrilateral) == (True, False)
    np.testing.assert_allclose(inside.nodes[inside.nodes_on("axis"), 1], 0, atol=1e-14)

    fields = inside.gather({})
    determinants = np.linalg.det(fields.jacobians(fields.shape_nodes))
    assert (determinants / determinants.mean(axis=1, keepdims=True) > 0.2).all()
    z, rho = np.random.default_rng(0).uniform([-0.7, 0], 0.7, (500, 2)).T
    found = inside.gather({"z": inside.nodes[:, 0]}).evaluate("z", np.column_stack([z, rho]))
    np.testing.assert_allclose(found, z, atol=1e-3)


def test_only_a_sphere_has_an_inside():
    with pytest.raises(InputError, match=r"unit sphere.*between 0\.7937\d* and 1\.587"):
        around({"particle.aspect_ratio": 2}).inside()


def test_a_field_is_carried_over_to_another_shape():
    spheroid = around({"particle.aspect_ratio": 3, "mesh.outer_radius": 20})
    sphere = around()
    z, rho = spheroid.nodes.T
    source = spheroid.gather({"level": np.hypot(z * 3 ** (-2 / 3), rho * 3 ** (1 / 3))})
    assert spheroid.is_mesh_of(source)
    assert not sphere.is_mesh_of(source)
    z, rho = sphere.nodes.T
    level = np.hypot(z * 3 ** (-2 / 3), rho * 3 ** (1 / 3))
    expected = np.where(np.hypot(z, rho) < 20, np.maximum(level, 1), 0)
    with problem() as p:
        np.testing.assert_allclose(taken_over(p.model, source, "level"), expected, rtol=2e-3)
    assert not spheroid.is_mesh_of(replace(source, points=np.vstack([source.points] * 2)))


def test_triangles_are_judged_in_both_directions():
    with problem({"particle.kind": "drop", "species.s.lives": "interior"}) as p:

        def warnings(inside):
            state = p.layout.join(lambda one: inside(*one.domain.nodes.T) if one.name == "s" else 1)
            return p.resolution.warnings(state)

        assert warnings(lambda z, rho: 1 + z * rho) == []
        rough = warnings(lambda z, rho: np.sin(20 * z) * np.cos(20 * rho))
        assert ["the species s" in text for text in rough] == [True, True]


def test_three_ranks_share_a_graded_mesh_and_an_error():
    script = f"""
from mpi4py import MPI
import numpy as np, pytest
from phoretic_fem import Case, InputError
from phoretic_fem.geometry.domain import Domain
comm = MPI.COMM_WORLD
domain = Domain.around(Case.load(None, {QUICK | CAP}), comm)
assert len(domain.inside().nodes_on("particle")) == 4 * len(domain.body.outline.edges) + 1
assert domain.is_mesh_of(comm.bcast(domain.gather({{}})))
def behind(points, normals):
    if (points[..., 0] < -0.99).any():
        raise InputError("behind")
    return normals[..., 0]
with pytest.raises(InputError, match="behind"):
    domain.surface_field(behind)
"""
    execute(python("-c", script, ranks=3))
