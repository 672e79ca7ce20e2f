"""Real processes that are signalled, killed, starved or run side by side."""

import json
import os
import random
import resource
import signal
import subprocess
import time
from contextlib import ExitStack

import pytest

from phoretic_fem import Case, InputError, Result, Simulation
from support import (
    QUICK,
    ROOT,
    assert_same_rows,
    command,
    environment,
    execute,
    flags,
    python,
    rows_written,
    started,
    table,
    wait_for,
)

slow = pytest.mark.slow

CASE = QUICK | {"physics.force": "0.02*sin(t/20)", "time.step": 0.25, "time.end": 600}
ENDLESS = flags(CASE | {"time.end": 1e6})


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    Simulation(Case.load(None, CASE)).run(folder, quiet=True)
    return folder


def assert_stopped_in_good_order(process, folder, reason):
    out, err = process.communicate(timeout=60)
    assert process.returncode == 75, out + err
    assert err.count(f"stopped by {reason}") == 1
    assert "Traceback" not in err
    summary = json.loads((folder / "summary.json").read_text())
    assert summary["status"] == "interrupted"
    assert table(folder)[-1, 0] == summary["time"] // 1


@pytest.mark.parametrize(
    ("name", "ranks"),
    [
        ("SIGTERM", 2),
        ("SIGUSR1", 2),
        ("SIGINT", 1),
        ("SIGUSR2", 1),
        pytest.param("SIGINT", 2, marks=slow),
        pytest.param("SIGTERM", 1, marks=slow),
        pytest.param("SIGUSR1", 1, marks=slow),
    ],
)
def test_a_signal_stops_all_ranks_with_a_checkpoint(run, whole, tmp_path, name, ranks):
    out = tmp_path / "out"
    with started(command("run", *ENDLESS, "--out", out, ranks=ranks)) as process:
        wait_for(lambda: rows_written(out) > 5, process)
        process.send_signal(signal.Signals[name])
        assert_stopped_in_good_order(process, out, name)
    run(CASE, out=out, resume=True)
    assert_same_rows(out, whole, 1e-7)


def test_a_signal_to_one_rank_is_enough(tmp_path):
    script = (
        "import os, signal, sys; from mpi4py import MPI; import phoretic_fem as pf\n"
        "def poke(state):\n"
        "    if state.time == 3 and MPI.COMM_WORLD.rank: os.kill(os.getpid(), signal.SIGTERM)\n"
        f"try: pf.Simulation(pf.Case.load(None, {CASE})).run(sys.argv[1], callbacks=[poke])\n"
        "except pf.Interrupted as stop: sys.exit(75 * (stop.summary.time == 3))"
    )
    execute(python("-c", script, tmp_path, ranks=2), status=75)


@pytest.mark.parametrize("delay", [0.4, *(pytest.param(d, marks=slow) for d in (0.2, 0.7, 1, 1.5))])
def test_a_signal_during_set_up_waits_for_a_checkpoint(tmp_path, delay):
    with started(command("run", *ENDLESS, "--out", tmp_path)) as process:
        time.sleep(delay)
        process.terminate()
        assert_stopped_in_good_order(process, tmp_path, "SIGTERM")


def test_ctrl_c_in_set_up_is_acknowledged_and_a_second_one_stops_at_once(tmp_path):
    large = flags({"mesh.radial_cells": 40, "mesh.angular_cells": 40})
    with started(command("run", *large, "--out", tmp_path, "--quiet")) as process:
        wait_for((tmp_path / "run.log").exists, process)
        process.send_signal(signal.SIGINT)
        assert "again to stop at once" in process.stderr.readline()
        time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) in (75, -signal.SIGKILL)
    assert rows_written(tmp_path) == 0


def test_ctrl_c_is_answered_while_a_library_has_the_interpreter():
    script = (
        "import ctypes; from phoretic_fem import signals\n"
        "with signals.caught(speaks=True):\n"
        "    print(flush=True); ctypes.PyDLL(None).pthread_mutex_lock(mutex := bytes(64))\n"
        "    ctypes.PyDLL(None).pthread_mutex_lock(mutex)"
    )
    with started(python("-c", script)) as process:
        process.stdout.readline()
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert "again to stop at once" in process.stderr.readline()
        time.sleep(0.1)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=30) == -signal.SIGKILL


