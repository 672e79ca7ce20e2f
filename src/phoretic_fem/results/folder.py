"""A job's folder: the names of its files, and how one job at a time gets to write there."""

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
from phoretic_fem.results.ownership import CLAIM, owning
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
FIT = "fit.csv"
PATH = "path.vtu"
WALLS = "walls.vtu"
LOG = "run.log"
PICTURE = "overview.png"
# What a job writes when it ends.
ENDINGS = (SUMMARY, PICTURE, FINAL, AVERAGE, "average.vtu", PATH, WALLS)

_LOCK = ".lock"
# A job that has just been killed may take a moment to let go.
_LOCK_SECONDS = 2.0
_POLL_SECONDS = 0.05
# Linux's internal code for "not supported", which Cray's DVS passes on to programs.
_ENOTSUPP = 524
# The errors by which a file system says that it has no locks.
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP, _ENOTSUPP)


def mode_name(index: int, m: int = 0) -> str:
    """Return the stem of the files of an eigenmode with the azimuthal wavenumber m."""
    return f"mode-m{m}-{index}" if m else f"mode-{index}"


def mode_file(index: int, m: int = 0) -> str:
    """Return the name of the HDF5 file of an eigenmode with the azimuthal wavenumber m."""
    return f"{mode_name(index, m)}.h5"


def event_file(index: int) -> str:
    """Return the name of the HDF5 file with the state at a branch's event."""
    return f"event-{index}.h5"


def with_advice(message: str, folder: Path | str | None, *options: str) -> str:
    """Append to a message the options that resume the job, if it has a folder to resume from."""
    if folder is None:
        return message
    command = shlex.join([*options, "--resume", "--out", str(folder)])
    return f"{message}; go on with {command}"


@contextmanager
def claim(comm: MPI.Comm, path: Path | None, resume: bool, marker: str) -> Iterator[Path]:
    """Hold a folder for one job within the block, and yield its path. All ranks call it.

    The folder must be new or empty, unless the job is to `resume` and the file `marker` shows
    that it holds earlier work of this kind. Without a path, a new folder is made under `runs/`.
    """
    if path is None and resume:
        raise InputError("--resume needs --out, the folder of the work to go on with")
    with ExitStack() as held:
        folder = on_root(comm, _make_dated_folder) if path is None else path
        on_root(comm, lambda: _acquire(folder, resume, marker, held))
        yield folder


@contextmanager
def waited_for(path: Path | None) -> Iterator[Path]:
    """Hold a folder for `collect` within the block, after waiting for any other collector.

    The folder may have files. Without a path, a new one is made under `runs/`. One rank calls it.
    """
    folder = _make_dated_folder() if path is None else path
    with ExitStack() as held:
        with writing(folder):
            folder.mkdir(parents=True, exist_ok=True)
            lock = held.enter_context((folder / ".collecting").open("a"))
        with suppress(OSError):  # a file system without locks
            fcntl.flock(lock, fcntl.LOCK_EX)
        with writing(folder):
            held.enter_context(owning(folder / f"{CLAIM}-collecting", wait=True))
        yield folder


def check_contents(folder: Path, resume: bool, marker: str) -> None:
    """Refuse a folder whose files a job would mix with its own.

    A job that is to `resume` accepts a folder that has the file `marker`.
    """
    with writing(folder):
        if not folder.exists():
            return
        if not folder.is_dir():
            raise InputError(f"{folder} is a file; --out needs a new or empty folder")
        names = [path.name for path in folder.iterdir() if not _is_bookkeeping(path.name)]
    is_resumable = marker in names
    if not names or (resume and is_resumable):
        return
    advice = ", or add --resume to go on with it" if is_resumable else ""
    raise InputError(
        f"{folder} is not empty, and nothing is overwritten: choose another --out{advice}"
    )


def _make_dated_folder() -> Path:
    """Make a new folder under `runs/`, named for the time and numbered if that name is taken."""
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


def _acquire(folder: Path, resume: bool, marker: str, held: ExitStack) -> None:
    """Lock and claim a folder until `held` closes, and clear away a killed job's partial files."""
    with writing(folder):
        # Check first, so as to leave no lock file in a folder that is none of ours.
        if not (folder / _LOCK).exists():
            check_contents(folder, resume, marker)
        folder.mkdir(parents=True, exist_ok=True)
        lock_file = held.enter_context((folder / _LOCK).open("a"))
        _lock(folder, lock_file.fileno())
        held.enter_context(owning(folder / CLAIM))
        check_contents(folder, resume, marker)
        for leftover in folder.glob(f".*{PARTIAL}"):
            leftover.unlink()


def _is_bookkeeping(name: str) -> bool:
    """Return whether a file is a lock, a claim or a partial file, and so holds no result."""
    return name == _LOCK or name.startswith(CLAIM) or name.endswith(PARTIAL)


def _lock(folder: Path, descriptor: int) -> None:
    """Take the folder's `flock`, which the operating system drops when its job dies.

    It may not reach other nodes, so a job needs its claim too. Where it does reach, it also keeps
    out earlier releases, which know no claims, and guards a job that a scheduler has suspended.
    """
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        except BlockingIOError:
            if time.monotonic() > deadline:
                raise InputError(f"{folder} is in use by another job") from None
            time.sleep(_POLL_SECONDS)
        except OSError as error:
            if error.errno in _NO_LOCKS:
                return
            raise
