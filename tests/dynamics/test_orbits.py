"""Orbits, their events and Lyapunov exponents, on small systems whose answers are known."""

import math

import numpy as np
import pytest

from phoretic_fem.dynamics.continuation import FIRST_STEP, Continuation
from phoretic_fem.dynamics.cycles import OrbitCurve
from phoretic_fem.dynamics.lyapunov import Lyapunov
from phoretic_fem.dynamics.march import March
from phoretic_fem.dynamics.newton import NoRoot
from phoretic_fem.dynamics.orbit import Shooting
from phoretic_fem.dynamics.orbit_events import find_orbit_event
from phoretic_fem.dynamics.recurrence import Recurrence
from phoretic_fem.dynamics.shooting import PeriodMap
from phoretic_fem.dynamics.step import NotConverged, Scheme
from phoretic_fem.dynamics.system import NewtonStep, System


class Slope:
    def __init__(self, matrix):
        self.matrix = matrix

    def factorise(self, shift=0.0):
        self.shifted = self.matrix + shift * np.eye(len(self.matrix))

    def solve(self, right_side):
        return np.linalg.solve(self.shifted, right_side)


class Flow(System):
    """du/dt = law(p, *u)."""

    def __init__(self, law, size, p=0.0):
        self.law, self.size, self.parameters = law, size, {"p": p}
        self.nudges = (1e-30j * np.eye(size)).tolist()

    def store(self, state):
        return state

    def residual(self, state):
        return -np.array(self.law(self.parameters["p"], *state.tolist()))

    def linearise(self, state):
        p, u = self.parameters["p"], state.tolist()
        slopes = [self.law(p, *map(complex.__add__, nudge, u)) for nudge in self.nudges]
        return Slope(-1e30 * np.array(slopes).imag.T)


def lorenz(_, x, y, z):
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z


def roessler(c, x, y, z):
    return -y - z, x + 0.2 * y, 0.2 + z * (x - c)


def circle(growth, turning, x, y):
    return growth * x - turning * y, growth * y + turning * x


def bautin(p, x, y):
    """With s = r², the orbits have p = s² − s, the period 2π/(1 + s/4), and the rate 2s − 4s²."""
    s = x * x + y * y
    return circle(p + s - s * s, 1 + s / 4, x, y)


def twisted(p, x, y, u, v):
    """On the unit circle, (u, v) has the rates −1 + p and −1 − p, in a frame that turns by half."""
    return (
        *circle(1 - x * x - y * y, 1, x, y),
        -(1 + u * u + v * v) * u - v / 2 + p * (x * u + y * v),
        -(1 + u * u + v * v) * v + u / 2 + p * (y * u - x * v),
    )


def two_circles(p, x, y, u, v):
    """The orbit r² = p is born at 0, and sheds a torus at p = 0.3."""
    s = x * x + y * y
    return (*circle(p - s, 1, x, y), *circle(s - 0.3, 0.37, u, v))


def ellipse(p, x, y):
    """The orbit x² + 4y² = p is born at 0."""
    across, up = circle(p - x * x - 4 * y * y, 1, x, 2 * y)
    return across, up / 2


def shooting(system, **scheme):
    return Shooting(PeriodMap(system, Scheme(**scheme), lambda: None))


def curve_of(system, start, end, **scheme):
    def tune(scaled, state):
        system.set("p", scaled * (end - start))
        return state, 1.0

    return OrbitCurve(shooting(system, **scheme), tune, start / (end - start))


def first_on(curve, state, period):
    forward = np.eye(curve.size)[-1]
    guess = np.array([*state, math.log(period), curve.low])
    return curve.point(curve.correct(guess, forward), forward)


def walked(curve, point, until=None):
    """The points and the events, up to the range's end or the first event of a kind."""
    walk, size = Continuation(curve, curve.low, 1, find_orbit_event), FIRST_STEP
    points, events = [point], []
    while True:
        step = walk.advance(points[-1], size, switch=False)
        points, size = [*points, step.point], step.size
        events += [step.event] if step.event else []
        if step.finished or (step.event and step.event.kind == until):
            return points, events


def exponents(system, start, count, end, **scheme):
    march = March(system, Scheme(**scheme), np.array(start, dtype=float), end)
    lyapunov = Lyapunov(system, march, count)
    for _ in march.accepted_steps():
        lyapunov.follow()
    return map(np.array, lyapunov.exponents())


