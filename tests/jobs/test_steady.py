"""Steady states, against an independent Legendre × Chebyshev solver that is good to 5e-7 in U."""

import csv
import json

import pytest

from phoretic_fem import Case, InputError, Interrupted, Result, Simulation, SolverError
from phoretic_fem.cli import main
from support import QUICK, cli_json, flags

slow = pytest.mark.slow

FREE = {5: 0.0446026, 7: 0.0785458, 10: 0.0862668, 15: 0.0782564, 20: 0.0724610, 25: 0.0676523}
WEAK = {"physics.force": 0.01}
FORCED = [
    (1, WEAK, 0.0115840),
    (4, WEAK, 0.0387051),
    (7, WEAK, 0.0900335),
    (2, WEAK | {"physics.mobility": -1}, 0.0083972),
    (10, WEAK | {"physics.mobility": -1}, 0.0066573),
    (8, WEAK | {"initial.dipole": -0.6}, -0.0731640),
]
TABLE = [*((peclet, {}, speed) for peclet, speed in FREE.items()), *FORCED]


@pytest.mark.parametrize("mesh", [QUICK, pytest.param({}, marks=slow)], ids=["quick", "default"])
@pytest.mark.parametrize(("peclet", "settings", "speed"), TABLE)
def test_newton_gives_the_state_that_the_start_leads_to(steady, mesh, peclet, settings, speed):
    summary = steady({"physics.peclet": peclet} | settings, mesh).summary
    assert summary.speed == pytest.approx(speed, abs=1e-5)


def test_the_default_mesh(steady):
    summary = steady({"physics.peclet": 20}, mesh={}).summary
    assert summary.speed == pytest.approx(FREE[20], abs=1e-6)
    assert (summary.dofs, summary.warnings) == (14641, [])


@slow
@pytest.mark.parametrize(("peclet", "speed"), [(4.2, 0.0116222), (4.5, 0.0261894)])
def test_near_the_onset_in_a_large_domain(steady, peclet, speed):
    summary = steady({"physics.peclet": peclet, "mesh.outer_radius": 1000}, mesh={}).summary
    assert summary.speed == pytest.approx(speed, abs=1e-5)


@pytest.mark.parametrize(("peclet", "settings", "speed"), [TABLE[0], TABLE[2], *FORCED[1::3]])
def test_picard_gives_the_same_states(steady, peclet, settings, speed):
    summary = steady({"physics.peclet": peclet} | settings, method="picard").summary
    assert summary.speed == pytest.approx(speed, abs=1e-6)


@pytest.mark.parametrize("method", ["newton", "picard"])
def test_with_nothing_to_break_the_symmetry_the_particle_rests(steady, method):
    summary = steady({"initial.dipole": 0}, method=method).summary
    assert summary.surface_modes == pytest.approx([0.99] + [0] * 8, abs=1e-6)


@pytest.mark.parametrize("dipole", [1e-6, -1e-6])
def test_a_faint_seed_still_leads_to_its_swimmer(steady, dipole):
    summary = steady({"physics.peclet": 7, "initial.dipole": dipole}).summary
    assert summary.speed == pytest.approx(FREE[7] * dipole / 1e-6, abs=1e-5)


def test_a_symmetric_start_leads_to_stirring_even_where_that_is_unstable(steady):
    symmetric = {"initial.dipole": 0, "initial.quadrupole": 0.1, "mesh.degree": 5}
    stirring = steady(symmetric | {"physics.peclet": 30})
    assert stirring.summary.surface_modes[:3] == pytest.approx([0.790238, 0, 0.129684], abs=1e-5)
    unstable = steady(symmetric | {"physics.peclet": 18}, count=1).summary
    assert abs(unstable.speed) < 1e-7
    assert unstable.surface_modes[2] > 0.05
    assert not unstable.stable


@pytest.mark.parametrize("peclet", [16, 30])
def test_round_off_does_not_lead_a_symmetric_start_to_the_other_stirrer(steady, peclet):
    found = steady({"physics.peclet": peclet, "initial.dipole": 0, "initial.quadrupole": -0.1})
    assert found.summary.surface_modes[2] < -0.01
    assert found.summary.speed == pytest.approx(0, abs=1e-9)


def test_from_gives_the_nearest_state_stable_or_not_and_starts_a_run(steady, run):
    rest = steady({"physics.peclet": 3})
    assert abs(steady({"initial.from": rest.folder}).summary.speed) < 1e-9
    swimmer = steady({"physics.peclet": 15, "initial.from": steady().folder})
    assert swimmer.summary.speed == pytest.approx(FREE[15], abs=1e-5)
    onward = run({"physics.peclet": 15, "initial.from": swimmer.folder, "time.end": 20})
    assert onward.timeseries["speed"] == pytest.approx(swimmer.summary.speed, abs=1e-8)


