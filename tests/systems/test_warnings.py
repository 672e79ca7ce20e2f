"""Runs that cannot be trusted say so."""

import json

import numpy as np
import pytest

from phoretic_fem import Result, SolverError
from support import QUICK, cli, flags


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"physics.peclet": 20, "mesh.angular_cells": 3}, "mesh.angular_cells"),
        ({"mesh.radial_cells": 4, "mesh.first_cell": 3}, "mesh.radial_cells"),
        ({"mesh.degree": 2, "physics.activity": 0, "initial.dipole": 0}, "mesh.degree"),
        # This mesh settles to quiet stirring where a fine one is chaotic.
        ({"physics.peclet": 80, "time.end": 600}, "mesh.angular_cells"),
        # The far wake is unresolved, and pollutes the surface.
        ({"physics.peclet": 1000, "physics.force": 1, "physics.mobility": 0}, "mesh.degree"),
    ],
)
def test_a_coarse_mesh_is_named(run, capsys, settings, key):
    warnings = run({"time.end": 100, "time.tolerance": 1e-3} | settings).summary.warnings
    assert any(key in warning for warning in warnings)
    assert capsys.readouterr().err.splitlines() == [f"warning: {text}" for text in warnings]


def test_ringing_is_named_and_the_damped_start_prevents_it(run):
    settings = {"physics.peclet": 2, "time.step": 4, "time.end": 100, "initial.form": "paper"}
    assert "time.step" in run(settings | {"time.damped_start": False}).summary.warnings[0]
    assert run(settings).summary.warnings == []


def test_a_force_too_fast_for_the_step_is_named(run):
    settings = {"physics.force": "0.1*sin(2*pi*t)", "time.end": 5}
    assert "time.step" in run(settings | {"time.step": 1}).summary.warnings[0]
    assert run(settings | {"time.step": 0.1}).summary.warnings == []


def test_a_runaway_force_ends_the_automatic_steps(run):
    with pytest.raises(SolverError, match="speed has diverged"):
        run({"physics.force": "exp(t)", "physics.peclet": 0})


@pytest.mark.parametrize("step", ["auto", 0.25])
def test_a_run_that_blows_up_keeps_what_it_had(run, tmp_path, step):
    def runaway(f):
        return -10 * f.rho * f.c**2 / (f.rho**2 + f.z**2) * f.q * f.dx

    with pytest.raises(SolverError) as failure:
        run({"time.step": step, "output.every": 0.25}, terms=[runaway], out=tmp_path / "out")
    result = Result(tmp_path / "out")
    assert result.summary == failure.value.summary
    assert result.summary.status == "failed"
    assert 0.5 <= result.timeseries["time"][-1] <= result.summary.time < 10
    assert np.isfinite(result.evaluate("concentration", 2, 0))


@pytest.mark.parametrize(("ranks", "force"), [(1, "exp(t^2)"), (2, "0.01*sqrt(3.2 - t)")])
def test_the_command_ends_with_status_3(tmp_path, ranks, force):
    settings = QUICK | {"physics.force": force, "time.step": 0.5, "output.picture": True}
    done = cli("run", *flags(settings), "--out", tmp_path, "--json", ranks=ranks, status=3)
    assert done.stderr.count("error:") == 1
    assert json.loads(done.stdout)["status"] == "failed"
    assert len(Result(tmp_path).timeseries) >= 2
    assert (tmp_path / "overview.png").exists()


@pytest.mark.parametrize(
    ("degree", "rings", "sectors"), [(4, 10, 8), (4, 10, 4), (4, 5, 8), (6, 4, 4), (6, 7, 6)]
)
@pytest.mark.parametrize(("peclet", "speed"), [(5, 0.0446026), (15, 0.0782564)])
def test_a_steady_speed_is_right_to_1e_5_or_warns(steady, degree, rings, sectors, peclet, speed):
    mesh = {"mesh.degree": degree, "mesh.radial_cells": rings, "mesh.angular_cells": sectors}
    summary = steady(mesh | {"physics.peclet": peclet}).summary
    error = abs(summary.speed - speed)
    assert error > 1e-6 if summary.warnings else error < 1e-5
