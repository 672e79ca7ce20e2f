"""Solves with A + m² B, against dense matrices. Run as a script, it checks on all its ranks."""

from mpi4py import MPI

import numpy as np
import pytest

from phoretic_fem.algebra.mode_solver import ModeSolver

SIZE, MODES = 60, 6


def share(rank, ranks, is_symmetric):
    """Some unknowns, of which a few are its neighbour's and three are every rank's."""
    random = np.random.default_rng(rank)
    own = np.array_split(np.arange(3, SIZE), ranks)[rank]
    numbers = random.permutation(np.unique([0, 1, 2, *own, *(own[:4] - 4) % SIZE]))
    is_tied = (random.random(2 * numbers.shape) < 0.15) | np.eye(len(numbers), dtype=bool)
    matrices = is_tied * random.random((2, *is_tied.shape))
    if is_symmetric:
        matrices = (matrices + matrices.swapaxes(1, 2)) / 2
    entries = np.array(np.nonzero(matrices[0]))
    plain, around = matrices[:, *entries]
    plain += 9 * (entries[0] == entries[1])
    loads = random.normal(size=(len(numbers), 2, MODES))
    return numbers, entries, plain, around / 50, loads


def check(comm, is_symmetric):
    free = np.random.default_rng(9).random((SIZE, MODES)) > 0.2
    matrices, whole = np.zeros((MODES, SIZE, SIZE)), np.zeros((SIZE, 2, MODES))
    for rank in range(comm.size):
        numbers, entries, plain, around, loads = share(rank, comm.size, is_symmetric)
        matrices[:, *numbers[entries]] += plain + np.outer(np.arange(MODES) ** 2, around)
        whole[numbers] += loads
    for m, chosen in enumerate(free.T):
        matrix = matrices[m][np.ix_(chosen, chosen)]
        whole[chosen, :, m] = np.linalg.solve(matrix, whole[chosen, :, m])
        whole[~chosen, :, m] = 0

    numbers, entries, plain, around, loads = share(comm.rank, comm.size, is_symmetric)
    for is_delicate, tolerance in (True, 1e-13), (False, 1e-6):
        family = ModeSolver(comm, entries, numbers, free[numbers], is_delicate)
        factors = family.factorise(plain, around)
        assert (factors[0].upper is factors[0].lower) == is_symmetric
        for _ in range(2):
            found = family.solve(factors, loads.copy())
            np.testing.assert_allclose(found, whole[numbers], rtol=0, atol=tolerance)


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_all_modes_are_solved_for_even_with_more_ranks_than_groups(ranks):
    from support import execute, python

    execute(python("-m", "mpi4py", __file__, ranks=ranks))


if __name__ == "__main__":
    check(MPI.COMM_WORLD, is_symmetric=False)
    check(MPI.COMM_WORLD, is_symmetric=True)