def test_ctrl_c_twice_ends_a_loop_that_swallows_our_errors(tmp_path):
    script = (
        "import signal, time; import phoretic_fem as pf\n"
        f"simulation = pf.Simulation(pf.Case.load(None, {CASE}))\n"
        "def press(state): time.sleep(0.1); state.time and signal.raise_signal(signal.SIGINT)\n"
        "try:\n"
        "    for job in range(5):\n"
        "        try: simulation.run(callbacks=[press], quiet=True)\n"
        "        except pf.PhoreticError as error: print(type(error).__name__)\n"
        "except KeyboardInterrupt: print('ended in job', job)"
    )
    done = execute(python("-c", script), cwd=tmp_path)
    assert done.stdout == "Interrupted\nended in job 1\n"
    assert "stopped by SIGINT at t = 1" in done.stderr


def test_ctrl_c_at_the_last_step_still_reaches_the_script(run, tmp_path):
    def interrupt(state):
        if state.time == 2:
            signal.raise_signal(signal.SIGINT)

    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        run(CASE | {"time.end": 2}, out=tmp_path, callbacks=[interrupt])
    signal.signal(signal.SIGINT, usual)
    assert json.loads((tmp_path / "summary.json").read_text())["status"] == "done"


def test_the_wall_time_stops_a_job(tmp_path):
    with started(
        command("run", *ENDLESS, "--out", tmp_path, "--wall-time", "0:00:04", ranks=2)
    ) as process:
        assert_stopped_in_good_order(process, tmp_path, "the wall-time limit")


@pytest.mark.parametrize(("kills", "most_ranks"), [(4, 1), pytest.param(60, 3, marks=slow)])
def test_killed_at_any_moment_a_run_resumes(run, whole, tmp_path, kills, most_ranks):
    """With a checkpoint after every step, most kills land in the middle of writing one."""
    out, chance = tmp_path / "out", random.Random(0)
    case = CASE | {"output.checkpoint_seconds": 0, "output.fields_every": 5}
    for kill in range(kills):
        ranks = chance.randint(1, most_ranks)
        log, rows = out / "run.log", rows_written(out)
        logged = log.stat().st_size if log.exists() else 0
        with started(
            command("run", *flags(case), "--resume", "--out", out, ranks=ranks)
        ) as process:
            if kill % 3 == 0:  # in set-up, which begins with a line in the log
                wait_for(lambda: log.exists() and log.stat().st_size > logged, process)  # noqa: B023
                time.sleep(chance.uniform(0, 0.4))
            else:
                wait_for(lambda: rows_written(out) > rows, process)  # noqa: B023
                time.sleep(chance.uniform(0, 0.1))
            process.kill()
            process.communicate()
    assert (out / "checkpoint.h5").exists() or (out / "checkpoint-previous.h5").exists()
    run(case | {"output.checkpoint_seconds": 300}, out=out, resume=True)
    assert_same_rows(out, whole, 1e-7)
    assert (out / "fields.pvd").read_text().count("<DataSet") == 121
    assert len(list((out / "fields").iterdir())) == 121
    assert not list(out.glob(".*.partial"))


def test_a_folder_in_use_is_refused(run, tmp_path):
    with started(command("run", *ENDLESS, "--out", tmp_path)) as process:
        wait_for(lambda: rows_written(tmp_path) > 0, process)
        with pytest.raises(InputError, match="in use"):
            run(CASE, out=tmp_path, resume=True)
        assert process.poll() is None


def test_a_file_system_may_have_no_locks(run, monkeypatch):
    def flock(*_):
        raise OSError(524, "Unknown error 524")

    monkeypatch.setattr("fcntl.flock", flock)
    assert run(CASE | {"time.end": 1}).summary.status == "done"


def test_the_checkpoint_is_on_disk_under_its_name_before_anything_else(run, tmp_path, monkeypatch):
    seen, fsync = [], os.fsync

    def record(descriptor):
        if os.path.samestat(os.fstat(descriptor), tmp_path.stat()):
            seen.append({path.name for path in tmp_path.glob("*.h5")})
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", record)
    run(CASE | {"time.end": 1}, out=tmp_path)
    assert next(filter(None, seen)) == {"checkpoint.h5"}


def test_threads_take_turns(tmp_path):
    script = (
        "from concurrent.futures import ThreadPoolExecutor; import phoretic_fem as pf\n"
        "def solve(peclet):\n"
        f"    case = pf.Case.load(None, {QUICK} | {{'physics.peclet': peclet}})\n"
        "    return pf.Simulation(case).steady(quiet=True).speed\n"
        "print(*ThreadPoolExecutor(3).map(solve, [5, 7, 10]))"
    )
    speeds = [*map(float, execute(python("-c", script), cwd=tmp_path).stdout.split())]
    assert speeds == pytest.approx([0.0446026, 0.0785458, 0.0862668], abs=1e-6)


