"""Transport and time stepping: conservation, closed forms and orders of convergence."""

import numpy as np
import pytest
import ufl
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled
from support import table

TIGHT = {"solver.tolerance": 1e-11}


@pytest.mark.parametrize("path", ["tuned", "plain"])
def test_the_solute_gained_is_the_solute_emitted(run, path):
    """Pe dQ/dt = 4πA, while nothing has yet reached the outer sphere."""
    amounts = []

    def weigh(state):
        c = state.concentration
        mesh = c.function_space.mesh
        rho = ufl.SpatialCoordinate(mesh)[1]
        amounts.append(
            fem.assemble_scalar(compiled(2 * np.pi * rho * c * ufl.dx(degree=10), mesh.comm))
        )

    empty = run({"physics.activity": 0, "initial.dipole": 0, "time.end": 1, "time.step": 1}).folder
    settings = {"physics.activity": 2, "physics.force": 0.1, "initial.from": empty}
    result = run(
        settings | TIGHT | {"time.end": 10, "time.step": 0.5, "solver.path": path},
        callbacks=[weigh],
    )
    assert result.summary.speed > 0.1
    np.testing.assert_allclose(amounts, 4 * np.pi * 2 / 10 * np.arange(11), rtol=1e-6, atol=1e-12)


def test_the_solute_converges_exponentially_in_the_degree(run):
    """To the resting state 1/r − 1/R."""
    mesh = {"mesh.radial_cells": 5, "mesh.angular_cells": 4, "mesh.first_cell": 1}
    r = np.geomspace(1, 100, 50)
    errors = []
    for degree in (2, 4, 8):
        result = run({"physics.peclet": 0, "time.end": 1, "mesh.degree": degree}, mesh)
        errors.append(abs(result.evaluate("concentration", 0.6 * r, 0.8 * r) - 1 / r + 0.01).max())
    assert (np.divide(errors[:-1], errors[1:]) > [12, 144]).all(), errors
    assert errors[-1] < 5e-6


@pytest.mark.parametrize(
    ("settings", "order"),
    [
        ({}, 2),
        ({"physics.force": "0.05*sin(t/3)"}, 2),
        ({"physics.force": 0.05, "physics.force_box": 8}, 2),
        ({"time.theta": 1}, 1),
        ({"time.theta": 0.75}, 1),
        ({"time.coupling": "lagged"}, 1),
    ],
)
def test_the_order_in_time(run, settings, order):
    smooth = run({"time.end": 5}).folder
    assert orders(run, settings | {"initial.from": smooth}) == pytest.approx(order, abs=0.1)


@pytest.mark.parametrize(("theta", "order"), [(0.5, 2), (1, 1)])
def test_the_order_in_time_from_the_rough_start(run, theta, order):
    assert orders(run, {"time.theta": theta})[0] == pytest.approx(order, abs=0.1)


def orders(run, settings):
    """Of the speed and of the position, from the largest changes as the step is halved twice."""
    base = TIGHT | {"time.end": 20, "output.every": 4}
    runs = [run(base | settings | {"time.step": step}) for step in (0.25, 0.125, 0.0625)]
    coarse, fine = abs(np.diff([table(run.folder)[:, 1:3] for run in runs], axis=0)).max(axis=1)
    return np.log2(coarse / fine)


@pytest.mark.parametrize("step", ["auto", 0.05])
def test_at_zero_peclet_the_particle_follows_the_force(run, step):
    series = run(
        {"physics.peclet": 0, "physics.force": "0.1*cos(t)", "time.end": 10, "time.step": step}
    ).timeseries
    np.testing.assert_allclose(series["speed"], 0.1 * np.cos(series["time"]), atol=1e-6)
    np.testing.assert_allclose(series["position"], 0.1 * np.sin(series["time"]), atol=5e-5)
    np.testing.assert_allclose(series["c0"], 0.99, atol=1e-5)
    np.testing.assert_allclose(series["c1"], 0, atol=1e-9)


@pytest.mark.parametrize("step", ["auto", 0.7])
@pytest.mark.parametrize(
    "force",
    [
        {"physics.force": 0.1, "physics.force_box": 2.5},
        {"physics.force": "where(t % 5 >= 2.5, 0.1, 0)"},
    ],
)
def test_steps_end_on_the_switches_of_the_force(run, force, step):
    series = run(force | {"physics.mobility": 0, "time.end": 12, "time.step": step}).timeseries
    time = np.arange(13.0)
    np.testing.assert_array_equal(series["time"], time)
    np.testing.assert_array_equal(series["force"], 0.1 * (time % 5 >= 2.5))
    np.testing.assert_allclose(series["speed"], series["force"], atol=1e-6)
    pulled = 2.5 * (time // 5) + np.maximum(time % 5 - 2.5, 0)
    np.testing.assert_allclose(series["position"], 0.1 * pulled, atol=5e-6)


def test_the_automatic_step_does_not_miss_a_brief_pulse(run):
    pulse = {"physics.force": "0.1*exp(-((t - 203)/0.2)^2)", "time.end": 300, "initial.dipole": 0}
    summary = run(pulse | {"physics.mobility": 0}).summary
    assert summary.position == pytest.approx(0.1 * 0.2 * np.sqrt(np.pi), abs=2e-5)


@pytest.mark.parametrize("peclet", [1e-6, 0.01, 1])
def test_the_automatic_step_grows_as_the_particle_comes_to_rest(run, peclet):
    summary = run({"physics.peclet": peclet, "time.end": 4000, "output.every": 100}).summary
    assert abs(summary.speed) < 1e-8
    assert summary.steps < 1200


def test_rows_are_evenly_spaced_whatever_the_step(run):
    coarse = run({"time.end": 3.05, "time.step": 0.07, "output.every": 0.1})
    fine = run({"time.end": 3.05, "time.step": 0.01, "output.every": 0.1})
    assert coarse.timeseries["time"].tolist() == [k / 10 for k in range(31)]
    assert coarse.summary.time == 3.05
    np.testing.assert_allclose(
        coarse.timeseries["speed"][5:], fine.timeseries["speed"][5:], atol=2e-5
    )


def test_changing_the_sign_of_c_changes_no_motion(run):
    base = {"time.end": 20, "physics.force": 0.01}
    flipped = run(base | {"physics.activity": -1, "physics.mobility": -1, "initial.dipole": -0.1})
    np.testing.assert_allclose(
        flipped.timeseries["speed"], run(base).timeseries["speed"], atol=1e-9
    )


@pytest.mark.parametrize(("form", "edge"), [("consistent", 0.01), ("paper", 0)])
def test_the_start(run, form, edge):
    settings = {"initial.form": form, "initial.dipole": 0.3, "initial.quadrupole": 0.2}
    first = run(settings | {"time.end": 0.1, "time.step": 0.1}).timeseries[0]
    modes = [1 - edge, -0.3 * (1 - edge**2), 0.2 * (1 - edge**3)]
    assert [first["c0"], first["c1"], first["c2"]] == pytest.approx(modes, abs=5e-6)
    assert first["speed"] == pytest.approx(-2 / 3 * modes[1], abs=5e-6)


def test_a_step_cut_short_by_a_switch_does_not_shift_the_next_ones(run):
    """Steps of 8 leave 2 before this switch, which is also the size of the step after it."""
    case = {"physics.peclet": 0, "physics.force": 1, "physics.force_box": 25, "time.end": 50}
    assert run(case).summary.position == pytest.approx(25, abs=1e-3)
