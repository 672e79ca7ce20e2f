"""Solute transport in NGSolve: a kept factorisation, and advection without a matrix."""

import ngsolve as ng
import numpy as np
from ngsolve import grad
from ngsolve_flow import DEGREE, OUTER_RADIUS, RULES, array, cellwise, ds, dx, r, rho, whole_inverse
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

REST = 1 / r - 1 / OUTER_RADIUS


class EdgeInverse(ng.BaseMatrix):
    """SuperLU on a condensed matrix, ordered for its symmetric pattern and without pivoting.

    Advection rules out sparsecholesky, and UMFPACK's solves take several times as long.
    """

    def __init__(self, form):
        super().__init__()
        self._size = form.space.ndof
        self._free = free = np.flatnonzero(form.space.FreeDofs(coupling=True))
        matrix = csr_array(tuple(map(np.array, form.mat.CSR())))[free][:, free]
        # SuperLU is quicker at transposed solves, so it is given the transpose.
        self._factors = splu(
            matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )

    def Shape(self):
        return self._size, self._size

    def CreateVector(self, column):
        return ng.BaseVector(self._size)

    def Mult(self, load, solution):
        solution[:] = 0
        array(solution)[self._free] = self._factors.solve(array(load)[self._free], "T")


class Transport:
    """Backward Euler over a span, as a fixed-point map on the coefficients of c.

    The factorised matrix holds the advection by an earlier flow, and the load holds the rest.
    Advection has no metric terms, so one reference cell's matrices serve for every cell.
    """

    def __init__(self, space, flow, peclet):
        self._flow = flow
        self._rate, self._frozen = ng.Parameter(0), ng.GridFunction(space)
        (c, q), psi = space.TnT(), grad(self._frozen)
        material = self._rate * rho * c + psi[1] * grad(c)[0] - psi[0] * grad(c)[1]
        self._form = ng.BilinearForm(space, condense=True)
        self._form += (peclet * material * q + rho * grad(c) * grad(q)).Compile() * dx
        self._emission = ng.LinearForm(rho * q * ds).Assemble().vec

        rule, cell = RULES[ng.QUAD], space.GetFE(ng.ElementId(ng.VOL, 0))
        shapes = np.array([cell.CalcShape(*point) for point in rule.points])
        slopes = np.array([cell.CalcDShape(*point).NumPy() for point in rule.points])
        self._values = sampler(space, shapes)
        self._slopes = sampler(space, slopes[..., 0], slopes[..., 1])
        self._integral = sampler(space, peclet * np.array(rule.weights)[:, None] * shapes).T
        self._nodal = sampler(space, np.array([cell.CalcShape(*node) for node in lobatto_nodes()]))
        points = space.mesh.MapToAllElements(rule, ng.VOL)
        self._volumes = (rho * ng.Det(ng.specialcf.JacobianMatrix(2)))(points).ravel()
        self._rest = REST(points).ravel()

        self._c, self._psi, self._load = (self._emission.CreateVector() for _ in range(3))
        self._c_slopes, self._psi_slopes = (self._slopes.CreateColVector() for _ in range(2))
        self._source, self._at_nodes = self._values.CreateColVector(), self._nodal.CreateColVector()

    def factorise(self, state, span):
        """Freeze the flow that this state drives."""
        array(self._c)[:] = state
        self._frozen.vec.data = self._flow.streamfunction(self._c)
        self._rate.Set(1 / span)
        self._form.Assemble()
        self._inverse = whole_inverse(self._form, EdgeInverse(self._form))
        self._storage = self._volumes / span

    def begin(self, old):
        """Start a step. Returns the old state's distance from rest, in the maximum norm."""
        array(self._c)[:] = old
        self._source.data = self._values * self._c
        self._stored = self._storage * array(self._source)
        return np.abs(array(self._source) - self._rest).max()

    def improve(self, guess):
        array(self._c)[:] = guess
        self._psi.data = self._flow.streamfunction(self._c) - self._frozen.vec
        self._c_slopes.data = self._slopes * self._c
        self._psi_slopes.data = self._slopes * self._psi
        c, psi = array(self._c_slopes).reshape(2, -1), array(self._psi_slopes).reshape(2, -1)
        np.add(self._stored, psi[0] * c[1] - psi[1] * c[0], out=array(self._source))
        self._load.data = self._emission + self._integral * self._source
        self._c.data = self._inverse * self._load
        return array(self._c).copy()

    def largest(self, coefficients):
        """The maximum norm. NGSolve's basis is hierarchical, so this takes an evaluation."""
        array(self._c)[:] = coefficients
        self._at_nodes.data = self._nodal * self._c
        return np.abs(array(self._at_nodes)).max()


def sampler(space, *tables):
    """Applies tables of the reference cell's shape functions in all cells, table by table."""
    dofs = [cell.dofs for cell in space.Elements()]
    rows = np.arange(len(tables) * len(dofs) * len(tables[0])).reshape(len(tables), len(dofs), -1)
    return cellwise(np.vstack(tables), np.hstack(rows), dofs, (rows.size, space.ndof))


def lobatto_nodes():
    inner = np.polynomial.Legendre.basis(DEGREE, domain=(0, 1)).deriv().roots().real
    line = [0.0, *inner, 1.0]
    return [(s, t) for s in line for t in line]
