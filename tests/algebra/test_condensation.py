"""Static condensation of batched cell matrices, against direct solves."""

import numpy as np
import pytest

from phoretic_fem.algebra.condensation import condense, partition, substitute

CELLS = 5
SIZE = 9


def random_systems(kept):
    """Return unsymmetric matrices, loads on their first `kept` rows, and the direct solutions."""
    random = np.random.default_rng(0)
    matrices = random.normal(size=(CELLS, SIZE, SIZE)) + SIZE * np.eye(SIZE)
    loads = random.normal(size=(CELLS, SIZE, 2))
    loads[:, kept:] = 0
    return matrices, loads[:, :kept], np.linalg.solve(matrices, loads)


@pytest.mark.parametrize("by_inverse", [False, True])
@pytest.mark.parametrize("kept", [1, 4, SIZE])
def test_the_condensed_system_has_the_direct_solution(kept, by_inverse):
    matrices, loads, direct = random_systems(kept)
    untouched = matrices.copy()
    schur, recovery = condense(*partition(matrices, kept), by_inverse=by_inverse)
    solution = np.linalg.solve(schur, loads)
    np.testing.assert_allclose(np.hstack([solution, recovery @ solution]), direct, atol=1e-13)
    np.testing.assert_array_equal(matrices, untouched)


def test_two_steps_in_turn_have_the_direct_solution():
    matrices, loads, direct = random_systems(kept=3)
    first = condense(*partition(matrices, 7))
    second = condense(*partition(first.schur, 3))
    solution = np.linalg.solve(second.schur, loads)
    middle = second.recovery @ solution
    last = substitute(first.recovery, second.recovery) @ solution
    np.testing.assert_allclose(np.hstack([solution, middle, last]), direct, atol=1e-13)


def test_some_of_the_kept_equations_can_be_condensed_without_the_others():
    matrices, loads, direct = random_systems(kept=4)
    A, B, C, D = partition(matrices, 4)
    schur, _ = condense(A[:, :2], B[:, :2], C, D)
    np.testing.assert_allclose(schur @ direct[:, :4], loads[:, :2], atol=1e-13)