@pytest.mark.parametrize("rank", [0, 1])
def test_sys_exit_in_one_ranks_callback_ends_all_with_a_checkpoint(tmp_path, rank):
    script = (
        "import sys; from mpi4py import MPI; import phoretic_fem as pf\n"
        f"def leave(state): state.time == 2 and MPI.COMM_WORLD.rank == {rank} and sys.exit(7)\n"
        f"pf.Simulation(pf.Case.load(None, {CASE})).run(sys.argv[1], callbacks=[leave])"
    )
    execute(python("-c", script, tmp_path, ranks=2), status=7, timeout=60)
    assert (tmp_path / "checkpoint.h5").exists()


def test_a_file_size_limit_gives_a_clear_error(run, whole, tmp_path):
    """To a job, this is a disk that fills up in the middle of a checkpoint."""
    out = run(CASE | {"time.end": 5}).folder
    before = (out / "checkpoint.h5").read_bytes()
    script = (
        "import resource, sys; from phoretic_fem import Simulation, cli\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000)); sys.exit(cli.main())"
    )
    done = execute(
        python("-c", script, "run", "--resume", "--out", out, "--set", "time.end=9"), status=2
    )
    assert f"cannot write {out / 'checkpoint.h5'}: File too large" in done.stderr
    assert (out / "checkpoint.h5").read_bytes() == before
    run(CASE, out=out, resume=True)
    assert_same_rows(out, whole, 1e-7)


FAULTS = {
    "in a callback": "def callback(state): 1 / (state.time != 2 or not comm.rank)",
    "while the others sum": "def callback(state): 1 / (not comm.rank); comm.allreduce(1)",
    "in the solver": (
        "from phoretic_fem.transport.tuned.residual import SpeciesTerms\n"
        "callback = lambda state: comm.rank and setattr(SpeciesTerms, '__call__', lambda *_: 1 / 0)"
    ),
}


@pytest.mark.parametrize(
    "fault", ["in a callback", "in the solver", pytest.param("while the others sum", marks=slow)]
)
def test_a_failure_on_one_rank_ends_all_with_one_message(tmp_path, fault):
    script = (
        "import sys; from mpi4py import MPI; import phoretic_fem as pf; comm = MPI.COMM_WORLD\n"
        "import phoretic_fem.parallel; phoretic_fem.parallel._PATIENCE_SECONDS = 0.5\n"
        f"{FAULTS[fault]}\n"
        f"try: pf.Simulation(pf.Case.load(None, {CASE})).run(sys.argv[1], callbacks=[callback])\n"
        "except ZeroDivisionError as error: comm.rank or print(error, file=sys.stderr); sys.exit(3)"
    )
    done = execute(python("-c", script, tmp_path, ranks=2), status=3, timeout=90)
    assert done.stderr.count("division by zero") == 1


@pytest.mark.parametrize("jobs", [2, pytest.param(8, marks=slow)])
def test_jobs_start_together_on_a_cache_that_a_killed_job_left(tmp_path, jobs):
    cache, case = tmp_path / "cache", flags(CASE | {"time.end": 2})
    env = environment(XDG_CACHE_HOME=str(cache), TMPDIR=str(tmp_path))
    with started(command("run", *case, "--out", tmp_path / "killed"), env=env) as process:
        wait_for(lambda: any(tmp_path.glob("phoretic-fem-*/*.c")), process)
        os.killpg(process.pid, signal.SIGKILL)
    assert any(tmp_path.glob("phoretic-fem-*/*.c"))
    with ExitStack() as stack:
        processes = [
            stack.enter_context(started(command("run", *case), env=env, cwd=tmp_path))
            for _ in range(jobs)
        ]
        errors = [process.communicate(timeout=300)[1] for process in processes]
        assert [process.returncode for process in processes] == [0] * jobs, errors
    first, *others = (tmp_path / "runs").iterdir()
    assert len(others) == jobs - 1
    for other in others:
        assert_same_rows(other, first, 0)


