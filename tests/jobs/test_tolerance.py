"""A mesh from a tolerance. The speeds are those of an independent spectral solver."""

import pytest

from phoretic_fem import Case, InputError, Interrupted, Result, Simulation, SolverError
from phoretic_fem.jobs.steady_branch import SteadyBranch
from support import QUICK, ROOT, cli_json, execute, python

SWIMMERS = {5: 0.0446026, 10: 0.0862668, 25: 0.0676523}
TRANSIENT = {10: 0.0240730, 25: 0.0312642, 50: 0.0520498}


def simulation(tolerance, settings=None):
    case = {"mesh.tolerance": tolerance, "output.picture": False} | (settings or {})
    return Simulation(Case.load(None, case))


@pytest.mark.parametrize("peclet", SWIMMERS)
def test_a_steady_speed_is_within_the_tolerance_and_its_error_bar(no_files, peclet):
    found = [simulation(x, {"physics.peclet": peclet}).steady(out=False) for x in (1e-3, 1e-6)]
    for summary, tolerance in zip(found, (1e-3, 1e-6), strict=True):
        assert abs(summary.speed - SWIMMERS[peclet]) - 1e-7 < summary.speed_error <= tolerance
        assert summary.warnings == []
    assert found[0].dofs <= found[1].dofs < 4000


def test_the_chosen_mesh_resolves_a_narrow_gap():
    assert simulation(1e-5, {"tube.radius": 1.2}).steady(out=False).warnings == []


def test_the_folders_case_repeats_the_job_and_a_key_that_is_set_stays(tmp_path):
    first = simulation(1e-5, {"mesh.degree": 4}).steady(tmp_path / "first")
    assert first.mesh.keys() == {"degree", "radial_cells", "angular_cells", "first_cell"}
    assert first.mesh["degree"] == 4
    assert Result(first.folder).summary.mesh == first.mesh
    again = Simulation(Case.load(tmp_path / "first/case.toml")).steady(out=False)
    assert (again.mesh, again.dofs) == (first.mesh, first.dofs)
    assert again.speed == pytest.approx(first.speed, abs=1e-9)


def test_keys_that_are_too_coarse_for_it_are_warned_of():
    found = simulation(1e-9, QUICK).steady(out=False)
    assert found.speed_error > 1e-9
    assert "not within mesh.tolerance = 1e-09" in found.warnings[0]


def test_a_run_is_within_it_all_along():
    found = simulation(1e-5, {"physics.peclet": 7, "time.end": 50}).run(out=False)
    assert found.speed_error <= 1e-5
    for time, speed in TRANSIENT.items():
        assert found.result.timeseries["speed"][time] == pytest.approx(speed, abs=1e-5)


def test_a_run_that_outgrows_its_mesh_moves_to_a_finer_one(tmp_path):
    case = {"physics.force": "where(t > 10, 1, 0)", "time.end": 10}
    first = simulation(1e-4, case).run(tmp_path)
    simulation(1e-4, case | {"time.end": 30}).run(tmp_path, resume=True)
    result = Result(tmp_path)
    assert result.summary.dofs > first.dofs
    assert result.case.mesh.angular_cells == result.summary.mesh["angular_cells"]
    assert result.timeseries["time"].tolist() == list(range(31))
    fine = {"mesh.degree": 6, "mesh.radial_cells": 11, "mesh.angular_cells": 11, "time.end": 30}
    exact = simulation(None, case | fine | {"mesh.first_cell": 0.15}).run(out=False)
    assert result.summary.speed == pytest.approx(exact.speed, abs=1e-4)


@pytest.mark.slow
def test_a_branch_gets_a_mesh_for_its_hardest_point(no_files):
    begin = simulation(1e-5, {"physics.force": 0.3})
    short, long = (begin.continuation("physics.force", x, out=False) for x in (0.301, 3))
    assert long.dofs > short.dofs
    exact = simulation(1e-7, {"physics.force": 3}).steady(out=False)
    assert abs(long.speed - exact.speed) - 1e-7 < long.speed_error <= 1e-5
    assert long.warnings == []


@pytest.mark.slow
def test_a_branch_that_fails_on_a_coarse_mesh_is_checked_to_its_end(no_files, monkeypatch):
    step, calls = SteadyBranch.step, []

    def failing_once(branch):
        calls.append(None)
        if len(calls) == 1:
            raise SolverError("the branch is lost")
        step(branch)

    monkeypatch.setattr(SteadyBranch, "step", failing_once)
    found = simulation(1e-7, {"physics.force": 0.3}).continuation("physics.force", 2, out=False)
    exact = simulation(1e-9, {"physics.force": 2}).steady(out=False)
    assert abs(found.speed - exact.speed) < found.speed_error <= 1e-7


def test_a_branch_resumes_on_its_mesh(tmp_path):
    arguments = "physics.peclet", 10, tmp_path
    with pytest.raises(Interrupted):
        simulation(1e-5, {"physics.peclet": 9.9}).continuation(*arguments, wall_time=1e-3)
    found = simulation(1e-5, {"physics.peclet": 9.9}).continuation(*arguments, resume=True)
    assert abs(found.speed - SWIMMERS[10]) - 1e-7 < found.speed_error <= 1e-5


