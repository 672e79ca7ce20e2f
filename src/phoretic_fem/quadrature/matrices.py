"""A bilinear form's matrix in each cell, several times sooner than FFCx's kernels give it."""

from collections.abc import Iterator

import numpy as np
import ufl
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives

from phoretic_fem.algebra.assembly import cell_matrices, compiled
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import Points, batches
from phoretic_fem.quadrature.pointwise import Pointwise, is_pointwise


def in_batches(form: ufl.Form, points: Points) -> Iterator[Array]:
    """For the points of all cells. The form is on discontinuous spaces, and has an integral dx."""
    domain, integrals = points.domain, expand_derivatives(form).integrals()
    inner = [one for one in integrals if is_pointwise(one, domain)]
    weights = Pointwise(ufl.Form(inner), points, ())(lambda *_: 0.0)
    cells, added = np.empty(0, dtype=np.intp), np.empty((0, 1, 1))
    if others := [one for one in integrals if one not in inner]:
        cells, added = cell_matrices(compiled(ufl.Form(others), domain.comm))

    def matrices(some: slice) -> Array:
        found = points.matrices({key: x[:, some] for key, x in weights.items()})
        is_here = (some.start <= cells) & (cells < some.stop)
        found[cells[is_here] - some.start] += added[is_here]
        return found

    return map(matrices, batches(len(points.cells)))


def all_matrices(form: ufl.Form, points: Points, kind: type = np.float64) -> NDArray:
    size = points.tables.shape[-1]
    found: NDArray = np.empty((len(points.cells), size, size), kind)
    for some, matrices in zip(batches(len(found)), in_batches(form, points), strict=True):
        found[some] = matrices
    return found
