"""Low-rank compression of a tall matrix whose rows belong to points, patch by patch.

Each patch of rows is a sum of terms of rank one. A term is stored as its weights for the input,
followed by its shape on the patch. Strong terms are doubles, and weak ones are singles.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from phoretic_fem.algebra.extended import Extended
from phoretic_fem.algebra.jit import FAST_MATH, Indices, Singles, compile_kernel
from phoretic_fem.algebra.simd import read_ahead
from phoretic_fem.parallel import Array

_ROWS_PER_COLUMN = 4  # a patch is at most this many times as tall as it is wide
_MIN_RADIUS_SQUARED = 0.04  # keeps the inversion in the unit circle finite near the origin
_SINGLE_PRECISION = 1e-7
_WEAK_OVER_FLOOR = 1e4  # a term within this factor of the floor is always stored as singles
_OVERSAMPLING = 12  # samples beyond a rank, with which the chance of missing a term is negligible
_SAMPLING_MARGIN = 0.1  # the samples only estimate what is missed, so they aim below the accuracy
_GROUP = 4  # terms that `_add_terms` adds in one pass
_TINY = 1e-300  # keeps an input of zeros from being divided by 0


class PatchArrays(NamedTuple):
    """The arrays that store a compressed matrix. In each, the patches follow one another.

    Attributes:
        sizes: For each patch, the numbers of its rows, its strong terms and its weak terms.
        rows: The patches' rows in the matrix.
        strong: The strong terms.
        weak: The weak terms.
    """

    sizes: NDArray[np.int64]
    rows: Indices
    strong: Array
    weak: Singles


class CompressedMatrix:
    """The product `responses[rows] @ inputs`, compressed so that it is quick to multiply with.

    Reading this matrix is what a flow costs, so it is kept small. A compact patch of nodes feels
    only the nearby slip in detail, so its part has low rank, and weak terms need few digits.

    Args:
        responses: The left factor.
        inputs: The right factor, or None for the identity.
        points: The position of each row of the product.
        accuracy: The weakest term that is kept, relative to the strongest in its patch.
        floor: No term that is weaker than this is kept.
        rows: The rows of `responses` to take, or None for all.
    """

    def __init__(
        self,
        responses: Array | Extended,
        inputs: Array | None,
        points: Array,
        accuracy: float,
        floor: float = 0.0,
        rows: NDArray[np.int32] | None = None,
    ) -> None:
        width = responses.shape[1] if inputs is None else inputs.shape[1]
        self.width = width
        # Inversion in the unit circle brings the distant points together, to share a patch.
        inverted = points / np.maximum((points**2).sum(axis=1), _MIN_RADIUS_SQUARED)[:, None]
        patches = list(_bisect(np.arange(len(points)), inverted.T.copy(), _ROWS_PER_COLUMN * width))
        probes = np.random.default_rng(0).standard_normal((width, width))
        if inputs is not None:
            probes = probes @ inputs.T

        sizes = np.empty((len(patches), 3), dtype=np.int64)
        # The empty arrays are for a process that has no rows.
        strong = [np.empty((0, 0))]
        weak = [np.empty((0, 0), dtype=np.float32)]
        rank = 0  # each patch's is the guess for the next
        for k, patch in enumerate(patches):
            block = responses[patch if rows is None else rows[patch]]
            shapes, strengths, weights = _truncated_svd(
                block, inputs, probes, accuracy, floor, rank
            )
            strong_count, rank = _count_terms(strengths, accuracy, floor)
            terms = np.hstack([weights * strengths[:, None], shapes.T])
            terms = np.pad(terms, [(0, _GROUP), (0, 0)])  # zeros fill up the last group
            strong.append(terms[:strong_count].copy())
            weak.append(terms[strong_count:rank].astype(np.float32))
            sizes[k] = (len(patch), len(strong[-1]), len(weak[-1]))
        self.parts: tuple[NDArray, ...] = PatchArrays(
            sizes,
            np.concatenate([np.empty(0), *patches]).astype(np.uint32),
            np.concatenate(strong, axis=None),
            np.concatenate(weak, axis=None),
        )

    def add(self, values: Array, psi: Array) -> Array:
        """Add the matrix's product with `values` to `psi`, in place, and return that array."""
        _expand(*self.parts, values, psi)
        return psi

    def patches(self) -> Iterator[tuple[Indices, Singles]]:
        """Yield each patch's rows, and all its terms as singles, with one term in each row."""
        sizes, rows, strong, weak = self.parts
        for row_count, strong_count, weak_count in sizes.tolist():
            length = self.width + row_count
            terms = [strong[: strong_count * length], weak[: weak_count * length]]
            yield rows[:row_count], np.concatenate(terms, dtype=np.float32).reshape(-1, length)
            rows = rows[row_count:]
            strong = strong[strong_count * length :]
            weak = weak[weak_count * length :]