def test_a_job_that_began_without_it_resumes_on_its_own_mesh(tmp_path):
    """As one of the example does, which has gained the key since its first release."""
    for tolerance, end in (None, 1), (1e-5, 2):
        job = simulation(tolerance, {"time.end": end})
        run = job.run(tmp_path / "run", resume=True)
        sweep = job.sweep({"physics.peclet": [5]}, tmp_path / "sweep", resume=True)
    assert (run.time, run.dofs, run.speed_error) == (2, 14641, None)
    assert "mesh.tolerance has no effect" in run.warnings[0]
    assert "mesh.tolerance has no effect" in sweep.warnings[0]
    assert sweep.cases[0]["time"] == 2


def test_a_full_folder_is_refused_before_any_trial(tmp_path, capsys):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="is not empty"):
        simulation(1e-5).continuation("physics.peclet", 20, tmp_path)
    assert capsys.readouterr().err == ""


def test_an_orbit_is_checked_on_a_finer_mesh(no_files):
    """A passive sphere follows its force."""
    case = {"physics.force": "0.1 + 0.05*sin(t)", "physics.mobility": 0, "physics.peclet": 0.1}
    found = simulation(1e-4, case | {"time.end": 10, "mesh.outer_radius": 10}).orbit(out=False)
    assert (found.mean_speed, found.amplitude) == pytest.approx((0.1, 0.05), abs=1e-4)
    assert found.speed_error <= 1e-4
    assert found.dofs < 4000


def test_a_stepper_and_a_written_mesh_are_those_of_the_run(tmp_path):
    job = simulation(1e-5, {"physics.peclet": 7, "time.end": 50})
    assert job.write_mesh(tmp_path / "chosen.msh")["dofs"] == job.run(out=False).dofs
    with job.stepper() as particle:
        assert particle.advance(25).speed == pytest.approx(TRANSIENT[25], abs=1e-5)
        assert particle.warnings == []
        particle.set("physics.force", 0.01)
        particle.advance(1)
        assert "mesh.tolerance may not be met" in particle.warnings[0]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "speed"),
    [
        ({"tube.radius": 2, "physics.peclet": 6}, 0.189912),
        ({"physics.peclet": 0, "physics.activity": "where(z > 0, 1, 0)"}, -0.25),
        ({"particle.kind": "drop"}, 0.10396),
    ],
)
def test_other_particles_and_surroundings(settings, speed):
    found = simulation(1e-5, settings).steady(out=False)
    assert found.speed == pytest.approx(speed, abs=1.5e-5)


@pytest.mark.slow
def test_of_a_users_mesh_only_the_degree_is_chosen():
    found = simulation(1e-4, {"mesh.file": ROOT / "meshes/egg.msh"}).steady(out=False)
    assert list(found.mesh) == ["degree"]
    assert found.speed_error <= 1e-4


@pytest.mark.slow
def test_each_case_of_a_sweep_gets_its_own_mesh_on_two_ranks(tmp_path):
    options = ["--set", "mesh.tolerance=1e-6", "--ranks-per-case", 2, "--out", tmp_path]
    found = cli_json("sweep", "--steady", "--vary", "physics.peclet=5,25", *options, ranks=2)
    assert [x["speed"] for x in found["cases"]] == pytest.approx([0.0446026, 0.0676523], abs=1e-6)


@pytest.mark.slow
def test_orbits_get_their_mesh_on_two_ranks(tmp_path):
    way = "--pe", 5.7, "--vary", "physics.peclet", "--to", 5.8, "--orbits", "--out", tmp_path
    found = cli_json("continue", ROOT / "examples/gallery/spring.toml", *way, ranks=2, timeout=900)
    assert found["events"][0]["value"] == pytest.approx(5.74605, abs=1e-3)
    assert found["speed_error"] < 1e-3
    assert found["mesh"]["degree"] == Result(tmp_path).case.mesh.degree


def test_a_job_loads_only_what_it_needs():
    script = """
import sys
from phoretic_fem import Case, Simulation
fitted = {"mesh.tolerance": 1e-4}
towed = fitted | {"physics.force": 1, "physics.mobility": 0}
large = {"mesh.degree": 4, "mesh.radial_cells": 18, "mesh.angular_cells": 18}
slow = {"physics.peclet": 50, "mesh.degree": 4, "mesh.radial_cells": 10, "mesh.angular_cells": 10}
jobs = [(one, "newton") for one in (towed, fitted, {}, large, slow)]
for settings, method in [*jobs, (fitted, "picard"), (large, "picard")]:
    Simulation(Case.load(None, settings)).steady(out=False, method=method, quiet=True)
    print(sorted({"numba", "gmsh", "matplotlib", "h5py"} & set(sys.modules)))
from ffcx.codegeneration.utils import empty_void_pointer  # FFCx keeps what it has with Numba
"""
    execute(python("-c", script))
    assert execute(python("-c", script)).stdout == "[]\n" * 7
