"""The cells on which an iteration works: all of them, or those near the particle."""

import numpy as np
from dolfinx import la
from numpy.typing import NDArray
from scipy.spatial import KDTree

from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.layout import Index, Unknown, compact
from phoretic_fem.models.model import FlowState, Model
from phoretic_fem.parallel import Array
from phoretic_fem.transport.tuned.sampling import NodalPoints

# Cells are near if their centres lie within this many of the particle's radii from its surface.
_REACH = 1.7


class Zone:
    """Some of the fluid's cells, with shorter nodal arrays and states of their own.

    All ranks must construct it together.

    Args:
        model: The model.
        cells: The cells among this rank's, in ascending order, or None for all.

    Attributes:
        nodes: The domain's nodes that the zone's nodal arrays hold.
        index: The same nodes, as a slice if they are consecutive.
        owned: How many of them this rank owns. Those come first.
        cell_nodes: For each cell, the places of its nodes in the zone's nodal arrays.
        points: The cells' quadrature points.
        beyond: For each node of the domain, whether a cell outside the zone has it, on any rank.
        entries: The entries of the particle's state that the zone's states hold.
        places: For each of the fluid's species, where its nodal array lies in a zone's state.
    """

    def __init__(self, model: Model, cells: NDArray[np.intp] | None = None) -> None:
        domain = model.domain
        layout = model.layout
        self.model = model
        self.domain = domain
        self.is_whole = cells is None
        if cells is None:
            cells = np.arange(len(domain.cell_nodes))
        self.cells = cells

        self.nodes, places = np.unique(domain.cell_nodes[cells], return_inverse=True)
        self.index = compact(self.nodes.astype(np.intp))
        self.owned = int(np.searchsorted(self.nodes, domain.owned))
        self.cell_nodes = places.reshape(len(cells), domain.cell_nodes.shape[1]).astype(np.uint32)
        self.points = NodalPoints(domain, cells, self.cell_nodes, len(self.nodes))
        self.beyond = _nodes_of_other_cells(domain, cells)

        all_entries = np.arange(layout.length)
        by_species = {unknown: unknown.read(all_entries)[self.nodes] for unknown in layout.fluid}
        if self.is_whole:
            self.entries = all_entries
        else:
            self.entries = np.sort(np.concatenate(list(by_species.values())))
        self.places: dict[Unknown, Index] = {
            unknown: compact(np.searchsorted(self.entries, entries))
            for unknown, entries in by_species.items()
        }

    @classmethod
    def near(cls, model: Model) -> "Zone":
        """Return the zone of the cells that are close to the particle or touch it."""
        domain = model.domain
        outline = model.domain.body.outline
        centres = domain.nodes[domain.cell_nodes].mean(axis=1)
        distances, _ = KDTree(outline.polyline()).query(centres)
        is_close = distances < _REACH * outline.radius
        touches = np.isin(domain.cell_nodes, model.surface.nodes).any(axis=1)
        return cls(model, np.flatnonzero(is_close | touches))

    def meets(self, *boundaries: str) -> bool:
        """Say whether the zone has a node on any of these boundaries. All ranks call it."""
        meets_here = np.isin(self.domain.nodes_on(*boundaries), self.nodes).any()
        return bool(self.domain.comm.allreduce(int(meets_here)))

    def fixed(self, unknown: Unknown) -> NDArray[np.bool_]:
        """Mark the zone's nodes at which an iteration leaves this species as it is."""
        return (self.beyond | unknown.read(self.model.fixed))[self.nodes]

    def enter(self, state: Array, motion: FlowState) -> None:
        """Put a state and a flow, given as the zone's arrays, into the functions of the forms."""
        if self.is_whole:
            self.model.enter(state, motion)
            return
        for unknown, places in self.places.items():
            unknown.function.x.array[self.index] = state[places]
        if self.model.script.terms:  # no other term that FFCx assembles here uses the flow
            self.model.equations.psi.x.array[self.index] = motion.psi
            self.model.equations.speed.value = motion.speed


def _nodes_of_other_cells(domain: Domain, cells: NDArray[np.intp]) -> NDArray[np.bool_]:
    """Mark the nodes of all cells but these, on any rank. All ranks call it."""
    marks = la.vector(domain.space.dofmap.index_map)
    marks.array[np.delete(domain.cell_nodes, cells, axis=0)] = 1
    marks.scatter_reverse(la.InsertMode.add)
    marks.scatter_forward()
    return marks.array > 0
