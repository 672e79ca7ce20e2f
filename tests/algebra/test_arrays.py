"""The sums, norms and mixing of nodal arrays, with Numba and without."""

from mpi4py import MPI

import numpy as np
import pytest

from phoretic_fem.algebra import anderson, arrays


@pytest.fixture(
    params=[arrays.compiled_kernels, lambda: arrays.NUMPY_KERNELS], ids=["numba", "numpy"]
)
def kernels(request):
    return request.param()


def test_sums_and_norms(kernels):
    these, those, part = np.array([1.0, -7, 2]), np.array([0.0, -2, 5]), np.array([1, 0, 1]) > 0
    assert kernels.combination([2, -1], [these, those]).tolist() == [2, -12, -1]
    assert kernels.distances(MPI.COMM_SELF, these, those, part) == [5, 3, 7]
    those[1] = np.nan
    assert kernels.distances(MPI.COMM_SELF, these, those, part) == [np.inf, 3, 7]


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_mixing_fits_the_latest_steps_however_often_it_has_restarted(precision, kernels):
    random = np.random.default_rng(0)
    mixer = anderson.Anderson(MPI.COMM_SELF, 20, 20, 9, kernels, precision)
    steps = []
    for carried, count in (0, 5), (3, 2), (3, 1), (4, 6), (4, 3), (6, 2), (1, 4):
        mixer.restart(carried)
        steps = steps[-carried:] if carried else []
        last = None
        for image, state in random.normal(size=(count, 2, 20)):
            now = np.array([image, image - state])
            steps += [] if last is None else [now - last]
            last = now
            images, residuals = np.reshape(steps, (-1, 2, 20)).transpose(1, 2, 0)
            expected = image - images @ np.linalg.lstsq(residuals, image - state)[0]
            assert mixer.next(image, state) == pytest.approx(expected, abs=1e-6)


def test_mixing_solves_a_diverging_iteration_in_about_as_many_steps_as_it_has_unknowns(kernels):
    slopes, state = np.array([-3.0, 0.5, 2]), np.zeros(3)
    mixer = anderson.Anderson(MPI.COMM_SELF, 3, 3, 8, kernels)
    for _ in range(5):
        state = mixer.next(slopes * state + 1, state)
    assert state == pytest.approx(1 / (1 - slopes), abs=1e-8)


@pytest.mark.parametrize(("carried", "is_solved"), [(0, False), (5, False), (8, True)])
def test_steps_that_span_the_unknowns_solve_the_next_problem_at_once(carried, is_solved, kernels):
    slopes, random = np.linspace(-3, 0.5, 6), np.random.default_rng(0)
    mixer = anderson.Anderson(MPI.COMM_SELF, 6, 6, 12, kernels)
    for state in random.normal(size=(12, 6)):
        mixer.next(slopes * state + 1, state)
    mixer.restart(carried)
    state, loads = np.zeros(6), np.arange(1.0, 7)
    found = mixer.next(slopes * state + loads, state)
    assert (found == pytest.approx(loads / (1 - slopes), abs=1e-6)) == is_solved
