"""Values on the particle's surface, which every rank can afford to know whole."""

import functools

import numpy as np
import ufl
from dolfinx import fem, la
from numpy.polynomial import legendre
from numpy.typing import NDArray

from phoretic_fem.algebra.assembly import compiled, local_matrix
from phoretic_fem.forms.transport import surface_moment
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.form_fields import transport_fields
from phoretic_fem.parallel import Array, total

MODES = 9


class Surface:
    """The nodes on one boundary, numbered by their polar angle, whatever the partition.

    All ranks call each method together, but for `share` and `mean`.

    Attributes:
        size: The number of nodes on the whole surface.
        points: Their places (z, ρ), in that order.
        nodes: This rank's nodes on it, ghost nodes included.
        owned: Those that this rank owns.
        numbers: The number of each of the `nodes`.
    """

    def __init__(self, domain: Domain, boundary: str = "particle") -> None:
        self.domain = domain
        comm = domain.comm
        self.nodes = domain.nodes_on(boundary)
        self.owned = self.nodes[self.nodes < domain.owned]
        parts = comm.allgather(domain.nodes[self.owned])
        z, rho = np.concatenate(parts).T
        first = sum(map(len, parts[: comm.rank]))
        ranking = np.arctan2(abs(rho), z).argsort().argsort()
        self._mine = ranking[first : first + len(self.owned)]
        self.size = len(z)
        self.points = self.join(domain.nodes[self.owned])
        self.numbers = self.extend(np.arange(self.size, dtype=float))[self.nodes].astype(np.intp)

    def values(self, field: Array) -> Array:
        """Return a nodal array's values on the whole surface."""
        return self.join(field[self.owned])

    def join(self, mine: Array) -> Array:
        """Return the rows for the whole surface, from those for each rank's `owned` nodes."""
        rows = np.zeros((self.size, *mine.shape[1:]))
        rows[self._mine] = mine
        return total(self.domain.comm, rows)

    def share[T: np.generic](self, rows: NDArray[T]) -> NDArray[T]:
        """Return the rows for this rank's `owned` nodes, from those for the whole surface."""
        return rows[self._mine]

    def extend(self, values: Array) -> Array:
        """Return the nodal array with these values on the surface and 0 elsewhere."""
        vector = la.vector(self.domain.space.dofmap.index_map)
        vector.array[self.owned] = self.share(values)
        vector.scatter_forward()
        return vector.array.copy()

    def vector(self, form: fem.Form) -> Array:
        """Return a linear form's value for each of the surface's basis functions."""
        local = np.zeros(len(self.domain.nodes))
        fem.assemble_vector(local, form)
        values = np.zeros(self.size)
        values[self.numbers] = local[self.nodes]
        return total(self.domain.comm, values)

    def matrix(self, form: fem.Form) -> Array:
        """Return a bilinear form's value for each pair of the surface's basis functions."""
        local = local_matrix(form)
        values = np.zeros((self.size, self.size))
        values[np.ix_(self.numbers, self.numbers)] = local[self.nodes][:, self.nodes].toarray()
        return total(self.domain.comm, values)

    def modes(self, field: Array) -> Array:
        """Return c₀, c₁, … of a nodal array, in c = Σ c_n P_n(cos θ)."""
        return self._moments[1:] @ self.values(field)

    def mean(self, values: Array) -> float:
        """Return the mean over the area, given values on the whole surface."""
        return float(self._moments[0] @ values / self.area)

    @property
    def area(self) -> float:
        """∮ ρ ds, the area per radian about the axis."""
        return float(self._moments[0].sum())

    @functools.cached_property
    def _moments(self) -> Array:
        """The nodes' weights in the area, and then a row of those in each Legendre mode."""
        domain = self.domain
        f = transport_fields(domain, q=ufl.TestFunction(domain.space))
        # One form serves for all rows. Its factors are that of the area, and those of cosᵏ θ.
        factors = domain.constant(np.zeros(1 + MODES))
        r = ufl.sqrt(f.z**2 + f.rho**2)
        polynomial = sum(factors[1 + k] * (f.z / r) ** k for k in range(MODES))
        solid_angle = (f.z * f.n[0] + f.rho * f.n[1]) / r**3
        moment = compiled(surface_moment(f, factors[0] + polynomial * solid_angle), domain.comm)
        factors.value[0] = 1
        rows = [self.vector(moment)]
        for n in range(MODES):
            factors.value[: n + 2] = [0, *legendre.leg2poly([0] * n + [n + 0.5])]
            rows.append(self.vector(moment))
        return np.array(rows)
