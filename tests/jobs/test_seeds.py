"""A faint seed grows at the right rate, and an error bar covers the step's error."""

import math

import numpy as np
import pytest

from phoretic_fem import Case, Simulation
from phoretic_fem.observers import checkpoint
from support import assert_same_rows

FAINT = {"physics.peclet": 20, "initial.dipole": 1e-9, "time.end": 170}
EVEN = {"time.step": 0.05}


def test_a_faint_seed_sets_off_on_time(run):
    assert run(FAINT).summary.speed == pytest.approx(0.01571, abs=3e-5)


def test_it_grows_at_the_resting_states_rate(run):
    rows = run({"physics.peclet": 6, "initial.dipole": 1e-8, "time.end": 700}).timeseries
    rate = math.log(rows["speed"][700] / rows["speed"][600]) / 100
    assert rate == pytest.approx(0.0164026, abs=3e-6)


@pytest.mark.parametrize(
    "more",
    [
        {"physics.sink": 0.01, "initial.quadrupole": -1e-3, "initial.dipole": 1e-8},
        {"physics.peclet": 12, "mesh.azimuthal_modes": 2, "initial.dipole": [1e-9, 0, 0]},
    ],
    ids=["under a transient", "sideways"],
)
def test_a_seed_is_followed_wherever_it_hides(run, more):
    case = FAINT | more | {"time.end": 100}
    found, exact = (run(case | step).summary for step in ({}, {"time.step": 0.1}))
    speeds = [getattr(one, "absolute_speed", None) or one.speed for one in (found, exact)]
    assert speeds[0] == pytest.approx(speeds[1], rel=1e-3)


def test_so_is_one_that_is_added_to_a_stored_state(run, steady):
    """The swimmer is stable, so a faint dipole's effect is in proportion to a larger one's."""
    start = steady()
    case = {"initial.from": start.folder, "initial.add_dipole": True, "time.end": 60}
    faint, exact = (
        (run(case | {"initial.dipole": 1e-5} | step).timeseries["speed"] - start.summary.speed)
        for step in ({}, EVEN)
    )
    assert faint[5:] == pytest.approx(exact[5:], abs=3e-3 * np.abs(exact).max())


def test_a_resumed_run_remembers_its_seed(run, tmp_path):
    stop = [lambda state: state.time >= 40 and state.stop()]
    run(FAINT, out=tmp_path / "parts", callbacks=stop)
    run(FAINT, out=tmp_path / "parts", resume=True)
    assert_same_rows(tmp_path / "parts", run(FAINT).folder, 1e-4)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"initial.dipole": 1e-12}, "dipole"),
        ({"initial.dipole": 0, "initial.noise": 1e-12}, "noise"),
        ({"initial.dipole": 1e-9, "initial.quadrupole": 0.1, "mesh.azimuthal_modes": 2}, "dipole"),
        ({"initial.dipole": 1e-9}, None),
        ({"initial.dipole": 0}, None),
    ],
)
def test_a_seed_that_rounding_outweighs_is_warned_of(run, settings, key):
    warnings = run(settings | {"time.end": 0.1}).summary.warnings
    faint = [text.partition(" is too faint")[0] for text in warnings if "too faint" in text]
    assert faint == ([f"initial.{key}"] if key else [])


def test_the_tolerances_error_bar_covers_the_step():
    case = {"physics.peclet": 20, "initial.dipole": 1e-6, "time.end": 130, "mesh.tolerance": 1e-5}
    found = Simulation(Case.load(None, case)).run(out=False, quiet=True)
    mesh = {"mesh.degree": 8, "mesh.radial_cells": 10, "mesh.angular_cells": 9}
    exact = Case.load(None, case | mesh | {"mesh.tolerance": None, "time.step": 0.025})
    assert abs(found.speed - Simulation(exact).run(out=False).speed) < found.speed_error <= 1e-5


def test_it_covers_a_fixed_step_and_names_that_as_too_coarse():
    case = {"physics.peclet": 7, "time.end": 50, "time.step": 5, "mesh.tolerance": 1e-5}
    found = Simulation(Case.load(None, case)).run(out=False, quiet=True)
    assert 1e-5 < abs(found.speed - 0.0520498) < found.speed_error
    assert "the case's time.step may be too coarse" in found.warnings[-1]


def test_the_finer_job_takes_shorter_steps_where_they_are_at_their_limit(run):
    folder = run({"physics.peclet": 1, "time.end": 2000}, error_bar=True).folder
    sizes = [checkpoint.load(one).record["step"]["size"] for one in (folder, folder / "finer")]
    assert sizes == [8, 4]
