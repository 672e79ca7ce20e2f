"""A tall matrix whose rows belong to points, compressed patch by patch."""

import functools
from collections.abc import Callable, Iterator

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from phoretic_fem.algebra.extended import Extended
from phoretic_fem.algebra.jit import FAST_MATH, Indices, Singles, compile_kernel
from phoretic_fem.parallel import Array

_SINGLE_PRECISION = 1e-7
_SPARE = 12  # mixtures beyond a rank, with which the chance of missing a term is negligible
_GROUP = 4  # terms that are added in one pass


class Table:
    """The product of `responses`, or of some of their `rows`, and of `inputs`. A row has a point.

    Reading the table is what a flow costs, so it is kept small. A compact patch of nodes feels
    only the nearby slip in detail, so its part has low rank, and weak terms need few digits.
    `accuracy` is relative to the strongest response in a patch, and none below `floor` is kept.
    """

    def __init__(
        self, responses: Array | Extended, inputs: Array | None, points: Array, accuracy: float,
        floor: float = 0.0, rows: NDArray[np.int32] | None = None,
    ) -> None:  # fmt: skip
        # Far away is all one place.
        places = points / np.maximum((points**2).sum(axis=1), 0.04)[:, None]
        width = (responses if inputs is None else inputs).shape[1]
        patches = list(_patches(np.arange(len(points)), places.T.copy(), 4 * width))
        strong, weak = [np.empty((0, 0))], [np.empty((0, 0), dtype=np.float32)]
        mixtures, rank = np.random.default_rng(0).standard_normal((width, width)), 0
        mixtures = mixtures if inputs is None else mixtures @ inputs.T
        for nodes in patches:
            block = responses[nodes if rows is None else rows[nodes]]
            shapes, strengths, weights = _leading(block, inputs, mixtures, accuracy, floor, rank)
            least = accuracy * strengths[0]
            terms = np.hstack([weights * strengths[:, None], shapes.T])
            split = _whole_groups(np.sum(strengths > max(least / _SINGLE_PRECISION, 1e4 * floor)))
            rank = _whole_groups(np.sum(strengths > max(least, floor)))
            terms = np.pad(terms, [(0, _GROUP), (0, 0)])
            strong.append(terms[:split].copy())
            weak.append(terms[split:rank].astype(np.float32))
        sizes = [[len(part) for part in parts] for parts in (patches, strong[1:], weak[1:])]
        self.parts: tuple[NDArray, ...] = (
            np.array(sizes, dtype=np.int64).T.copy(),
            np.concatenate([np.empty(0), *patches]).astype(np.uint32),
            *(np.concatenate(terms, axis=None) for terms in (strong, weak)),
        )

    def add(self, values: Array, psi: Array) -> Array:
        """Add the table's product with `values` to ψ, in place."""
        _expand(*self.parts, values, psi)
        return psi


class Tables:
    """Several of one shape, which one call reads. It empties the list, to hold none twice."""

    def __init__(self, tables: list[Table]) -> None:
        lengths = [[0] * 4] + [[len(part) for part in one.parts] for one in tables]
        self._starts, self._kernel = np.cumsum(lengths, axis=0), _expand_all()
        self._parts = [
            np.empty_like(part, shape=(length, *part.shape[1:]))
            for part, length in zip(tables[0].parts, self._starts[-1], strict=True)
        ]
        for starts in self._starts[:-1]:
            for whole, start, part in zip(self._parts, starts, tables.pop(0).parts, strict=True):
                whole[start : start + len(part)] = part

    def add(self, values: Array, out: Array) -> None:
        """Both are by right side and table."""
        self._kernel(self._starts, *self._parts, values, out)


def _patches(nodes: NDArray[np.intp], places: Array, size: int) -> Iterator[NDArray[np.intp]]:
    """Halve the nodes across their longest extent until each part is small."""
    if len(nodes) <= size:
        yield from [np.sort(nodes)] if len(nodes) else []
        return
    along = max(places.take(nodes, axis=1), key=np.ptp)
    for half in np.array_split(nodes[np.argsort(along, kind="stable")], 2):
        yield from _patches(half, places, size)


def _leading(
    block: Array, inputs: Array | None, mixtures: Array, accuracy: float, floor: float, guess: int
) -> tuple[Array, Array, Array]:
    """The SVD of their product, as far as it matters. Random `mixtures` of its columns span it."""
    most, count = min(len(mixtures), len(block)), guess + 2 * _SPARE
    while True:
        mixed = mixtures[:count] @ block.T
        basis, triangle = qr(mixed.T, mode="economic", overwrite_a=True, check_finite=False)
        # What a mixture adds to those before it is a sample of all that they miss.
        added = np.abs(triangle.diagonal())
        needed = np.sum(added > max(0.1 * accuracy * added.max(), floor)) + _SPARE
        if count >= min(needed, most):
            break
        count *= 2
    basis = basis[:, :needed]
    seen = basis.T @ block if inputs is None else basis.T @ block @ inputs
    weights, strengths, shapes = np.linalg.svd(seen.T, full_matrices=False)
    return basis @ shapes.T, strengths, weights.T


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
    longest = max(sizes[:, 0]) if len(sizes) else 0
    rooms = np.empty(longest), np.empty(longest, dtype=np.float32)
    for count, strong_terms, weak_terms in sizes:
        coarse, fine = rooms[0][:count], rooms[1][:count]
        coarse[:] = fine[:] = 0
        strong = _add_terms(strong, strong_terms, values, coarse)
        weak = _add_terms(weak, weak_terms, singles, fine)
        for i in range(count):
            psi[nodes[i]] += coarse[i] + scale * fine[i]
        nodes = nodes[count:]


@functools.cache
def _expand_all() -> Callable[..., None]:
    def expand_all(
        starts: NDArray[np.intp], sizes: NDArray[np.intp], nodes: Indices, strong: Array,
        weak: Singles, values: Array, out: Array,
    ) -> None:  # fmt: skip
        for k in range(len(starts) - 1):
            a, b, c, d = starts[k]
            own = sizes[a : starts[k + 1, 0]]
            for side in range(len(values)):
                _expand(own, nodes[b:], strong[c:], weak[d:], values[side, k], out[side, k])

    parts = "i8[:, ::1], i8[:, ::1], u4[::1], f8[::1], f4[::1]"
    return compile_kernel(f"{parts}, f8[:, :, ::1], f8[:, :, ::1]")(expand_all)
