"""The cells on which an iteration works: all of them, or those near the particle."""

import numpy as np
from dolfinx import la
from numpy.typing import NDArray
from scipy.spatial import KDTree

from phoretic_fem.models.particle import Particle

# Cells are near if their centres lie within this many of the particle's radii from its surface.
_REACH = 1.7


class Zone:
    """Its arrays hold the `nodes` of a nodal array, of which this rank owns the first `owned`.

    A node is `fixed` if its value is given, or if a cell outside the zone shares it.
    """

    def __init__(self, model: Particle, cells: NDArray[np.intp]) -> None:
        domain = self.domain = model.domain
        self.cells = cells
        self.nodes, places = np.unique(domain.cell_nodes[cells], return_inverse=True)
        self.cell_nodes = places.reshape(len(cells), domain.cell_nodes.shape[1]).astype(np.uint32)
        self.owned = int(np.searchsorted(self.nodes, domain.owned))

        outside = la.vector(domain.space.dofmap.index_map)
        outside.array[np.delete(domain.cell_nodes, cells, axis=0)] = 1
        outside.scatter_reverse(la.InsertMode.add)
        outside.scatter_forward()
        self.beyond = outside.array > 0  # for each of the domain's nodes
        self.fixed = self.beyond[self.nodes] | np.isin(self.nodes, model.fixed_nodes)

    @classmethod
    def whole(cls, model: Particle) -> "Zone":
        return cls(model, np.arange(len(model.domain.cell_nodes)))

    @classmethod
    def near(cls, model: Particle) -> "Zone":
        domain, outline = model.domain, model.domain.body.outline
        centres = domain.nodes[domain.cell_nodes].mean(axis=1)
        close = KDTree(outline.polyline()).query(centres)[0] < _REACH * outline.radius
        touching = np.isin(domain.cell_nodes, domain.nodes_on("particle")).any(axis=1)
        return cls(model, np.flatnonzero(close | touching))
