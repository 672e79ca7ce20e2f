"""A run in 3D on two hosts under Slurm, through a warning, a requeue and `scancel`."""

import json

import numpy as np
import pytest

import cluster
from phoretic_fem import Case, Result, Simulation
from support import QUICK, ROOT, rows_written

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not cluster.is_possible(), reason="it needs root and Debian's Slurm"),
]

# What iterations and rounding leave in a velocity. A position sums it over the time.
NOISE = 1e-6
CASE = QUICK | {
    "mesh.azimuthal_modes": 6,
    "physics.peclet": 8,
    "physics.force": ["0.02*sin(t/10)", 0.01, 0],
    "time.step": 0.25,
    "time.end": 400,
}


@pytest.fixture(scope="module")
def slurm(tmp_path_factory):
    with cluster.two_hosts(tmp_path_factory.mktemp("slurm")) as made:
        yield made


@pytest.fixture(scope="module")
def unbroken(slurm):
    case = Case.load(None, CASE)
    (slurm.folder / "case.toml").write_text(case.to_toml())
    return Simulation(case).run(slurm.folder / "unbroken", quiet=True).folder


@pytest.mark.parametrize("launcher", ["mpirun", "srun"])
def test_a_run_across_two_hosts_survives_a_warning_and_a_cancellation(slurm, unbroken, launcher):
    out = slurm.folder / launcher
    script = ROOT / "examples/slurm/requeue.sh"
    options = ["--parsable", "--nodes=2", f"--export=ALL,LAUNCHER={launcher}"]
    submit = ["sbatch", *options, f"--output={launcher}.log", script, "case.toml", out]

    def wait_for_rows(count):
        cluster.wait_until(lambda: rows_written(out) > count)

    job = slurm(*submit)
    wait_for_rows(20)
    assert slurm.job(job)["NodeList"] == "first,second"
    slurm("scancel", "--batch", "--signal=USR1", job)  # as Slurm warns of the time limit
    cluster.wait_until(lambda: slurm.job(job)["Restarts"] == "1")
    assert "stopped by SIGUSR1" in (out / "run.log").read_text()

    wait_for_rows(rows_written(out) + 20)
    slurm("scancel", job)
    cluster.wait_until(lambda: slurm.job(job)["JobState"] == "CANCELLED")
    summary = json.loads((out / "summary.json").read_text())
    assert summary["status"] == "interrupted"
    assert summary["time"] >= rows_written(out) - 1

    job = slurm(*submit)
    cluster.wait_until(lambda: slurm.job(job)["JobState"] in ("COMPLETED", "FAILED"))
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["status"], summary["ranks"]) == ("done", 2)
    rows, expected = Result(out).timeseries, Result(unbroken).timeseries
    np.testing.assert_array_equal(rows["time"], expected["time"])
    for speed, position in ("ux", "x"), ("uy", "y"), ("speed", "position"):
        assert np.abs(rows[speed] - expected[speed]).max() <= NOISE
        assert np.all(np.abs(rows[position] - expected[position]) <= NOISE * rows["time"])
