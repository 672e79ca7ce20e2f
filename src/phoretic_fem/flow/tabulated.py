"""The flow as a table of responses, since it is linear in the slip and in U."""

from collections.abc import Iterator

import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import FAST_MATH, Indices, Singles, compile_kernel
from phoretic_fem.flow.balance import balanced_speed
from phoretic_fem.flow.slip import slip_matrix
from phoretic_fem.flow.solved import StokesFlow
from phoretic_fem.models.particle import Particle
from phoretic_fem.models.surface import Surface
from phoretic_fem.parallel import Array

# With more surface nodes than this, the table outgrows the flow's factorisation.
MAX_SURFACE_NODES = 800
_NEGLIGIBLE = 1e-10
_SINGLE_PRECISION = 1e-7
_GROUP = 4  # terms that are added in one pass


class FlowResponses:
    """There is one for each surface node and one for the stream. Each rank keeps its rows.

    They answer to the surface's c itself, or under a script's slip law, to the slip's loads.
    """

    def __init__(self, model: Particle, surface: Surface, stokes: StokesFlow) -> None:
        self._surface, self._points = surface, model.domain.nodes
        self._stokes, self._has_law = stokes, model.script.slip is not None
        self._numbers, self._inputs = model.numbers, np.eye(surface.size + 1)
        if not self._has_law:
            self._inputs[:-1, :-1] = slip_matrix(model, surface)
        self._inputs = stokes.driven(np.eye(surface.size + 1)) @ self._inputs
        forces = stokes.responses.force @ self._inputs
        self._thrust, self._drag = forces[:-1], float(forces[-1])
        self._stream = stokes.responses.psi @ self._inputs[:, -1]
        self._table = Table(stokes.responses.psi, self._inputs[:, :-1], self._points, _NEGLIGIBLE)

    @property
    def strength(self) -> float:
        """The factor on c that the tables leave out, so that it may change."""
        return self._numbers.get("mobility", 1.0)

    def speed(self, concentration: Array, force: float) -> float:
        return self._balance(self._drive(concentration), force)

    def streamfunction(self, concentration: Array, force: float) -> Array:
        drive = self._drive(concentration)
        return self._table.add(drive, self._balance(drive, force) * self._stream)

    def changes(self, nodes: NDArray[np.int32], accuracy: float) -> "Table":
        """The balanced flow's change at some nodes, for one in the surface's c × `strength`."""
        speeds = [self._balance(unit, 0.0) for unit in np.eye(self._surface.size)]
        inputs = self._inputs[:, :-1] + np.outer(self._inputs[:, -1], speeds)
        return Table(self._stokes.responses.psi[nodes], inputs, self._points[nodes], accuracy)

    def _drive(self, concentration: Array) -> Array:
        if self._has_law:
            return self._stokes.slip(concentration)
        values = self._surface.values(concentration)
        # A uniform c drives no flow. Without it, the table's error scales with the disturbance.
        return self.strength * (values - values[0])

    def _balance(self, drive: Array, force: float) -> float:
        thrust = float(self._thrust @ drive)
        return balanced_speed(lambda speed: thrust + self._drag * speed, force)


class Table:
    """The product of `responses`, which have a row for each point, and of `inputs`.

    Reading the table is what a flow costs, so it is kept small. A compact patch of nodes feels
    only the nearby slip in detail, so its part has low rank, and weak terms need few digits.
    `accuracy` is relative to the strongest response in a patch.
    """

    def __init__(self, responses: Array, inputs: Array, points: Array, accuracy: float) -> None:
        places = points / (points**2).sum(axis=1)[:, None]  # far away is all one place
        patches = list(_patches(np.arange(len(points)), places, size=4 * inputs.shape[1]))
        strong, weak = [np.empty((0, 0))], [np.empty((0, 0), dtype=np.float32)]
        for nodes in patches:
            shapes, strengths, weights = np.linalg.svd(
                responses[nodes] @ inputs, full_matrices=False
            )
            least = accuracy * strengths[0]
            terms = np.hstack([weights * strengths[:, None], shapes.T])
            split = _whole_groups(np.sum(strengths > least / _SINGLE_PRECISION))
            rank = _whole_groups(np.sum(strengths > least))
            terms = np.pad(terms, [(0, _GROUP), (0, 0)])
            strong.append(terms[:split].copy())
            weak.append(terms[split:rank].astype(np.float32))
        sizes = [[len(part) for part in parts] for parts in (patches, strong[1:], weak[1:])]
        self._parts = (
            np.array(sizes, dtype=np.int64).T.copy(),
            np.concatenate([np.empty(0), *patches]).astype(np.uint32),
            *(np.concatenate(terms, axis=None) for terms in (strong, weak)),
        )

    def add(self, values: Array, psi: Array) -> Array:
        """Add the table's product with `values` to ψ, in place."""
        _expand(*self._parts, values, psi)
        return psi


def _patches(nodes: NDArray[np.intp], places: Array, size: int) -> Iterator[NDArray[np.intp]]:
    """Halve the nodes across their longest extent until each part is small."""
    if len(nodes) <= size:
        yield from [np.sort(nodes)] if len(nodes) else []
        return
    along = places[nodes, np.ptp(places[nodes], axis=0).argmax()]
    for half in np.array_split(nodes[np.argsort(along, kind="stable")], 2):
        yield from _patches(half, places, size)


def _whole_groups(count: np.integer) -> int:
    return int(count + -count % _GROUP)


@numba.njit(fastmath=FAST_MATH)
def _add_terms(terms: NDArray, count: int, values: NDArray, out: NDArray) -> NDArray:
    """Each term is its weights for the values, then its shape. Returns the terms left unread."""
    width, length = len(values), len(values) + len(out)
    for _ in range(count // _GROUP):
        p, q, r, s = terms, terms[length:], terms[2 * length :], terms[3 * length :]
        a = b = c = d = values[0] - values[0]
        for i in range(width):
            a += p[i] * values[i]
            b += q[i] * values[i]
            c += r[i] * values[i]
            d += s[i] * values[i]
        p, q, r, s = p[width:], q[width:], r[width:], s[width:]
        for i in range(len(out)):
            out[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
        terms = terms[_GROUP * length :]
    return terms


@compile_kernel("i8[:, ::1], u4[::1], f8[::1], f4[::1], f8[::1], f8[::1]")
def _expand(
    sizes: NDArray[np.intp], nodes: Indices, strong: Array, weak: Singles,
    values: Array, psi: Array,
) -> None:  # fmt: skip
    scale = np.abs(values).max() + 1e-300  # keeps the singles in range
    singles = (values / scale).astype(np.float32)
    for count, strong_terms, weak_terms in sizes:
        coarse, fine = np.zeros(count), np.zeros(count, dtype=np.float32)
        strong = _add_terms(strong, strong_terms, values, coarse)
        weak = _add_terms(weak, weak_terms, singles, fine)
        for i in range(count):
            psi[nodes[i]] += coarse[i] + scale * fine[i]
        nodes = nodes[count:]
