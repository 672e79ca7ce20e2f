"""Curves of events and slopes, on small systems whose answers are known."""

import numpy as np
import pytest

from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.dynamics.continuation import FIRST_STEP
from phoretic_fem.dynamics.event_curve import Axis, EventCurve, EventPoint
from phoretic_fem.dynamics.event_walk import EventEnds, EventWalk, Outlook
from phoretic_fem.dynamics.slopes import Sensitivity
from phoretic_fem.dynamics.system import Nudge, System


class Matrix:
    def __init__(self, slope):
        self.slope = slope

    def factorise(self, shift=0.0):
        self.matrix = self.slope + shift * np.eye(len(self.slope))

    def solve(self, right_side):
        return np.linalg.solve(self.matrix, right_side)

    def determinant(self):
        return np.linalg.det(self.matrix)


class WithAdjoint(Matrix):
    def solve_transposed(self, right_side):
        return np.linalg.solve(self.matrix.T, right_side)

    def speed_gradient(self):
        return np.eye(len(self.slope))[-1]


class Ode(System):
    """du/dt = rates(u, a, b). Its speed is its last entry."""

    def __init__(self, rates, size, a, b, jacobian=Matrix):
        self.rates_of, self.size, self.jacobian = rates, size, jacobian
        self.parameters = {"a": a, "b": b}

    def store(self, state):
        return state.copy()

    def residual(self, state):
        return -np.array(self.rates_of(*state, **self.parameters))

    def linearise(self, state):
        slopes = [self.residual(state + step).imag for step in 1e-30j * np.eye(self.size)]
        return self.jacobian(1e30 * np.transpose(slopes))

    def speed(self, state):
        return state[-1]


def cusp(x, a, b):
    return [a + b * x - x**3]


def brusselator(x, y, a, b):
    """Its feed is b, and it oscillates from a = 1 + b² on, at the frequency b."""
    return [b - (a + 1) * x + x**2 * y, a * x - x**2 * y]


def followed(rates, kind, state, a, b, end, across, frequency=0.0):
    """Return an event's curve as rows of (…, a, b), its frequencies and its ending."""
    solvers = LinearSolvers({})
    span = end - b
    system = Ode(rates, len(state), a, b)
    curve = EventCurve(system, kind, Axis("a", 1.0), Axis("b", span), solvers, lambda: None)
    walk = EventWalk(curve, b / span, Outlook())
    start = np.array([*state, a, b / span], dtype=float)
    point = EventPoint(start, walk.forward, 0.0, across=np.append(across, 0.0), frequency=frequency)
    curve.begin_at(point)
    points = [walk.located(point)]
    ending, size, finished = None, FIRST_STEP, False
    try:
        point = walk.headed(points[0])
        while not finished:
            step = walk.advance(point, size)
            point, size, finished = step.point, step.size, step.finished
            points.append(point)
            assert len(points) < 300
    except EventEnds as stop:
        ending = stop.ending
    solvers.close()
    rows = np.array([one.state for one in points])
    rows[:, -1] *= span
    return rows.T, np.array([one.frequency for one in points]), ending


def test_a_fold_follows_its_closed_form_and_ends_at_the_cusp():
    (x, a, b), _, ending = followed(cusp, "fold", [1.0], -2, 3, -1, across=[1, 0])
    np.testing.assert_allclose(a, -2 * (b / 3) ** 1.5, atol=1e-7)
    np.testing.assert_allclose(x, np.sqrt(b / 3), atol=1e-4)
    assert ending == "cusp"
    assert 0 < b[-1] < 1e-5


def test_a_fold_that_leaves_its_cusp_reaches_the_end_of_the_range():
    (_, a, b), _, ending = followed(cusp, "fold", [0.1], -0.002, 0.03, 3, across=[1, 0])
    assert (a[-1], b[-1], ending) == (pytest.approx(-2, abs=1e-7), pytest.approx(3), None)


def test_the_brusselators_hopf_curve():
    rows, frequency, ending = followed(brusselator, "hopf", [1, 2], 2, 1, 3, [0, 1, 1], 1.0)
    *_, a, b = rows
    np.testing.assert_allclose(a, 1 + b**2, atol=1e-6)
    np.testing.assert_allclose(frequency, b, atol=1e-6)
    assert (b[-1], ending) == (pytest.approx(3), None)


def test_a_hopf_curve_ends_where_its_frequency_falls_to_zero():
    def takens(x, y, a, b):
        return [y, a + b * x + x**2 - x * y]

    rows, frequency, ending = followed(takens, "hopf", [0, 0], 0, -1, 1, [1, 0, 1], 1.0)
    *_, a, b = rows
    np.testing.assert_allclose(a, 0, atol=1e-7)
    np.testing.assert_allclose(frequency**2, -b, atol=1e-6)
    assert ending == "bogdanov_takens"
    assert -3e-3 < b[-1] < 0


@pytest.mark.parametrize("power", [2, 3], ids=["transcritical", "pitchfork"])
def test_a_branch_point_goes_round_the_turn_of_its_curve(power):
    def circle(x, y, a, b):
        return [(a**2 + b**2 - 1) * x - x**power, np.sin(a + b) - y]

    rows, _, ending = followed(circle, "branch_point", [0, np.sin(1)], 1, 0, 2, [0, 0.5, 1])
    _, y, a, b = rows
    np.testing.assert_allclose(np.hypot(a, b), 1, atol=1e-6)
    np.testing.assert_allclose(y, np.sin(a + b), atol=1e-6)
    assert b.max() > 0.99
    assert (a[-1], b[-1], ending) == (pytest.approx(-1, abs=1e-6), 0, None)


def test_a_pitchfork_is_followed_from_its_prongs_too():
    def pitchfork(x, a, b):
        return [(a - b**2) * x - x**3]

    (_, a, b), _, ending = followed(pitchfork, "branch_point", [0.0], 1, 1, 2, across=[1, 0])
    np.testing.assert_allclose(a, b**2, atol=1e-6)
    assert (b[-1], ending) == (2, None)


def test_a_pitchfork_ends_where_its_symmetry_is_broken():
    def imperfect(x, a, b):
        return [a * x - x**3 + b]

    (*_, b), _, ending = followed(imperfect, "branch_point", [0.0], 0, 0, 1, across=[0, 1])
    assert ending == "unfolding"
    assert b[-1] < 1e-4


def nudges_of(system):
    def nudge(name):
        value = system.parameters[name]
        return Nudge((name,), 1e-5, lambda side: system.set(name, value + 1e-5 * side))

    return [nudge("a"), nudge("b")]


@pytest.mark.parametrize("jacobian", [WithAdjoint, Matrix])
def test_the_slopes_of_the_brusselators_steady_state(jacobian):
    """There y = a/b."""
    system = Ode(brusselator, 2, 1.5, 2.0, jacobian)
    sensitivity = Sensitivity(system, np.array([2, 0.75]), nudges_of(system))
    assert sensitivity.speed_slopes() == pytest.approx([1 / 2, -1.5 / 4], abs=1e-9)
    assert system.parameters == {"a": 1.5, "b": 2.0}


@pytest.mark.parametrize("x", [1.1, 1.01, 1.001])
def test_the_distance_to_a_fold(x):
    system = Ode(cusp, 1, x**3 - 3 * x, 3.0)
    distance = Sensitivity(system, np.array([x]), nudges_of(system)).distance_to_fold()
    assert distance == pytest.approx(x - 1, rel=0.05)