def _bisect(rows: NDArray[np.intp], places: Array, size: int) -> Iterator[NDArray[np.intp]]:
    """Yield patches of at most `size` rows, by halving their places across the longest extent."""
    if len(rows) == 0:
        return
    if len(rows) <= size:
        yield np.sort(rows)
        return
    coordinate = max(places.take(rows, axis=1), key=np.ptp)
    ordered = rows[np.argsort(coordinate, kind="stable")]
    for half in np.array_split(ordered, 2):
        yield from _bisect(half, places, size)


def _truncated_svd(
    block: Array, inputs: Array | None, probes: Array, accuracy: float, floor: float, guess: int
) -> tuple[Array, Array, Array]:
    """Return the leading part U, s, Vᵀ of the SVD of `block @ inputs`, by random sampling.

    Each row of `probes` is a random combination of the columns of `inputs`. The number that are
    used starts from a `guess` of the rank, and doubles until their images span all that matters.
    """
    full_rank = min(len(probes), len(block))
    count = guess + 2 * _OVERSAMPLING
    while True:
        samples = probes[:count] @ block.T
        basis, triangle = qr(samples.T, mode="economic", overwrite_a=True, check_finite=False)
        # What a sample adds to those before it is an estimate of all that they miss.
        added = np.abs(triangle.diagonal())
        negligible = max(_SAMPLING_MARGIN * accuracy * added.max(), floor)
        needed = np.sum(added > negligible) + _OVERSAMPLING
        if count >= min(needed, full_rank):
            break
        count *= 2
    basis = basis[:, :needed]
    projected = basis.T @ block
    if inputs is not None:
        projected = projected @ inputs
    weights, strengths, shapes = np.linalg.svd(projected.T, full_matrices=False)
    return basis @ shapes.T, strengths, weights.T


def _count_terms(strengths: Array, accuracy: float, floor: float) -> tuple[int, int]:
    """Return how many terms need doubles and how many are kept in all, each in whole groups."""

    def count_above(threshold: float) -> int:
        count = int(np.sum(strengths > threshold))
        return count + -count % _GROUP

    tolerance = accuracy * strengths[0]
    strong_count = count_above(max(tolerance / _SINGLE_PRECISION, _WEAK_OVER_FLOOR * floor))
    return strong_count, count_above(max(tolerance, floor))


@numba.njit(fastmath=FAST_MATH)
def _add_terms(terms: NDArray, count: int, values: NDArray, out: NDArray) -> NDArray:
    """Add the first `count` terms' products with `values` to `out`, and return the other terms."""
    width = len(values)
    length = len(values) + len(out)
    for _ in range(count // _GROUP):
        read_ahead(terms, _GROUP * length)
        # The four terms p, q, r and s get the amplitudes a, b, c and d.
        p = terms
        q = terms[length:]
        r = terms[2 * length :]
        s = terms[3 * length :]
        a = b = c = d = values[0] - values[0]  # zero, in the precision of the values
        for i in range(width):
            a += p[i] * values[i]
            b += q[i] * values[i]
            c += r[i] * values[i]
            d += s[i] * values[i]
        # Their shapes follow their weights.
        p = p[width:]
        q = q[width:]
        r = r[width:]
        s = s[width:]
        for i in range(len(out)):
            out[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
        terms = terms[_GROUP * length :]
    return terms


@compile_kernel("i8[:, ::1], u4[::1], f8[::1], f4[::1], f8[::1], f8[::1]")
def _expand(
    sizes: NDArray[np.intp],
    rows: Indices,
    strong: Array,
    weak: Singles,
    values: Array,
    out: Array,
) -> None:
    """Add to `out` the product of `values` and the matrix with these `PatchArrays`."""
    scale = np.abs(values).max() + _TINY  # keeps the singles in range
    singles = (values / scale).astype(np.float32)
    longest = max(sizes[:, 0]) if len(sizes) else 0
    strong_buffer = np.empty(longest)
    weak_buffer = np.empty(longest, dtype=np.float32)
    for row_count, strong_count, weak_count in sizes:
        strong_sum = strong_buffer[:row_count]
        weak_sum = weak_buffer[:row_count]
        strong_sum[:] = 0
        weak_sum[:] = 0
        strong = _add_terms(strong, strong_count, values, strong_sum)
        weak = _add_terms(weak, weak_count, singles, weak_sum)
        for i in range(row_count):
            out[rows[i]] += strong_sum[i] + scale * weak_sum[i]
        rows = rows[row_count:]
