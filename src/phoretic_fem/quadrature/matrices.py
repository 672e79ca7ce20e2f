"""A bilinear form's matrix in each cell, several times sooner than FFCx's kernels give it."""

from collections.abc import Iterator

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives

from phoretic_fem.algebra.assembly import cell_matrices, compiled
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import QuadraturePoints, Weights, batches
from phoretic_fem.quadrature.pointwise import PointwiseForm, is_pointwise, sample_zero


def in_batches(form: ufl.Form, points: QuadraturePoints) -> Iterator[Array]:
    """Return an iterator over the cell matrices of each of the `batches`. All ranks call it.

    The form must be on discontinuous spaces and have an integral over dx, and the points must be
    those of all cells. FFCx assembles any integral that cannot be evaluated pointwise.
    """
    domain = points.domain
    integrals = expand_derivatives(form).integrals()
    pointwise = [integral for integral in integrals if is_pointwise(integral, domain)]
    others = [integral for integral in integrals if integral not in pointwise]
    weights = PointwiseForm(ufl.Form(pointwise), points, changing=())(sample_zero)
    assembled_cells = np.empty(0, dtype=np.intp)
    assembled = np.empty((0, 1, 1))
    if others:
        assembled_cells, assembled = cell_matrices(compiled(ufl.Form(others), domain.comm))

    def matrices_of(batch: slice) -> Array:
        matrices = points.matrices(_of_batch(weights, batch))
        in_batch = (batch.start <= assembled_cells) & (assembled_cells < batch.stop)
        matrices[assembled_cells[in_batch] - batch.start] += assembled[in_batch]
        return matrices

    return map(matrices_of, batches(len(points.cells)))


def all_matrices(weights: Weights, points: QuadraturePoints, dtype: type = np.float64) -> NDArray:
    """Return a form's cell matrices as one array. Only a batch at a time is held in doubles."""
    node_count = points.tables.shape[-1]
    result: NDArray = np.empty((len(points.cells), node_count, node_count), dtype)
    for batch in batches(len(result)):
        result[batch] = points.matrices(_of_batch(weights, batch))
    return result


def _of_batch(weights: Weights, batch: slice) -> Weights:
    return {term: values[:, batch] for term, values in weights.items()}
