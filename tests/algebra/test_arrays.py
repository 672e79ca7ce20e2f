"""Whether the kernels have been loaded must not change a result."""

import math

from mpi4py import MPI

import numpy as np
import pytest

from phoretic_fem.algebra import arrays


@pytest.mark.parametrize("fused", [False, True])
def test_sums_and_norms_are_numpys_to_the_bit(monkeypatch, fused):
    monkeypatch.setattr(arrays, "_fused", None)
    if fused:
        arrays.fuse()
    a, b, c = np.random.default_rng(0).normal(size=(3, 1001))
    assert (arrays.combination([0.1, -3.0, 7.7], [a, b, c]) == 0.1 * a - 3 * b + 7.7 * c).all()
    expected = [abs(a - b).max(), abs(a - b)[c > 1].max(), abs(a).max()]
    assert arrays.distances(MPI.COMM_SELF, a, b, c > 1) == expected
    b[c.argmin()] = math.nan
    assert arrays.distances(MPI.COMM_SELF, a, b, c > 1) == [math.inf, *expected[1:]]
