"""The paper's mesh in NGSolve, and the flow on it as a table of responses."""

import math

import ngsolve as ng
import numpy as np
from ngsolve import grad
from ngsolve.meshes import MakeStructured2DMesh
from scipy.optimize import brentq

DEGREE, CELLS, OUTER_RADIUS, FIRST_CELL = 8, 15, 100.0, 0.388
# The structured mesh names its sides as those of a square, here in (r, θ).
PARTICLE, OUTER, AXIS = "left", "right", "bottom|top"
# The error allowed in ψ, relative to the strongest response on a ring.
NEGLIGIBLE = 1e-10
OUTER_MODES = 6

z, rho = ng.x, ng.y
r = ng.sqrt(z * z + rho * rho)
RULES = {shape: ng.IntegrationRule(shape, 2 * DEGREE + 2) for shape in (ng.SEGM, ng.QUAD)}
dx = ng.dx(intrules=RULES)
ds, ds_outer = (ng.ds(side, intrules=RULES) for side in (PARTICLE, OUTER))


def half_annulus():
    """Rings that widen geometrically, meshed in (r, θ) and bent into place."""

    def radius(ratio, rings):
        return 1 + FIRST_CELL * (ratio**rings - 1) / (ratio - 1)

    ratio = brentq(lambda ratio: radius(ratio, CELLS) - OUTER_RADIUS, 1.01, 2, xtol=1e-15)
    mesh = MakeStructured2DMesh(
        nx=CELLS, ny=CELLS, mapping=lambda s, t: (radius(ratio, CELLS * s), np.pi * t)
    )
    shift = ng.GridFunction(ng.VectorH1(mesh, order=DEGREE))
    shift.Set((ng.x * ng.cos(ng.y) - ng.x, ng.x * ng.sin(ng.y) - ng.y), dual=True)
    mesh.SetDeformation(shift)
    return mesh


class Flow:
    """ψ and U of a free particle. Both are linear in the surface's c, so they are tabulated."""

    def __init__(self, solute):
        mesh = solute.mesh
        space = ng.H1(mesh, order=DEGREE, dirichlet=f"{PARTICLE}|{AXIS}")
        space *= ng.H1(mesh, order=DEGREE, dirichlet=AXIS)
        (psi, Omega), (chi, phi) = space.TnT()
        stokes = ng.BilinearForm(space, condense=True)
        stokes += (Omega * phi - grad(psi) * grad(phi) - grad(Omega) * grad(chi)) / rho * dx
        stokes += (psi * phi - Omega * chi) / (r * rho) * ds_outer
        stokes.Assemble()
        inverse = whole_inverse(stokes, stokes.mat.Inverse(space.FreeDofs(True), "umfpack"))

        # The loads of a unit speed, and of the slip that c drives.
        stream = ng.LinearForm(3 * rho / (2 * r) * phi * ds_outer).Assemble()
        slip = ng.BilinearForm(trialspace=solute, testspace=space)
        slip += -ng.CF((-rho, z)) * grad(solute.TrialFunction()).Trace() * phi * ds
        slip.Assemble()

        # The force over −π, from the weak residual.
        lifting = ng.GridFunction(solute)
        lifting.Set(rho * rho, definedon=mesh.Boundaries(PARTICLE))
        force = ng.LinearForm(grad(lifting) * grad(phi) / rho * dx + 2 * rho * phi * ds).Assemble()

        correct = unbounded(inverse, chi, phi)
        towed = correct((inverse * stream.vec).Evaluate())
        drag = force.vec.InnerProduct(towed)
        self._surface = np.flatnonzero(solute.GetDofs(mesh.Boundaries(PARTICLE)))
        self._speeds = np.empty(len(self._surface))
        unit, response = lifting.vec.CreateVector(), ng.GridFunction(space)
        table = np.empty((solute.ndof, len(self._surface)))
        for column, dof in enumerate(self._surface.tolist()):
            unit[:] = 0
            unit[dof] = 1
            response.vec.data = inverse @ slip.mat * unit
            correct(response.vec)
            self._speeds[column] = speed = -force.vec.InnerProduct(response.vec) / drag
            response.vec.data += speed * towed
            table[:, column] = array(response.components[0].vec)
        self._responses = compressed(table, self._surface, solute)

    def speed(self, coefficients):
        return float(self._speeds @ coefficients[self._surface])

    def streamfunction(self, concentration):
        """From a vector, an expression that is evaluated when it is assigned."""
        return self._responses * concentration


def unbounded(inverse, chi, phi):
    """Woodbury's correction of a solution, for the exact outer condition on Gegenbauer modes."""
    cos, moments, echoes = z / r, [], []
    for n in range(2, 2 + OUTER_MODES):
        slope = np.polynomial.Legendre.basis(n - 1).deriv().convert(kind=np.polynomial.Polynomial)
        shape = sum(math.prod([cos] * k, start=a) for k, a in enumerate(slope.coef.tolist()))
        shape *= rho / (r * r) * math.sqrt((2 * n - 1) / (2 * n * (n - 1)))
        of_psi, of_Omega = (ng.LinearForm(shape * w * ds_outer).Assemble().vec for w in (chi, phi))
        moments += [array(vector).copy() for vector in (of_psi, of_Omega)]
        a, b = (array((inverse * vector).Evaluate()).copy() for vector in (of_psi, of_Omega))
        echoes += [
            -n / OUTER_RADIUS * b,
            OUTER_RADIUS / (2 * n - 3) * b + (2 - n) / OUTER_RADIUS * a,
        ]
    moments, echoes = np.array(moments), np.array(echoes).T
    weights = np.linalg.solve(np.eye(len(moments)) + moments @ echoes, moments)

    def correct(solution):
        array(solution)[:] -= echoes @ (weights @ array(solution))
        return solution

    return correct


def compressed(table, surface, space):
    """The table as an operator on c, of low rank on each ring away from the particle.

    Reading the table is what a flow costs, so this is several times faster than a MultiVector.
    """
    rings = np.empty(space.ndof, dtype=int)
    for cell in space.Elements():
        rings[cell.dofs] = cell.nr % CELLS
    terms = []
    for ring in range(CELLS):
        dofs = np.flatnonzero(rings == ring)
        shapes, strengths, weights = np.linalg.svd(table[dofs], full_matrices=False)
        rank = int(np.sum(strengths > NEGLIGIBLE * strengths[0]))
        modes = np.arange(rank)
        gather = cellwise(weights[:rank], [modes], [surface], (rank, space.ndof))
        expand = cellwise((shapes * strengths)[:, :rank], [dofs], [modes], (space.ndof, rank))
        terms.append(expand @ gather)
    return sum(terms[1:], terms[0])


def cellwise(matrix, rows, columns, shape):
    """The operator that applies one matrix from each set of columns to its set of rows."""
    rows, columns = np.asarray(rows).tolist(), np.asarray(columns).tolist()
    return ng.la.ConstEBEMatrix(*shape, ng.Matrix(np.ascontiguousarray(matrix)), rows, columns)


def array(vector):
    """A view of an NGSolve vector."""
    return vector.FV().NumPy()


def whole_inverse(form, skeleton_inverse):
    """The inverse of a condensed form, from that of its matrix on the cells' edges."""
    identity = ng.IdentityMatrix(form.space.ndof)
    extend, restrict = identity + form.harmonic_extension, identity + form.harmonic_extension_trans
    return extend @ skeleton_inverse @ restrict + form.inner_solve
