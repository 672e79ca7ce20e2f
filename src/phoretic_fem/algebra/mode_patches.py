"""The compressed matrices of all azimuthal modes, arranged so that one pass multiplies with them.

Their entries are singles, but the arithmetic is in doubles. So a product is linear but for
round-off, as an iteration that converges and a finite difference both need.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.jit import Indices, Kernel, Singles, compile_kernel
from phoretic_fem.algebra.mode_simd import BLOCK, MATRICES, SIDES, multiply_block
from phoretic_fem.algebra.patches import CompressedMatrix
from phoretic_fem.algebra.simd import move_numbers
from phoretic_fem.parallel import Array

_ROW = SIDES * MATRICES  # numbers in a row of a group's values


class ModeMatrices:
    """A matrix for each m, which acts on the factors of cos mφ and on those of sin mφ.

    Args:
        matrices: The modes' matrices, all compressed with the same points. The list is emptied,
            so that no matrix is in memory twice.
        first_turned: From this row on, an input in cos mφ gives an output in sin mφ, and one in
            sin mφ gives an output in −cos mφ.
    """

    def __init__(self, matrices: list[CompressedMatrix], first_turned: int) -> None:
        self._kernel = _compile_product()
        self._first_turned = first_turned
        self._width = matrices[0].width
        sizes, self._rows, *_ = matrices[0].parts
        self._row_counts = sizes[:, 0].copy()

        # The modes go in groups, and in each patch a group has the greatest rank of its modes.
        ranks = [matrix.parts[0][:, 1:].sum(axis=1) for matrix in matrices]
        firsts = np.arange(0, len(matrices), MATRICES)
        self._ranks = _whole_blocks(np.maximum.reduceat(ranks, firsts))
        lengths = self._ranks * (self._width + _whole_blocks(self._row_counts))
        self._starts = lengths.cumsum().reshape(lengths.shape) - lengths
        self._entries = np.zeros((lengths.sum(), MATRICES), dtype=np.float32)
        for m in range(len(matrices)):
            self._put(m, matrices.pop(0))

    def multiply(self, values: Array, out: Array, adds: bool) -> None:
        """Set `out` to the product with `values`, or add that to it.

        The `values` are by side, m and column, and `out` is by row, side and m.
        """
        layout = (self._row_counts, self._rows, self._ranks, self._starts, self._first_turned)
        self._kernel(*layout, self._entries, values, out, adds)

    def _put(self, m: int, matrix: CompressedMatrix) -> None:
        """Store a mode's patches. Each has its weights for the input, and then its shapes."""
        group, lane = divmod(m, MATRICES)
        places = zip(self._starts[group].tolist(), self._ranks[group].tolist(), strict=True)
        for (start, rank), (rows, terms) in zip(places, matrix.patches(), strict=True):
            padded = np.zeros((rank, self._width + _whole_blocks(len(rows))), dtype=np.float32)
            padded[: len(terms), : terms.shape[1]] = terms
            weights = padded[:, : self._width]
            shapes = padded[:, self._width :].T
            entries = np.concatenate([_in_blocks(weights), _in_blocks(shapes)], axis=None)
            self._entries[start : start + len(entries), lane] = entries


def _whole_blocks[T: (int, NDArray[np.int64])](count: T) -> T:
    return count + -count % BLOCK


def _in_blocks(matrix: Singles) -> Singles:
    """Arrange a matrix for `multiply_block`: by block, column, and row within the block."""
    height, width = matrix.shape
    return matrix.reshape(height // BLOCK, BLOCK, width).swapaxes(1, 2)


@functools.cache
def _compile_product() -> Kernel:
    """Compile the kernel of `ModeMatrices`, on first use, since most jobs never need it."""

    def mode_product(
        row_counts: NDArray[np.int64],
        rows: Indices,
        ranks: NDArray[np.int64],
        starts: NDArray[np.int64],
        first_turned: int,
        entries: Singles,
        values: Array,
        out: Array,
        adds: bool,
    ) -> None:
        _, mode_count, width = values.shape
        by_group = np.zeros((len(ranks), width, SIDES, MATRICES))
        for side, m, column in np.ndindex(values.shape):
            by_group[m // MATRICES, column, side, m % MATRICES] = values[side, m, column]
        amplitudes = np.empty((width + BLOCK, _ROW))
        sums = np.empty((BLOCK, _ROW))
        for patch, row_count in enumerate(row_counts):
            if not adds:  # the rows then stay in the cache until they are filled
                for row in rows[:row_count]:
                    out[row] = 0
            for group in range(len(ranks)):
                rank = ranks[group, patch]
                weights = starts[group, patch]
                shapes = weights + rank * width
                for term in range(0, rank, BLOCK):
                    start = weights + term * width
                    multiply_block(entries, start, width, by_group[group], amplitudes, term)

                count = mode_count - group * MATRICES
                for first in range(0, row_count, BLOCK):
                    multiply_block(entries, shapes + first * rank, rank, amplitudes, sums, 0)
                    for k in range(min(BLOCK, row_count - first)):
                        row = rows[first + k]
                        cosines = row * SIDES * mode_count + group * MATRICES
                        sines = cosines + mode_count
                        of_cosines = k * _ROW
                        of_sines = of_cosines + MATRICES
                        if row < first_turned:
                            move_numbers(MATRICES, count, sums, of_cosines, 1.0, out, cosines)
                            move_numbers(MATRICES, count, sums, of_sines, 1.0, out, sines)
                        else:
                            move_numbers(MATRICES, count, sums, of_cosines, 1.0, out, sines)
                            move_numbers(MATRICES, count, sums, of_sines, -1.0, out, cosines)
            rows = rows[row_count:]

    layout = "i8[::1], u4[::1], i8[:, ::1], i8[:, ::1], i8"
    arrays = "f4[:, ::1], f8[:, :, ::1], f8[:, :, ::1]"
    return compile_kernel(f"{layout}, {arrays}, b1")(mode_product)