@pytest.mark.parametrize("s", [0.25, 0.75])
def test_an_orbit_and_its_multiplier_whether_stable_or_not(s):
    period = 2 * math.pi / (1 + s / 4)
    orbit = shooting(Flow(bautin, 2, s * s - s)).converge(np.array([1.03 * s**0.5, 0]), 5.5)
    assert orbit.period == pytest.approx(period, rel=5e-6)
    radii = [np.hypot(*orbit.path.at(time)) for time in np.linspace(0, period, 7)]
    assert radii == pytest.approx([s**0.5] * 7, abs=3e-5)
    (found,), is_sure = orbit.monodromy.multipliers(3, lambda _: 1e-6)
    assert found.value == pytest.approx(math.exp((2 * s - 4 * s * s) * period), rel=5e-3)
    assert is_sure


def test_the_period_is_of_higher_order_than_the_steps():
    found = [
        shooting(Flow(bautin, 2, 0.0), step=step).converge(np.array([1.0, 0]), 5.0).period
        for step in (0.25, 0.125)
    ]
    coarse, fine = (abs(period - 2 * math.pi / 1.25) for period in found)
    assert coarse / fine > 2**3


def test_a_spiral_is_no_orbit():
    with pytest.raises(NoRoot):
        shooting(Flow(bautin, 2, -0.5)).converge(np.array([0.3, 0]), 6.0)


def test_orbits_leave_a_subcritical_hopf_point_and_go_round_a_fold():
    curve = curve_of(Flow(bautin, 2), -0.5, 0.5, tolerance=3e-4)
    first, kind = curve.from_hopf(np.zeros(3), 1.0, gain=1.0)
    points, (fold,) = walked(curve, first)
    assert kind == "subcritical"
    assert (fold.kind, fold.state[-1]) == ("fold", pytest.approx(-0.25, abs=5e-5))
    for point in points:
        s = point.state[:2] @ point.state[:2]
        assert point.state[-1] == pytest.approx(s * s - s, abs=2e-4)
        assert bool(point.growing) == (s < 0.5)
    assert points[-1].state[-1] == 0.5


def test_a_hopf_mode_that_is_a_circle_has_a_finite_size():
    """Its square is 0, so it cannot be divided by the root of that."""
    curve = curve_of(Flow(bautin, 2), -0.05, 0.05, tolerance=3e-5)
    first, _ = curve.from_hopf(np.zeros(3), 1.0, gain=0.1)
    s = first.state[:2] @ first.state[:2]
    assert 0.1 * first.state[-1] == pytest.approx(s * s - s, rel=0.05)
    curve.system.set("p", 0.0)
    assert abs(curve._hopf_mode(np.zeros(2), 1.0)) == pytest.approx([1, 1])


def test_a_fold_is_rounded_in_a_range_that_is_narrow():
    curve, s = curve_of(Flow(bautin, 2), -0.249, -0.253, tolerance=3e-4), 0.5 - 0.001**0.5
    first = curve.zoomed(first_on(curve, [s**0.5, 0], 2 * math.pi / (1 + s / 4)))
    points, (fold,) = walked(curve, first)
    assert -0.004 * fold.state[-1] == pytest.approx(-0.25, abs=5e-5)
    assert points[-1].state[:2] @ points[-1].state[:2] == pytest.approx(1 - s, abs=1e-3)


def test_a_torus_is_located():
    curve = curve_of(Flow(two_circles, 4), -0.1, 0.9, tolerance=3e-4)
    first, kind = curve.from_hopf(np.zeros(5), 1.0, gain=1.0)
    _, (torus,) = walked(curve, first, until="torus")
    assert kind == "supercritical"
    assert (torus.kind, torus.state[-1]) == ("torus", pytest.approx(0.3, abs=1e-4))
    assert torus.beside.multipliers[0].value == pytest.approx(np.exp(0.74j * np.pi), abs=0.01)


def test_a_doubling_is_located_and_taken():
    curve = curve_of(Flow(twisted, 4), 0.9, 1.9, tolerance=3e-4)
    _, (event,) = walked(curve, first_on(curve, [1, 0, 0, 0], 6.3), until="period_doubling")
    assert (event.kind, event.state[-1]) == ("period_doubling", pytest.approx(1, abs=1e-4))
    doubled = curve.doubled(event.beside)
    assert doubled.orbit.period == pytest.approx(4 * math.pi, rel=1e-4)
    assert doubled.state[2:4] @ doubled.state[2:4] == pytest.approx(doubled.state[-1] - 1, abs=1e-4)
    assert not doubled.growing


