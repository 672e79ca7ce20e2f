"""The concentration on the particle's surface, which every rank can afford to know whole."""

import numpy as np
import ufl
from dolfinx import fem, la
from numpy.polynomial import legendre

from phoretic_fem.forms.transport import surface_moment
from phoretic_fem.models.rigid import RigidParticle
from phoretic_fem.parallel import Array, total
from phoretic_fem.solvers.assembly import compiled

MODES = 9


class Surface:
    """Numbers the surface's nodes across ranks, and takes Legendre coefficients there."""

    def __init__(self, model: RigidParticle) -> None:
        domain = self._domain = model.domain
        nodes = domain.nodes_on("particle")
        self._nodes = nodes[nodes < domain.owned]
        counts = domain.comm.allgather(len(self._nodes))
        first = sum(counts[: domain.comm.rank])
        self._mine = slice(first, first + len(self._nodes))
        self.size: int = sum(counts)

        powers = domain.constant(np.zeros(MODES))
        cosine = domain.z / ufl.sqrt(domain.z**2 + domain.rho**2)
        polynomial = sum(powers[k] * cosine**k for k in range(MODES))
        q = ufl.TestFunction(domain.space)
        moment = compiled(surface_moment(model.transport_fields(q, q, q), polynomial), domain.comm)
        rows = []
        for n in range(MODES):
            powers.value[: n + 1] = legendre.leg2poly([0] * n + [2 * n + 1])
            vector = fem.assemble_vector(moment)
            vector.scatter_reverse(la.InsertMode.add)
            rows.append(self.values(vector.array))
        self._projection = np.array(rows) / rows[0].sum()

    def values(self, field: Array) -> Array:
        """A nodal array's values on the whole surface."""
        values = np.zeros(self.size)
        values[self._mine] = field[self._nodes]
        return total(self._domain.comm, values)

    def extend(self, values: Array) -> Array:
        """The nodal array with these values on the surface and 0 elsewhere."""
        vector = la.vector(self._domain.space.dofmap.index_map)
        vector.array[self._nodes] = values[self._mine]
        vector.scatter_forward()
        return vector.array.copy()

    def modes(self, field: Array) -> Array:
        """c₀, c₁, … in c = Σ c_n P_n(cos θ)."""
        return self._projection @ self.values(field)
