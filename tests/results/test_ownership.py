"""One job at a time in a folder, where `flock` always succeeds, as it may between two nodes."""

import os
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Barrier

from mpi4py import MPI

import pytest

from phoretic_fem import InputError
from phoretic_fem.results import ownership
from phoretic_fem.results.folder import CASE, claim, waited_for
from support import python, started

HOLDER = """
import ctypes, pathlib, sys
from mpi4py import MPI
from phoretic_fem.results import folder, ownership

if sys.argv[2] == "elsewhere":
    ownership._machine = lambda: "elsewhere"
with folder.claim(MPI.COMM_SELF, pathlib.Path(sys.argv[1]), True, folder.CASE):
    print(flush=True)
    ctypes.PyDLL(None).sleep(120)  # like a long factorisation, this lets no other thread run
"""


@pytest.fixture(autouse=True)
def _locks_that_reach_nobody(monkeypatch):
    monkeypatch.setattr("fcntl.flock", lambda *_: None)


@contextmanager
def another_job(folder, where):
    with started(python("-c", HOLDER, folder, where)) as process:
        assert process.stdout.readline() == "\n", process.communicate()
        yield process


def taken(folder, resume=True):
    return claim(MPI.COMM_SELF, folder, resume, CASE)


@pytest.mark.parametrize("where", ["here", "elsewhere"])
def test_a_live_job_keeps_its_folder(tmp_path, where):
    with another_job(tmp_path, where):
        before = set(tmp_path.rglob("*"))
        with pytest.raises(InputError, match="in use by another job"), taken(tmp_path):
            pass
        assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("is_reaped", [True, False])
def test_the_folder_of_a_job_killed_here_is_free_without_a_wait(tmp_path, monkeypatch, is_reaped):
    with another_job(tmp_path, "here") as process:
        (owner,) = (tmp_path / ownership.CLAIM).iterdir()
        process.kill()
        if is_reaped:
            process.wait()
        else:
            os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        monkeypatch.setattr(time, "sleep", lambda _: pytest.fail("it waits"))
        with taken(tmp_path, resume=False):
            assert not owner.exists()
        monkeypatch.undo()
    assert [path.name for path in tmp_path.iterdir()] == [".lock"]


def test_the_folder_of_a_job_killed_elsewhere_is_free_after_a_silence(
    tmp_path, monkeypatch, capsys
):
    with another_job(tmp_path, "elsewhere"):
        (owner,) = (tmp_path / ownership.CLAIM).iterdir()
    monkeypatch.setattr(ownership, "SILENCE_SECONDS", 1.5)
    monkeypatch.setattr(ownership, "_NOTICE_SECONDS", 0)
    with taken(tmp_path):
        assert not owner.exists()
    assert capsys.readouterr().err.count(f"no job still uses {tmp_path}") == 1


def test_one_of_many_contenders_takes_a_dead_jobs_folder(tmp_path):
    with another_job(tmp_path, "here"):
        pass
    contenders = 6
    start = Barrier(contenders)
    decided = Barrier(contenders, timeout=60)

    def contend(_):
        start.wait()
        try:
            with taken(tmp_path):
                decided.wait()
                return True
        except InputError:
            decided.wait()
            return False

    with ThreadPoolExecutor(contenders) as pool:
        assert sum(pool.map(contend, range(contenders))) == 1


def test_collectors_take_turns(tmp_path):
    events = []

    def collect(_):
        with waited_for(tmp_path):
            events.append("begins")
            time.sleep(0.05)
            events.append("ends")

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(collect, range(3)))
    assert events == ["begins", "ends"] * 3
