"""A folder for results: never overwritten, and used by one job at a time."""

import errno
import fcntl
import itertools
import shlex
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mpi4py import MPI

from phoretic_fem.errors import InputError
from phoretic_fem.parallel import on_root
from phoretic_fem.results.storage import PARTIAL, writing

CASE = "case.toml"
JOB = "job.json"
PLAN = "sweep.json"
TIMESERIES = "timeseries.csv"
SUMMARY = "summary.json"
FINAL = "final.h5"
AVERAGE = "average.h5"
BRANCH = "branch.csv"
SWEEP = "sweep.csv"
PATH = "path.vtu"
LOG = "run.log"
PICTURE = "overview.png"
# What a job writes when it ends.
ENDINGS = (SUMMARY, PICTURE, FINAL, AVERAGE, "average.vtu", PATH)

_LOCK = ".lock"
# A job that has just been killed may take a moment to let go.
_LOCK_SECONDS = 2.0
# How file systems say that they have none. Cray's DVS passes on the kernel's own ENOTSUPP.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, 524)


def mode_name(index: int, m: int = 0) -> str:
    return f"mode-m{m}-{index}" if m else f"mode-{index}"


def mode_file(index: int, m: int = 0) -> str:
    return f"{mode_name(index, m)}.h5"


def with_advice(message: str, folder: Path | str | None, *options: str) -> str:
    """And how to resume, if there is a folder to resume from."""
    command = shlex.join([*options, "--resume", "--out", str(folder)])
    return message if folder is None else f"{message}; go on with {command}"


@contextmanager
def claim(comm: MPI.Comm, path: Path | None, resume: bool, marker: str) -> Iterator[Path]:
    """Hold a new or empty folder. To resume, it may hold the earlier work that `marker` shows."""
    if path is None and resume:
        raise InputError("--resume needs --out, the folder of the work to go on with")
    with ExitStack() as held:
        folder = on_root(comm, _fresh) if path is None else path
        on_root(comm, lambda: _take(folder, resume, marker, held))
        yield folder


@contextmanager
def waited_for(path: Path | None) -> Iterator[Path]:
    """Hold a folder that may have files, once no other such job holds it."""
    folder = _fresh() if path is None else path
    with ExitStack() as held:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            lock = held.enter_context((folder / ".collecting").open("a"))
        with suppress(OSError):  # a file system without locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield folder


def _fresh() -> Path:
    stamp = time.strftime("%Y-%m-%d_%H-%M-%S")
    with writing(Path("runs")):
        Path("runs").mkdir(exist_ok=True)
        for number in itertools.count(1):
            folder = Path("runs", stamp if number == 1 else f"{stamp}_{number}")
            try:
                folder.mkdir()
                break
            except FileExistsError:
                continue
    return folder


def _take(folder: Path, resume: bool, marker: str, held: ExitStack) -> None:
    with writing(folder):
        # Leave no lock in a folder that is none of ours.
        if not (folder / _LOCK).exists():
            check_contents(folder, resume, marker)
        folder.mkdir(parents=True, exist_ok=True)
        _lock(folder, held.enter_context((folder / _LOCK).open("a")).fileno())
        check_contents(folder, resume, marker)
        for leftover in folder.glob(f".*{PARTIAL}"):
            leftover.unlink()


def check_contents(folder: Path, resume: bool, marker: str) -> None:
    """Refuse a folder whose files a job would mix with its own."""
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; --out needs a new or empty folder")
        names = [path.name for path in folder.iterdir()] if folder.exists() else []
    names = [name for name in names if name != _LOCK and not name.endswith(PARTIAL)]
    if names and not (resume and marker in names):
        advice = ", or add --resume to go on with it" if marker in names else ""
        raise InputError(
            f"{folder} is not empty, and nothing is overwritten: choose another --out{advice}"
        )


def _lock(folder: Path, descriptor: int) -> None:
    """The operating system drops this lock when its job dies, however that happens."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise InputError(f"{folder} is in use by another job") from None
            time.sleep(0.05)
        except OSError as error:
            if error.errno in _NO_LOCKS:
                return
            raise
