"""Against an independent Legendre × Chebyshev solver with exact Stokes flow, good to 5e-7 in U."""

import numpy as np
import pytest

from support import QUICK

slow = pytest.mark.slow

PE_7 = {10: 0.0240730, 25: 0.0312642, 50: 0.0520498, 100: 0.0842056, 200: 0.0836696}
SETTLED = {"time.end": 12_000, "output.every": 100}


@pytest.mark.parametrize(
    ("settings", "mesh", "tolerance"),
    [
        ({}, {}, 1e-4),
        ({"time.step": 0.25}, {}, 1e-5),
        ({"time.theta": 1}, QUICK, 1e-4),
        ({"time.coupling": "lagged"}, QUICK, 1e-4),
        ({"time.damped_start": False, "initial.form": "paper"}, QUICK, 1e-4),
    ],
)
def test_the_speed_against_time_at_pe_7(run, settings, mesh, tolerance):
    result = run({"physics.peclet": 7, "time.end": 200} | settings, mesh)
    assert result.timeseries["speed"][list(PE_7)] == pytest.approx([*PE_7.values()], abs=tolerance)
    assert result.summary.warnings == []


@pytest.mark.parametrize("mesh", [QUICK, pytest.param({}, marks=slow)], ids=["quick", "default"])
@pytest.mark.parametrize(
    ("peclet", "settings", "speed"),
    [
        (5, {}, 0.0446026),
        (7, {}, 0.0785458),
        (10, {}, 0.0862668),
        (15, {}, 0.0782564),
        (1, {"physics.force": 0.01}, 0.0115840),
        (4, {"physics.force": 0.01}, 0.0387051),
        (7, {"physics.force": 0.01}, 0.0900335),
        (2, {"physics.force": 0.01, "physics.mobility": -1}, 0.0083972),
        (10, {"physics.force": 0.01, "physics.activity": -1, "time.end": 40_000}, 0.0066573),
        (8, {"physics.force": 0.01, "initial.dipole": -0.6}, -0.0731640),
    ],
)
def test_long_runs_settle_on_the_steady_speeds(run, mesh, peclet, settings, speed):
    summary = run(SETTLED | {"physics.peclet": peclet} | settings, mesh).summary
    assert summary.speed == pytest.approx(speed, abs=1e-5)
    assert (summary.warnings, summary.message, summary.chaotic_by) == ([], "", None)


def test_pe_20_from_a_slower_swimmer_on_another_mesh(run):
    swimmer = run({"time.end": 1000, "mesh.outer_radius": 60})
    faster = run({"physics.peclet": 20, "time.end": 4000, "initial.from": swimmer.folder}, mesh={})
    first = faster.timeseries[0]
    assert first["time"] == 0
    assert first["c1"] == pytest.approx(swimmer.summary.surface_modes[1], abs=1e-5)
    assert faster.summary.speed == pytest.approx(0.0724610, abs=1e-5)


def test_a_faint_seed_grows_at_the_resting_states_rate(run):
    speed = run({"physics.peclet": 6, "initial.dipole": 1e-6, "time.end": 400}).timeseries["speed"]
    assert np.log(speed[400] / speed[300]) / 100 == pytest.approx(0.0164026, abs=2e-5)


@slow
def test_long_fixed_steps_converge_against_strong_feedback(run):
    settings = {"physics.peclet": 10, "physics.force": 0.01, "physics.mobility": -1}
    summary = run(
        settings | {"time.step": 500, "time.theta": 1, "time.end": 60_000, "output.every": 500}
    ).summary
    assert summary.speed == pytest.approx(0.0066573, abs=1e-5)


@slow
def test_near_the_onset_in_a_large_domain(run):
    settings = {"physics.peclet": 4.5, "mesh.outer_radius": 1000, "time.end": 60_000}
    assert run(settings | {"output.every": 100}, {}).summary.speed == pytest.approx(
        0.0261894, abs=1e-5
    )


@slow
@pytest.mark.parametrize("step", [0.1, "auto"])
def test_intermittent_chaos_at_pe_80(run, step):
    result = run({"physics.peclet": 80, "time.end": 4000, "time.step": step}, mesh={})
    speed = result.timeseries["speed"][1500:]
    assert 0.002 < speed.std() < 0.009
    assert 0.015 < abs(speed).max() < 0.05
    assert result.summary.chaotic_by < 2000
    assert "only its statistics" in result.summary.message
    assert result.summary.warnings == []


@slow
def test_a_strong_force_quenches_the_chaos(run):
    settings = {"physics.peclet": 80, "physics.force": 0.1, "time.end": 4000}
    speed = run(settings, mesh={}).timeseries["speed"][3000:]
    assert speed.mean() == pytest.approx(0.0579, abs=5e-5)
    assert speed.std() < 1e-5
