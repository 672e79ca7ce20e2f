"""The four algorithms, as they serve the particle, on small systems whose answers are known."""

import numpy as np
import pytest

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.dynamics.continuation import FIRST_STEP, Continuation
from phoretic_fem.dynamics.curve import SteadyCurve
from phoretic_fem.dynamics.locator import Segment, StepTooLong, locate
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.newton import Newton, SteadyEquations
from phoretic_fem.dynamics.spectrum import spectrum
from phoretic_fem.dynamics.step import Scheme
from phoretic_fem.dynamics.system import System


class Dense:
    def __init__(self, slope, storage):
        self.slope, self.storage = np.array(slope), storage

    def factorise(self, shift=0.0):
        self.matrix = self.slope + shift * self.storage

    def solve(self, right_side):
        return np.linalg.solve(self.matrix, right_side)

    def determinant(self):
        return np.linalg.det(self.matrix)


class FoldAndHopf(System):
    """2ẋ = μ − x² folds at μ = 0. Its x drives ẇ = (1/2 − x + 3i − |w|²) w, with w = y + iz."""

    size, storage = 3, np.diag([2.0, 1, 1])

    def __init__(self, mu):
        self.parameters = {"mu": mu}

    def store(self, state):
        return self.storage @ state

    def residual(self, state):
        x, y, z = state
        growth = 0.5 - x - y**2 - z**2
        return -np.array([self.parameters["mu"] - x**2, growth * y - 3 * z, growth * z + 3 * y])

    def linearise(self, state):
        slopes = [self.residual(state + step).imag for step in 1e-30j * np.eye(self.size)]
        return Dense(1e30 * np.transpose(slopes), self.storage)


class BogdanovTakens(FoldAndHopf):
    """ẍ = μ − x/100 + x² − xẋ has a Hopf point at μ = 0, just before its fold at 1/40,000."""

    size, storage = 2, np.eye(2)

    def residual(self, state):
        x, y = state
        return -np.array([y, self.parameters["mu"] - x / 100 + x**2 - x * y])


@pytest.fixture
def solvers():
    made = LinearSolvers({})
    yield made
    made.close()


def marched(system, scheme, start, end):
    march = March(system, scheme, np.array(start, dtype=float), end)
    *_, last = march.accepted_steps()
    return last.after.state


def events(system, state, span, solvers):
    low = system.parameters["mu"] / span
    curve = SteadyCurve(system, "mu", span, solvers, lambda: None)
    walk, found, size = Continuation(curve, low, side=1), [], FIRST_STEP
    point = curve.with_stability(curve.point(np.append(state, low), walk.forward))
    while True:
        step = walk.advance(point, size, switch=False)
        point, size = step.point, step.size
        if step.event:
            found.append((step.event.kind, step.event.state[-1] * span, step.event.frequency))
        if step.finished:
            return found, point.state[:-1]


def test_the_march_is_of_second_order():
    ends = [marched(FoldAndHopf(1), Scheme(step=step), [0, 0, 0], 2) for step in (0.1, 0.05)]
    coarse, fine = (abs(end[0] - np.tanh(1)) for end in ends)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.1)


def test_a_march_pauses_past_a_time_and_goes_on_to_its_end():
    march = March(FoldAndHopf(1), Scheme(step=0.125), np.zeros(3), end=1)
    times = [stride.after.time for stride in march.accepted_steps(until=0.3)]
    assert times == [0.125, 0.25, 0.375]
    assert march.at(0.3).state[0] == pytest.approx(np.tanh(0.15), abs=2e-4)
    assert len(list(march.accepted_steps())) == 5
    assert march.time == 1


def test_the_automatic_step_finds_the_limit_cycle():
    x, *w = marched(FoldAndHopf(0.04), Scheme(), [0.2, 0.3, 0], 30)
    assert (x, np.hypot(*w)) == pytest.approx((0.2, 0.3**0.5), abs=5e-4)


def test_newtons_method_and_the_eigenvalues(solvers):
    system = FoldAndHopf(0.09)
    root = Newton(SteadyEquations(system), solvers, lambda: None).solve(np.array([1, 0.1, 0]))
    assert root == pytest.approx([0.3, 0, 0], abs=1e-10)
    found = spectrum(system, system.linearise(root), count=3)
    assert found.values == pytest.approx([0.2 + 3j, 0.2 - 3j, -0.3], abs=1e-10)
    assert found.complete


def test_the_locator_finds_the_root_of_any_test_function(solvers):
    """On the curve μ = x², the test x − 0.9 vanishes at μ = 0.81."""
    curve = SteadyCurve(FoldAndHopf(1), "mu", 1.0, solvers, lambda: None)
    forward = np.array([0, 0, 0, 1.0])
    start, end = (curve.point(np.array([x, 0, 0, x * x]), forward) for x in (0.8, 1.0))
    segment = Segment(curve, start, end)
    root = locate(segment, lambda point: point.state[0] - 0.9, Segment.corrected, 1e-10)
    assert root.point.state == pytest.approx([0.9, 0, 0, 0.81], abs=1e-9)
    with pytest.raises(StepTooLong):
        locate(segment, lambda point: point.state[0], Segment.corrected, 1e-10)


def test_continuation_finds_the_hopf_point_and_goes_round_the_fold(solvers):
    (hopf, fold), end = events(FoldAndHopf(1), [1, 0, 0], -2, solvers)
    assert hopf == ("hopf", pytest.approx(0.25, abs=1e-6), pytest.approx(3))
    assert fold == ("fold", pytest.approx(0, abs=1e-8), None)
    assert end == pytest.approx([-1, 0, 0], abs=1e-9)


@pytest.mark.parametrize("side", [1, -1])
def test_a_hopf_point_beside_a_fold_is_found_from_either_side(solvers, side):
    x = 0.005 + side * 0.3
    found, _ = events(BogdanovTakens(x / 100 - x**2), [x, 0], 1, solvers)
    hopf, fold = found[::-side]
    assert hopf == ("hopf", pytest.approx(0, abs=1e-8), pytest.approx(0.1, abs=1e-5))
    assert fold == ("fold", pytest.approx(1 / 40_000, abs=1e-9), None)
