"""The tuned path's residual and cell matrices, against what FFCx makes of the same forms."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from phoretic_fem.algebra.assembly import cell_matrices, compiled
from phoretic_fem.models.equations import slope
from phoretic_fem.models.model import FlowState
from phoretic_fem.quadrature.matrices import in_batches
from phoretic_fem.quadrature.points import QuadraturePoints
from phoretic_fem.transport.assembled import AssembledResidual
from phoretic_fem.transport.tuned.frozen import sampler
from phoretic_fem.transport.tuned.residual import SpeciesTerms, UnitTerms
from phoretic_fem.transport.tuned.terms import CellTerms
from phoretic_fem.transport.tuned.zone import Zone
from support import ROOT, problem

PHYSICS = {"physics": {"peclet": 7, "activity": -2, "sink": 0.3, "damkohler": 0.7}}
EGG = {"mesh.file": ROOT / "meshes/egg.msh", "mesh.degree": 2}


def linear(f):
    """A decay, a drift, an anisotropic diffusion and a source."""
    drift = 0.3 * f.c.dx(0) - 0.1 * f.c.dx(1)
    return f.rho * ((0.2 * f.c + drift - 1 / (1 + f.z**2)) * f.q + f.c.dx(0) * f.q.dx(0)) * f.dx


def pointwise(f):
    flux = ufl.tanh(f.c) * ufl.grad(f.c) + f.speed * f.c * f.velocity
    return f.rho * (ufl.dot(flux, ufl.grad(f.q)) + ufl.max_value(f.c, 0) * f.q) * f.dx


def entered(p):
    """The terms of c at a random state, the sampler for that, and the state."""
    zone, c = Zone(p.model), p.layout.own["c"]
    state, old = np.random.default_rng(0).normal(size=(2, p.layout.length))
    motion = FlowState(np.random.default_rng(1).normal(size=len(p.domain.nodes)), 0.4, None)
    terms = SpeciesTerms(CellTerms(p.model), UnitTerms(zone), zone, c)
    p.model.enter(state, motion)
    fields = {one: one.read(state) for one in p.layout.fluid}
    return terms, sampler(zone, fields, motion.psi), state, old, motion


@pytest.mark.parametrize(
    ("settings", "terms"),
    [
        *[({"mesh.degree": degree}, []) for degree in (2, 4, 8)],
        *[pytest.param({"mesh.degree": n}, [], marks=pytest.mark.slow) for n in (3, 5, 7, 11, 12)],
        ({"physics.reaction": "-c^2*f", "physics.activity": "c*f", "species.f.far": 1}, []),
        ({}, [linear]),
        ({}, [linear, pointwise]),
    ],
)
def test_the_kernel_is_the_assembled_form(settings, terms):
    with problem(PHYSICS | settings, terms) as p:
        tuned, sample, state, old, motion = entered(p)
        c = p.layout.own["c"]
        found = tuned(c.read(state), motion, c.read(old), 0.01, sample)
        plain = AssembledResidual(p.model, p.model.equations.mine).shares(state, motion, old, 0.01)
        np.testing.assert_allclose(-found, c.read(plain), atol=1e-9, rtol=1e-11)


@pytest.mark.parametrize(("settings", "terms"), [({}, []), (EGG, []), ({}, [pointwise])])
def test_the_cell_matrices_are_the_assembled_form(settings, terms):
    with problem(settings, terms) as p:
        tuned, sample, _, change, motion = entered(p)
        c, nodes = p.layout.own["c"], p.domain.cell_nodes
        equation = p.model.equations.of(c)
        form = compiled(slope(equation.advection + equation.sources, c.function), p.comm)
        expected = fem.assemble_matrix(form).to_scipy() @ change
        by_cell = tuned.slope(sample, motion.speed) @ change[nodes, None]
        np.testing.assert_allclose(  # they are in single precision
            np.bincount(nodes.ravel(), by_cell.ravel()), expected, atol=1e-6 * abs(expected).max()
        )


@pytest.mark.parametrize("settings", [{}, EGG])
def test_matrices_that_are_read_off_the_points_are_ffcxs(settings):
    with problem(settings) as p:
        d, broken = p.domain, p.domain.lagrange_space(discontinuous=True)
        c, q = ufl.TrialFunction(broken), ufl.TestFunction(broken)
        form = (ufl.dot(ufl.grad(c), ufl.grad(q)) / d.rho + d.z * c.dx(1) * q) * d.dx
        form += c * q * d.ds("outer")
        found = np.vstack([*in_batches(form, QuadraturePoints(d, np.arange(len(d.cell_nodes))))])
        expected = cell_matrices(compiled(form, p.comm))[1]
        sizes = abs(expected).max(axis=(1, 2), keepdims=True)
        np.testing.assert_allclose(found / sizes, expected / sizes, atol=1e-10)


def test_a_linear_term_becomes_part_of_the_kernel():
    with problem({}, [linear]) as p:
        tuned, _, c, old, motion = entered(p)
        assert np.isfinite(tuned(c, motion, old, 0.01, sample=None)).all()
        p.path.prepare()
        assert p.path.near is not None