@slow
def test_where_there_is_no_steady_state_it_says_so(tmp_path):
    def runaway(f):
        return -f.rho * (1 + f.c**2) * f.q * f.dx

    for method in ("newton", "picard"):
        with pytest.raises(SolverError, match="no steady state was found") as caught:
            Simulation(Case.load(None, QUICK), terms=[runaway]).steady(
                tmp_path / method, method=method, quiet=True
            )
        stored = json.loads((tmp_path / method / "summary.json").read_text())
        assert stored["status"] == caught.value.summary.status == "failed"
        assert "speed" not in stored


@pytest.mark.parametrize(
    "force", [{"physics.force": "0.01*sin(t)"}, {"physics.force": 0.01, "physics.force_box": 5}]
)
@pytest.mark.parametrize(
    "command",
    [
        ["steady"],
        ["stability"],
        ["continue", "--vary", "physics.peclet", "--to", "5"],
        ["sweep", "--steady", "--vary", "physics.peclet=1,2"],
    ],
)
def test_a_force_that_varies_is_refused(tmp_path, capsys, force, command):
    assert main([*command, *flags(force), "--out", str(tmp_path / "out")]) == 2
    assert "varies in time" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_a_formula_without_time_is_a_steady_force(steady):
    summary = steady({"physics.peclet": 1, "physics.force": "1/100"}).summary
    assert summary.speed == pytest.approx(0.0115840, abs=1e-6)


def test_jobs_do_not_take_over_each_others_folders(steady, run, tmp_path):
    simulation = Simulation(Case.load(None, QUICK | {"time.end": 1}))
    with pytest.raises(InputError, match="not empty"):
        simulation.steady(run({"time.end": 1}).folder, resume=True)
    with pytest.raises(Interrupted):
        simulation.steady(tmp_path / "late", wall_time=0.1, quiet=True)
    with pytest.raises(InputError, match="holds steady states"):
        simulation.run(tmp_path / "late", resume=True)
    with pytest.raises(InputError, match="command is steady there"):
        simulation.stability(tmp_path / "late", resume=True)
    resumed = simulation.steady(tmp_path / "late", resume=True, quiet=True)
    assert resumed.speed == pytest.approx(FREE[10], abs=1e-5)


@pytest.mark.parametrize(
    ("mesh", "values"), [(QUICK, "3,4,5,7"), pytest.param({}, "1:26:1", marks=slow)]
)
def test_a_chained_sweep_gives_the_table(tmp_path, mesh, values):
    settings = flags(mesh | {"output.picture": False})
    vary = ["--vary", f"physics.peclet={values}"]
    assert main(["sweep", *settings, *vary, "--steady", "--chain", "--out", str(tmp_path)]) == 0
    with (tmp_path / "sweep.csv").open() as file:
        for row in csv.DictReader(file):
            peclet, speed = float(row["peclet"]), float(row["speed"])
            assert (abs(speed) < 1e-8) == (peclet <= 4)
            assert speed == pytest.approx(FREE.get(peclet, speed), abs=1e-5)


def coarse(degree, radial, angular):
    return {"mesh": {"degree": degree, "radial_cells": radial, "angular_cells": angular}}


@pytest.mark.parametrize(
    ("mesh", "peclet"),
    [
        (coarse(2, 6, 4), 10),
        (coarse(2, 15, 15), 5),
        *(
            pytest.param(coarse(*mesh), peclet, marks=slow)
            for mesh in [(2, 4, 4), (3, 6, 4), (4, 6, 6), (4, 15, 3)]
            for peclet in (5, 10, 15)
        ),
    ],
)
def test_the_error_bar_bounds_the_error_of_a_steady_speed(steady, mesh, peclet):
    summary = steady({"physics.peclet": peclet}, mesh, error_bar=True).summary
    error = abs(summary.speed - FREE[peclet])
    assert error < summary.speed_error < 5 * error + 2e-6


@pytest.mark.parametrize(
    "settings",
    [{"time.step": 5}, {"time.step": 2, "time.theta": 1}, {"time.tolerance": 0.01}],
)
def test_the_error_bar_bounds_the_error_of_a_run(run, settings):
    case = {"physics.peclet": 7, "time.end": 50} | settings
    summary = run(case, coarse(2, 12, 8), error_bar=True).summary
    error = abs(summary.speed - 0.0520498)
    assert error < summary.speed_error < 5 * error


def test_an_error_bar_says_when_its_finer_mesh_is_too_coarse_as_well(run):
    case = {"physics.peclet": 80, "initial.dipole": 0.5, "time.end": 20}
    summary = run(case, coarse(2, 3, 2), error_bar=True).summary
    assert summary.coarse_mesh
    assert "even the finer mesh is too coarse" in summary.warnings[-1]


def test_two_ranks_give_the_state_and_its_error_bar(tmp_path):
    summary = cli_json(
        "steady", *flags(QUICK | {"mesh.degree": 2}), "--error-bar", "--out", tmp_path, ranks=2
    )
    assert abs(summary["speed"] - FREE[10]) < summary["speed_error"] < 0.01
    assert Result(tmp_path).summary.cells_per_rank == [40, 40]
