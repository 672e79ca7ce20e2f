"""What lets this rank's part of a mesh between walls follow the gap."""

from dataclasses import replace

import numpy as np
import scipy.sparse
from dolfinx import fem

from phoretic_fem.fields.reference import Array
from phoretic_fem.geometry.wall_map import Gaps, WallMap


class Rigging:
    """Gives the places of a mesh's points at any gap, and the velocities of a space's nodes.

    Args:
        wall_map: The map from the standard mesh.
        standard: The standard place of each point of the whole mesh, in the order of its input.
        space: A scalar Lagrange space on the mesh.
    """

    def __init__(self, wall_map: WallMap, standard: Array, space: fem.FunctionSpace) -> None:
        self.semi_axis = wall_map.semi_axes[0]
        self._points = wall_map.follower(standard[space.mesh.geometry.input_global_indices])
        to_nodes = _interpolation(space)
        self._nodes = replace(
            self._points,
            fixed=to_nodes @ self._points.fixed,
            matrices=[to_nodes @ matrix for matrix in self._points.matrices],
        )

    def points(self, gaps: Gaps) -> Array:
        """Return the places (z, ρ) of the points that give the cells their shapes."""
        return self._points.places(gaps)

    def nodes(self, gaps: Gaps) -> Array:
        """Return the places of the space's nodes."""
        return self._nodes.places(gaps)

    def node_slopes(self, gaps: Gaps) -> Array:
        """Return the nodes' velocities in the particle's frame, when it rises at unit speed."""
        return self._nodes.slopes(gaps)


def _interpolation(space: fem.FunctionSpace) -> scipy.sparse.csr_array:
    """Return the matrix from values at a mesh's shape points to those at a space's nodes."""
    geometry = space.mesh.geometry
    shape_element = space.mesh.ufl_domain().ufl_coordinate_element().basix_element
    basis = shape_element.tabulate(0, space.element.basix_element.points)[0, ..., 0]
    basis[np.abs(basis) < 1e-14] = 0
    # Each node takes its value from the first cell that has it.
    nodes, first = np.unique(space.dofmap.list, return_index=True)
    cells, within = np.divmod(first, space.dofmap.list.shape[1])
    places = (nodes.repeat(basis.shape[1]), geometry.dofmaps[0][cells].ravel())
    matrix = scipy.sparse.csr_array((basis[within].ravel(), places), (len(nodes), len(geometry.x)))
    matrix.eliminate_zeros()
    return matrix