@pytest.mark.parametrize("steps", [8000, pytest.param(200_000, marks=slow)])
def test_memory_stays_flat(run, steps):
    """The switches of the force bring new step sizes, and with them new factorisations."""
    resident = []

    def measure(state):
        with open("/proc/self/statm") as status:  # noqa: PTH123
            resident.append(int(status.read().split()[1]) * resource.getpagesize())

    settings = {"physics.force": "0.01*sign(sin(t^1.1/40))", "output.checkpoint_seconds": 0.5}
    run(CASE | settings | {"time.end": steps / 4, "output.every": 5}, callbacks=[measure])
    assert max(resident[-10:]) - max(resident[: len(resident) // 4]) < 4e6


@pytest.fixture
def slurm(tmp_path):
    """A batch job's environment, with a stand-in for `scontrol` that notes its calls."""
    (tmp_path / "scontrol").write_text('#!/bin/sh\necho "$@" >> requeued\n')
    (tmp_path / "scontrol").chmod(0o755)
    folders = [tmp_path, os.path.dirname(python()[0]), os.environ["PATH"]]  # noqa: PTH120
    env = environment(PATH=os.pathsep.join(map(str, folders)), SLURM_JOB_ID="7")
    env |= {"SLURM_ARRAY_JOB_ID": "7", "SLURM_ARRAY_TASK_ID": "1", "SLURM_NTASKS": "1"}
    return env | {"HYDRA_BOOTSTRAP": "fork", "HYDRA_RMK": "user"}


@pytest.mark.parametrize("script", ["requeue.sh", pytest.param("array.sh", marks=slow)])
def test_the_slurm_scripts_run_their_case(tmp_path, slurm, script):
    """The first job is sent Slurm's warning signal."""
    (tmp_path / "case.toml").write_text(Case.load(None, CASE | {"time.end": 2000}).to_toml())
    job = ["bash", ROOT / "examples/slurm" / script, "case.toml", "out"]
    with started(job, env=slurm, cwd=tmp_path) as process:
        wait_for(lambda: any(rows_written(p.parent) > 2 for p in tmp_path.rglob("*.csv")), process)
        process.send_signal(signal.SIGUSR1)
        process.communicate(timeout=60)
    subprocess.run(job, env=slurm, cwd=tmp_path, check=True, capture_output=True, timeout=120)
    assert (tmp_path / "requeued").read_text() in ("requeue 7\n", "requeue 7_1\n")
    result = Result(tmp_path / "out")
    assert (result.cases["time"][0] if script == "array.sh" else result.summary.time) == 2000


def test_a_python_driver_saves_and_is_requeued_when_its_launcher_gets_sigusr2(tmp_path, slurm):
    """The signal goes to the batch script and to mpirun. The driver catches nothing."""
    (tmp_path / "driver.py").write_text(
        "import sys; import phoretic_fem as pf\n"
        f"case = pf.Case.load(None, {CASE | {'time.end': 1e6}})\n"
        "pf.Simulation(case).run(sys.argv[1], resume=True, quiet=True)"
    )
    job = ["bash", ROOT / "examples/slurm/requeue.sh", "driver.py", "out"]
    with started(job, env=slurm | {"SLURM_NTASKS": "2"}, cwd=tmp_path) as process:
        wait_for(lambda: rows_written(tmp_path / "out") > 2, process)
        os.killpg(process.pid, signal.SIGUSR2)
        errors = process.communicate(timeout=60)[1]
    assert errors.count("stopped by SIGUSR") == 1
    assert "Traceback" not in errors
    assert (tmp_path / "requeued").read_text() == "requeue 7\n"
    assert (tmp_path / "out/checkpoint.h5").exists()


def test_a_python_driver_that_is_warned_between_its_jobs_is_requeued(tmp_path, slurm):
    (tmp_path / "driver.py").write_text("import time; open('ready', 'w').close(); time.sleep(60)")
    job = ["bash", ROOT / "examples/slurm/requeue.sh", "driver.py", "out"]
    with started(job, env=slurm, cwd=tmp_path) as process:
        wait_for((tmp_path / "ready").exists, process)
        process.send_signal(signal.SIGUSR1)
        process.communicate(timeout=60)
    assert (tmp_path / "requeued").read_text() == "requeue 7\n"


def test_a_cancelled_slurm_script_passes_on_the_signal_that_mpirun_forwards(tmp_path):
    (tmp_path / "mpirun").write_text(
        "#!/bin/bash\ntrap 'echo USR1 > got; exit 75' USR1\n"
        "touch ready\nwhile :; do sleep 0.05; done\n"
    )
    (tmp_path / "mpirun").chmod(0o755)
    env = environment(PATH=f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    with started(["bash", ROOT / "examples/slurm/requeue.sh"], env=env, cwd=tmp_path) as process:
        wait_for((tmp_path / "ready").exists, process)
        time.sleep(0.1)
        process.terminate()
        assert process.wait(timeout=30) == 75
    assert (tmp_path / "got").read_text() == "USR1\n"