def test_roesslers_first_doubling():
    system = Flow(roessler, 3)
    system.unit = 10.0
    curve = curve_of(system, 2.75, 4.75, tolerance=3e-4)
    _, (event,) = walked(curve, first_on(curve, [0, -4.4, 0.05], 5.77), until="period_doubling")
    assert 2 * event.state[-1] == pytest.approx(2.83245, rel=2e-4)


def test_a_distant_first_orbit_serves_where_no_nearer_one_converges(monkeypatch):
    curve = curve_of(Flow(ellipse, 2), -0.001, 0.001, tolerance=3e-4)
    correct = curve.correct

    def only_large(guess, heading):
        if np.linalg.norm(guess[:2]) < 0.005:
            raise NoRoot("Newton's method does not converge")
        return correct(guess, heading)

    monkeypatch.setattr(curve, "correct", only_large)
    first, _ = curve.from_hopf(np.zeros(3), 1.0, gain=1.0)
    x, y, _, scaled = first.state
    assert scaled > 0.03
    assert x * x + 4 * y * y == pytest.approx(0.002 * scaled, abs=1e-5)


def test_a_tangent_whose_last_digits_stall_is_solved_less_closely(monkeypatch):
    orbit = shooting(Flow(bautin, 2, 0.0)).converge(np.array([1.0, 0]), 5.0)
    solve = NewtonStep.__call__

    def stalling(self, old, guess, span, scale):
        if scale.ceiling < 1e-9:
            raise NotConverged("it stalls")
        return solve(self, old, guess, span, scale)

    monkeypatch.setattr(NewtonStep, "__call__", stalling)
    (found,), _ = orbit.monodromy.multipliers(1, lambda _: 1e-6)
    assert found.value == pytest.approx(math.exp(-2 * orbit.period), abs=1e-5)


def test_a_step_that_fails_in_a_shot_means_that_there_is_no_orbit(monkeypatch):
    def failing(*_):
        raise NotConverged("a step fails")

    monkeypatch.setattr(PeriodMap, "shoot", failing)
    with pytest.raises(NoRoot, match="strays, and a step fails"):
        shooting(Flow(bautin, 2, 0.0)).converge(np.array([1.0, 0]), 5.0)


@pytest.mark.slow
def test_roesslers_first_two_doublings():
    system = Flow(roessler, 3)
    system.unit = 10.0
    curve = curve_of(system, 2.5, 4.5)
    point, found = first_on(curve, [0, -4.1, 0.06], 5.75), []
    for _ in range(2):
        _, (event,) = walked(curve, point, until="period_doubling")
        found.append(2 * event.state[-1])
        point = curve.doubled(event.beside)
    assert found == pytest.approx([2.83245, 3.83736], rel=2e-4)


@pytest.mark.slow
def test_lorenzs_exponents():
    found, errors = exponents(Flow(lorenz, 3), [1, 1, 20], 3, 200, step=0.01)
    assert (np.abs(found - [0.9056, 0, -14.5721]) < 3 * errors + 0.04).all()
    assert errors.max() < 0.06
    assert found.sum() == pytest.approx(-41 / 3, rel=3e-3)


def test_a_stiff_mode_does_not_pass_for_a_slow_one():
    system = Flow(lambda _, x, y, z: (*circle(-0.05, 0.2, x, y), -1e5 * z), 3)
    found, _ = exponents(system, [0, 0, 0], 2, 400)
    assert found == pytest.approx([-0.05, -0.05], rel=5e-3)


def test_an_orbits_exponents_are_zero_and_its_rate():
    found, _ = exponents(Flow(bautin, 2, 0.0), [1, 0], 2, 30, tolerance=1e-4)
    assert found == pytest.approx([0, -2], abs=5e-3)


def test_a_repeat_is_the_whole_pattern_and_not_its_likest_part():
    times = np.linspace(0, 60, 2000)
    size = 1 + 0.05 * np.cos(times / 2)
    past = Recurrence(np.c_[times, size * np.cos(times), size * np.sin(times)].tolist())
    assert past.repeat(past.lags(), 0.15)[0] == pytest.approx(2 * np.pi, rel=0.01)
    assert past.repeat(past.lags(), 0.01)[0] == pytest.approx(4 * np.pi, rel=1e-4)
