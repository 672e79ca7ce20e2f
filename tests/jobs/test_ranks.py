"""A long run in three dimensions is the same on any ranks, and an old one that was not says so."""

import json
import re
import shutil

import numpy as np
import pytest

from phoretic_fem import Case, Result, Simulation, analyze, collect, plot
from support import QUICK, ROOT, cli, cli_json, execute, flags, python

PULLED = QUICK | {
    "physics.peclet": 8,
    "physics.force": 0.01,
    "initial.dipole": [0.1, 0, 0],
    "mesh.azimuthal_modes": 6,
    "time.end": 50,
}
SURFACTANT = {
    "particle.kind": "drop",
    "mesh.azimuthal_modes": 3,
    "species.g.lives": "surface",
    "species.g.initial": 1,
    "species.g.mobility": -0.05,
}
RELEASED = ROOT / "tests/data/released-45978ca"
ERRATUM = "was run in 3D on several ranks by phoretic-fem 0.1.0"


@pytest.mark.parametrize("more", [{}, SURFACTANT], ids=["sphere", "drop"])
def test_two_ranks_give_one_ranks_answer_with_the_default_step(tmp_path, more):
    alone = Simulation(Case.load(None, PULLED | more)).run(out=False, quiet=True)
    shared = cli_json("run", *flags(PULLED | more), "--out", tmp_path, ranks=2)
    assert shared["velocity"] == pytest.approx(alone.velocity, abs=1e-6)
    assert shared["warnings"] == alone.warnings
    assert Result(tmp_path).summary.warnings == alone.warnings
    if not more:  # from an independent spectral solver
        assert shared["velocity"] == pytest.approx([0.07155, 0, 0.04826], abs=1e-5)


@pytest.mark.parametrize("modes", [0, 3])
def test_no_state_tangent_or_history_holds_a_stale_ghost(modes):
    """Even a start whose ghosts are wrong leaves no trace."""
    case = PULLED | {"mesh.azimuthal_modes": modes, "initial.dipole": [0.1 * bool(modes), 0, 0.1]}
    script = f"""
from phoretic_fem import Case, Simulation
from phoretic_fem.dynamics.lyapunov import Lyapunov
from phoretic_fem.jobs.job import Job
from phoretic_fem.systems.marching import march_of
from phoretic_fem.models.script import Script
from mpi4py import MPI
job = Job(case=Case.load(None, {case}), comm=MPI.COMM_WORLD, script=Script())
speeds = []
for error in 0.0, 1e-3:
    with job.marching_system() as system:
        start = system.start()
        start[system.size :][~system.model.fixed.repeat(system.model.width)[system.size :]] += error
        start[system.size : system.model.width * system.layout.closed.stop] = system.start()[
            system.size : system.model.width * system.layout.closed.stop
        ]
        march = march_of(system, start)
        lyapunov = Lyapunov(system, march, 2)
        for _ in range(40):
            march.advance()
            lyapunov.follow()
            stride = march.stride
            kept = [*stride.states.states, *stride.weighted.states, *lyapunov.changes]
            kept += [state for history in lyapunov._weighted for state in history.states]
            kept.append(march.at((stride.before.time + march.time) / 2).state)
            assert all([(one == system.complete(one[: system.size])).all() for one in kept])
        speeds.append(march.stride.after.speed)
assert abs(speeds[0] - speeds[1]) < 1e-9, speeds
"""
    execute(python("-c", script, ranks=2))


@pytest.fixture
def tainted(tmp_path):
    return shutil.copytree(RELEASED / "run-3d-two-ranks", tmp_path / "old")


def has_erratum(warnings):
    return sum(ERRATUM in text for text in warnings) == 1


def test_a_folder_from_several_ranks_of_the_faulty_release_warns_when_opened(tainted, capsys):
    assert has_erratum(Result(tainted).summary.warnings)
    assert ERRATUM in capsys.readouterr().err
    assert has_erratum(analyze(tainted).warnings)
    assert has_erratum(collect(tainted, out=False).warnings)
    other = shutil.copytree(tainted, tainted.with_name("other"))
    plot(other, what="speed")
    assert ERRATUM in capsys.readouterr().err


@pytest.mark.parametrize("lost", ["summary.json", "run.log"])
def test_it_warns_when_resumed_or_started_from_though_a_file_is_lost(tainted, lost):
    case = Case.load(tainted / "case.toml")
    (tainted / lost).unlink()
    started = case.replace({"initial.from": tainted, "time.end": 0.1})
    assert has_erratum(Simulation(started).run(out=False, quiet=True).warnings)
    for more in 1, 2:
        longer = Simulation(case.replace({"time.end": case.time.end + more}))
        assert has_erratum(longer.run(tainted, resume=True, quiet=True).warnings)


def test_the_releases_other_folders_do_not_warn():
    for summary in RELEASED.glob("*/summary.json"):
        is_tainted = summary.parent.name == "run-3d-two-ranks"
        assert has_erratum(Result(summary.parent).summary.warnings) == is_tainted


def test_the_whole_speed_is_reported_in_the_laboratorys_units(tmp_path):
    """A passive sphere moves at ε, and the unit of speed is Pe D/a = 5 µm/s."""
    case = QUICK | {"physics.peclet": 1, "physics.mobility": 0, "physics.force": [0.3, -0.4, 0]}
    case |= {"units.radius": "20 um", "units.diffusivity": 1e-10}
    case |= {"mesh.azimuthal_modes": 2, "time.end": 0.1}
    printed = cli("run", *flags(case), "--out", tmp_path).stdout
    size = re.search(r"\|U\| = (\S+) \(2\.5 µm/s\)", printed)
    assert float(size[1]) == pytest.approx(0.5, rel=1e-5)
    stored = json.loads((tmp_path / "summary.json").read_text())
    assert stored["absolute_speed"] == pytest.approx(0.5, rel=1e-5)
    assert stored["absolute_speed_si"] == pytest.approx(2.5e-6, rel=1e-5)
    np.testing.assert_allclose(stored["velocity_si"], [1.5e-6, -2e-6, 0], atol=1e-10)
    assert stored["speed_si"] == stored["velocity_si"][2]
