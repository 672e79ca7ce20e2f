"""The flow as a table of responses, since it is linear in the slip and in U."""

from collections.abc import Iterator

import numba
import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import FAST_MATH, Indices, Singles, compile_kernel
from phoretic_fem.flow.balance import balanced_speed
from phoretic_fem.flow.solved import StokesFlow
from phoretic_fem.models.particle import Motion, Particle
from phoretic_fem.models.surroundings import IMPOSED
from phoretic_fem.parallel import Array

# With more surface nodes than this, the table outgrows the flow's factorisation.
MAX_SURFACE_NODES = 800
_NEGLIGIBLE = 1e-10
_ROUGH = 1e-5  # for the change within a step, which needs few digits
_SINGLE_PRECISION = 1e-7
_SPARE = 12  # mixtures beyond a rank, with which the chance of missing a term is negligible
_GROUP = 4  # terms that are added in one pass


class FlowResponses:
    """There is one for each surface node and each of W and U. Each rank keeps its rows.

    They answer to a `drive`: the species on the surface if the slip is linear, or else its loads.
    """

    def __init__(self, model: Particle, stokes: StokesFlow) -> None:
        self._model, self._stokes, self._points = model, stokes, model.domain.nodes
        self._inputs, self._slip = np.eye(model.surface.size + 2), stokes.slip
        if self._slip.is_linear:
            self._inputs[:-2, :-2] = self._slip.matrix()
        self._to_loads = self._inputs[:-2, :-2].copy()
        self._inputs = stokes.driven(np.eye(len(self._inputs))) @ self._inputs
        forces, (self._imposed, self._stream), self._table = stokes.stocked(
            self._tabulate, "tables", self._inputs
        )
        self._thrust, (self._push, self._drag) = forces[:-2], forces[-2:].tolist()
        self.speeds = -self._thrust / self._drag  # for each unit of the drive, under a fixed force

    def speed(self, state: Array) -> float:
        return self._balance(self.drive(state), state)

    def motion(self, state: Array) -> Motion:
        speed = self._balance(drive := self.drive(state), state)
        motion = Motion(self._table.add(drive, speed * self._stream), speed, drive)
        if imposed := self._model.numbers[IMPOSED]:
            motion.psi += imposed * self._imposed
        if self._model.is_closed:
            return self._stokes.with_inside(motion, self._to_loads @ drive)
        return motion

    def changes(self, nodes: NDArray[np.int32]) -> "Table":
        """The balanced flow's change at some nodes, for one in the drive."""
        inputs = self._inputs[:, :-2] + np.outer(self._inputs[:, -1], self.speeds)

        def make() -> Table:
            return Table(self._stokes.responses.psi[nodes], inputs, self._points[nodes], _ROUGH)

        return self._stokes.stocked(make, "changes", nodes, inputs)

    def reads(self) -> NDArray[np.bool_]:
        """The entries of a state that the drive may depend on."""
        marks = np.full(len(self._points), float(not self._slip.is_linear))
        marks[self._model.surface.nodes] = 1
        return self._model.layout.join(lambda one: marks if one.lives == "fluid" else 1.0) > 0

    def drive(self, state: Array) -> Array:
        if not self._slip.is_linear:
            return self._slip(state)
        values = self._slip.weighted(state)
        # A uniform c drives no flow. Without it, the table's error scales with the disturbance.
        return values - values[0]

    def _tabulate(self) -> tuple[Array, Array, "Table"]:
        responses, inputs = self._stokes.responses, self._inputs
        streams = np.ascontiguousarray((responses.psi @ inputs[:, -2:]).T)
        table = Table(responses.psi, inputs[:, :-2], self._points, _NEGLIGIBLE)
        return responses.force @ inputs, streams, table

    def _balance(self, drive: Array, state: Array) -> float:
        thrust = float(self._thrust @ drive) + self._push * self._model.numbers[IMPOSED]
        return balanced_speed(lambda speed: thrust + self._drag * speed, self._model.pull(state))


class Table:
    """The product of `responses`, which have a row for each point, and of `inputs`.

    Reading the table is what a flow costs, so it is kept small. A compact patch of nodes feels
    only the nearby slip in detail, so its part has low rank, and weak terms need few digits.
    `accuracy` is relative to the strongest response in a patch, and none below `floor` is kept.
    """

    def __init__(
        self, responses: Array, inputs: Array | None, points: Array, accuracy: float,
        floor: float = 0.0,
    ) -> None:  # fmt: skip
        # Far away is all one place.
        places = points / np.maximum((points**2).sum(axis=1), 0.04)[:, None]
        size = 4 * (responses if inputs is None else inputs).shape[1]
        patches = list(_patches(np.arange(len(points)), places, size))
        strong, weak = [np.empty((0, 0))], [np.empty((0, 0), dtype=np.float32)]
        rank = 0
        for nodes in patches:
            shapes, strengths, weights = _leading(responses[nodes], inputs, accuracy, floor, rank)
            least = accuracy * strengths[0]
            terms = np.hstack([weights * strengths[:, None], shapes.T])
            split = _whole_groups(np.sum(strengths > max(least / _SINGLE_PRECISION, 1e4 * floor)))
            rank = _whole_groups(np.sum(strengths > max(least, floor)))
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


def _leading(
    block: Array, inputs: Array | None, accuracy: float, floor: float, guess: int
) -> tuple[Array, Array, Array]:
    """The SVD of their product, as far as it matters. Random mixtures of its columns span that."""
    width, count = (block if inputs is None else inputs).shape[1], guess + 2 * _SPARE
    while True:
        mixtures = np.random.default_rng(0).standard_normal((width, min(count, width)))
        basis = np.linalg.qr(block @ (mixtures if inputs is None else inputs @ mixtures))[0]
        seen = basis.T @ block if inputs is None else basis.T @ block @ inputs
        weights, strengths, shapes = np.linalg.svd(seen.T, full_matrices=False)
        if count >= min(width, len(block)) or strengths[-_SPARE] <= max(
            accuracy * strengths[0], floor
        ):
            return basis @ shapes.T, strengths, weights.T
        count *= 2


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
