"""The cells on which an iteration works: all of them, or those near the particle."""

import numpy as np
from dolfinx import la
from numpy.typing import NDArray
from scipy.spatial import KDTree

from phoretic_fem.models.layout import Index, Unknown, compact
from phoretic_fem.models.particle import Motion, Particle
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.sampling import NodalPoints

# Cells are near if their centres lie within this many of the particle's radii from its surface.
_REACH = 1.7


class Zone:
    """Its nodal arrays hold the `nodes` of the domain's, of which this rank owns the first `owned`.

    Its states hold the `entries` of the particle's, with each of the fluid's species at its
    `places`. A node lies `beyond` if a cell outside the zone has it.
    """

    def __init__(self, model: Particle, cells: NDArray[np.intp] | None = None) -> None:
        self.model, self.is_whole, layout = model, cells is None, model.layout
        domain = self.domain = model.domain
        self.cells = cells = np.arange(len(domain.cell_nodes)) if cells is None else cells
        self.nodes, places = np.unique(domain.cell_nodes[cells], return_inverse=True)
        self.cell_nodes = places.reshape(len(cells), domain.cell_nodes.shape[1]).astype(np.uint32)
        self.owned = int(np.searchsorted(self.nodes, domain.owned))
        self.points = NodalPoints(domain, cells, self.cell_nodes, len(self.nodes))
        self.index = compact(self.nodes.astype(np.intp))

        outside = la.vector(domain.space.dofmap.index_map)
        outside.array[np.delete(domain.cell_nodes, cells, axis=0)] = 1
        outside.scatter_reverse(la.InsertMode.add)
        outside.scatter_forward()
        self.beyond = outside.array > 0  # for each of the domain's nodes

        every = np.arange(layout.length)
        mine = {one: one.read(every)[self.nodes] for one in layout.fluid}
        self.entries = every if self.is_whole else np.sort(np.concatenate(list(mine.values())))
        self.places: dict[Unknown, Index] = {
            one: compact(np.searchsorted(self.entries, entries)) for one, entries in mine.items()
        }

    @classmethod
    def near(cls, model: Particle) -> "Zone":
        domain, outline = model.domain, model.domain.body.outline
        centres = domain.nodes[domain.cell_nodes].mean(axis=1)
        close = KDTree(outline.polyline()).query(centres)[0] < _REACH * outline.radius
        touching = np.isin(domain.cell_nodes, model.surface.nodes).any(axis=1)
        return cls(model, np.flatnonzero(close | touching))

    def meets(self, *boundaries: str) -> bool:
        """On any rank."""
        met = np.isin(self.domain.nodes_on(*boundaries), self.nodes).any()
        return bool(self.domain.comm.allreduce(int(met)))

    def fixed(self, unknown: Unknown) -> NDArray[np.bool_]:
        """The zone's nodes at which an iteration leaves this species as it is."""
        return (self.beyond | unknown.read(self.model.fixed))[self.nodes]

    def enter(self, state: Array, motion: Motion) -> None:
        """As the model does, for the zone's arrays."""
        if self.is_whole:
            self.model.enter(state, motion)
            return
        for unknown, places in self.places.items():
            unknown.function.x.array[self.index] = state[places]
        if self.model.script.terms:
            self.model.equations.psi.x.array[self.index] = motion.psi
            self.model.equations.speed.value = motion.speed
