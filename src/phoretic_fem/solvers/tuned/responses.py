"""The flow as a table of responses, since it is linear in the surface's c and in U."""

import numpy as np

from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.solvers.balance import balanced_speed
from phoretic_fem.solvers.flow import StokesFlow
from phoretic_fem.solvers.surface import Surface

# With more surface nodes than this, the table outgrows the flow's factorisation.
MAX_SURFACE_NODES = 800
_BAND_NODES = 1000
_NEGLIGIBLE = 1e-12


class FlowResponses:
    """Solves once for each surface node and once for the stream. Each rank keeps its rows."""

    def __init__(self, domain: Domain, surface: Surface, stokes: StokesFlow) -> None:
        self._surface = surface
        radius = np.hypot(*domain.nodes.T)
        outward = np.argsort(radius, kind="stable")
        self._node_order = np.argsort(outward)

        self._drag = stokes.solve(np.zeros(len(radius)), speed=1.0)
        self._stream = stokes.psi[outward]
        self._thrust = np.empty(surface.size)
        table = np.empty((surface.size, len(radius)))
        for node, unit in enumerate(np.eye(surface.size)):
            self._thrust[node] = stokes.solve(surface.extend(unit), speed=0.0)
            table[node] = stokes.psi[outward]

        # Fine detail of the slip dies out with distance, so far bands of nodes have low rank.
        size = max(_BAND_NODES, 4 * surface.size)
        self._bands: list[tuple[slice, slice, Array]] = []
        patterns, count = [], 0
        for start in range(0, len(radius), size):
            nodes = slice(start, start + size)
            inputs, strengths, shapes = np.linalg.svd(table[:, nodes], full_matrices=False)
            rank = max(1, np.count_nonzero(strengths > _NEGLIGIBLE * strengths[0]))
            patterns.append((inputs[:, :rank] * strengths[:rank]).T)
            self._bands.append((nodes, slice(count, count + rank), shapes[:rank].copy()))
            count += rank
        self._patterns = np.concatenate(patterns)

    def speed(self, concentration: Array, force: float) -> float:
        return self._balance(self._surface.values(concentration), force)

    def streamfunction(self, concentration: Array, force: float) -> Array:
        values = self._surface.values(concentration)
        amplitudes = self._patterns @ values
        psi = np.empty(len(self._stream))
        for nodes, terms, shapes in self._bands:
            np.dot(amplitudes[terms], shapes, out=psi[nodes])
        psi += self._balance(values, force) * self._stream
        return psi.take(self._node_order)

    def _balance(self, values: Array, force: float) -> float:
        thrust = float(self._thrust @ values)
        return balanced_speed(lambda speed: thrust + self._drag * speed, force)
