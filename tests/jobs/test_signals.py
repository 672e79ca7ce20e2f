"""What a signal does to the process around a job: a script, or a pool's worker."""

import json
import multiprocessing
import signal

import pytest

from phoretic_fem import Case, Interrupted, Simulation, SolverError, signals
from support import QUICK, execute, python

ENDLESS = QUICK | {"time.step": 0.25, "time.end": 1e6}

POOL = f"""
import multiprocessing, pathlib, sys, time
import phoretic_fem as pf

def job(out):
    simulation = pf.Simulation(pf.Case.load(None, {ENDLESS}))
    try:
        simulation.run(out, callbacks=[lambda _: pathlib.Path("running").touch()], quiet=True)
    except pf.Interrupted:
        pathlib.Path("caught").touch()
        raise

if __name__ == "__main__":
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        result = pool.apply_async(job, [sys.argv[1] or False])
        while not (pathlib.Path("running").exists() or result.ready()):
            time.sleep(0.01)
    print("ended")
"""


@pytest.fixture
def terminations():
    """The calls of a script's own handler of SIGTERM."""
    calls = []
    usual = signal.signal(signal.SIGTERM, lambda number, _: calls.append(number))
    yield calls
    signal.signal(signal.SIGTERM, usual)


def end_a_pool(folder, out):
    (folder / "pool.py").write_text(POOL)
    assert execute(python("pool.py", out), cwd=folder, timeout=120).stdout == "ended\n"
    assert (folder / "running").exists()


def test_a_worker_with_nothing_to_save_ends_with_its_pool(tmp_path):
    end_a_pool(tmp_path, out="")
    assert not (tmp_path / "caught").exists()


def test_a_worker_with_a_folder_saves_and_then_ends_with_its_pool(tmp_path):
    end_a_pool(tmp_path, out="out")
    assert json.loads((tmp_path / "out/summary.json").read_text())["status"] == "interrupted"
    assert (tmp_path / "out/checkpoint.h5").exists()
    assert (tmp_path / "caught").exists()


def test_a_terminated_worker_begins_no_other_job(monkeypatch, terminations):
    def stopped_job():
        with signals.caught(speaks=False, in_script=True):
            signal.raise_signal(signal.SIGTERM)
            raise Interrupted("stopped")

    monkeypatch.setattr(multiprocessing, "parent_process", object)
    with pytest.raises(Interrupted):
        stopped_job()
    with signals.caught(speaks=False, in_script=True):
        assert terminations == [signal.SIGTERM]


def test_a_job_with_nothing_to_save_leaves_sigterm_alone_but_stops_on_sigusr1(terminations):
    def send(state):
        signal.raise_signal(signal.SIGTERM if state.time < 2 else signal.SIGUSR1)

    with pytest.raises(Interrupted, match="SIGUSR1 at t = 2"):
        Simulation(Case.load(None, ENDLESS)).run(False, callbacks=[send], quiet=True)
    assert terminations == [signal.SIGTERM] * 2


def test_a_script_that_catches_the_interruption_goes_on(run, tmp_path, terminations):
    with pytest.raises(Interrupted, match="SIGTERM"):
        run(ENDLESS, out=tmp_path, callbacks=[lambda _: signal.raise_signal(signal.SIGTERM)])
    assert terminations == []
    assert run(ENDLESS | {"time.end": 2}, out=tmp_path, resume=True).summary.status == "done"
    signal.raise_signal(signal.SIGTERM)
    assert terminations == [signal.SIGTERM]


def test_a_job_that_fails_does_not_swallow_sigterm(terminations):
    def failing_job():
        with signals.caught(speaks=False, in_script=True):
            signal.raise_signal(signal.SIGTERM)
            raise SolverError("diverged")

    with pytest.raises(SolverError):
        failing_job()
    assert terminations == [signal.SIGTERM]


def test_a_process_that_is_forked_within_a_job_can_be_terminated():
    script = (
        "import os, signal; from phoretic_fem import signals\n"
        "with signals.caught(speaks=False):\n"
        "    if os.fork() == 0: signal.raise_signal(signal.SIGTERM); os._exit(0)\n"
        "    print(os.waitstatus_to_exitcode(os.wait()[1]))"
    )
    assert int(execute(python("-c", script)).stdout) == -signal.SIGTERM


@pytest.mark.parametrize(("name", "ranks"), [("SIGINT", 1), ("SIGUSR1", 2)])
def test_an_uncaught_interruption_ends_a_script_with_one_line_and_status_75(tmp_path, name, ranks):
    script = (
        "import signal, sys; import phoretic_fem as pf\n"
        f"def send(state): state.time == 1 and signal.raise_signal(signal.{name})\n"
        f"simulation = pf.Simulation(pf.Case.load(None, {ENDLESS}))\n"
        "simulation.run(sys.argv[1], callbacks=[send], quiet=True)"
    )
    done = execute(python("-c", script, tmp_path, ranks=ranks), status=75)
    assert done.stderr.count(f"stopped by {name} at t = 1") == 1


def test_other_errors_reach_the_scripts_own_hook():
    script = (
        "import sys; sys.excepthook = lambda kind, *_: print(kind.__name__)\n"
        "import phoretic_fem as pf; raise pf.SolverError('diverged')"
    )
    assert execute(python("-c", script), status=1).stdout == "SolverError\n"
