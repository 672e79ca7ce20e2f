"""Keep a folder to one job at a time, also where `flock` fails or does not reach other nodes.

A claim is a directory that holds one empty file, whose name identifies its owner. It is made
under a private name and then renamed, which is atomic on shared file systems too, and which fails
if another claim is there. A dead owner's claim is broken by removing that owner's file, so a slow
contender can never break a newer claim by mistake.

An owner is dead if it ran on this machine and its process is gone, or else if its heartbeat has
not touched its file for `SILENCE_SECONDS`. No clocks of different machines are compared.
"""

import errno
import functools
import hashlib
import os
import platform
import shutil
import subprocess
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from phoretic_fem import signals
from phoretic_fem.errors import InputError
from phoretic_fem.results import heartbeat

# The names of all claims begin with this.
CLAIM = ".owner"
# An owner whose heartbeat has been silent for this long is taken for dead.
SILENCE_SECONDS = 30.0
# A live owner has shown itself by then, so a longer wait deserves a word.
_NOTICE_SECONDS = 3 * heartbeat.BEAT_SECONDS
_POLL_SECONDS = 0.05


@contextmanager
def owning(claim: Path, wait: bool = False) -> Iterator[None]:
    """Hold the claim at this path within the block.

    If a live job has it, raise `InputError`, or with `wait` go on once that job has let go.
    """
    claim = claim.absolute()  # the script may change its working directory
    owner = claim / f"{_machine()}_{os.getpid()}_{uuid.uuid4().hex}"
    try:
        while not _publish(owner):
            if _has_live_owner(claim) and not wait:
                raise InputError(f"{claim.parent} is in use by another job")
        with _beating(owner):
            yield
    finally:
        with suppress(OSError):
            owner.unlink()
            claim.rmdir()


def _publish(owner: Path) -> bool:
    """Try to put the claim with this owner's file in place, and return whether that succeeded."""
    claim = owner.parent
    private = claim.with_name(f"{claim.name}-{uuid.uuid4().hex}")
    private.mkdir()
    try:
        (private / owner.name).touch()
        private.rename(claim)
    except OSError as error:
        # NFS may report a failure for a rename that it has done.
        if error.errno not in (errno.ENOTEMPTY, errno.EEXIST) and not owner.exists():
            raise
    finally:
        shutil.rmtree(private, ignore_errors=True)
    return owner.exists()


def _has_live_owner(claim: Path) -> bool:
    """Find out whether the claim's owner lives, and remove the claim if it does not."""
    with suppress(FileNotFoundError):  # the owner may let go at any moment
        for owner in list(claim.iterdir()):
            if _is_alive(owner):
                return True
            owner.unlink()
    with suppress(OSError):  # this fails if a new owner has come
        claim.rmdir()
    return False


def _is_alive(owner: Path) -> bool:
    """Watch an owner's file until its next heartbeat, or until the owner has to be dead."""
    first_beat = _last_beat(owner)
    began = time.monotonic()
    has_told = False
    while not _has_ended_here(owner):
        waited = time.monotonic() - began
        if _last_beat(owner) != first_beat:
            return True
        if waited > SILENCE_SECONDS:
            break
        if waited > _NOTICE_SECONDS and not has_told:
            notice = f"waiting {SILENCE_SECONDS:g} s to be sure that no job still uses"
            print(notice, owner.parents[1], file=sys.stderr, flush=True)
            has_told = True
        time.sleep(_POLL_SECONDS)
    return False


def _last_beat(owner: Path) -> int:
    """Return the file's time. Opening it makes NFS ask the server, and not its own cache."""
    with owner.open("rb") as file:
        return os.fstat(file.fileno()).st_mtime_ns


def _has_ended_here(owner: Path) -> bool:
    """Return whether the owner was a process of this machine, and is one no longer."""
    machine, _, rest = owner.name.partition("_")
    if machine != _machine():
        return False
    process = int(rest.partition("_")[0])
    try:
        os.kill(process, 0)  # this sends nothing
    except ProcessLookupError:
        return True
    except PermissionError:
        return False
    # A killed process stays listed, in the state Z, until its parent asks for its status.
    with suppress(OSError):
        status = Path(f"/proc/{process}/stat").read_bytes()
        return status.rpartition(b") ")[2].startswith(b"Z")
    return False


@functools.cache
def _machine() -> str:
    """Return a name for where process numbers mean the same: this host, boot and container."""
    marks = [platform.node()]
    with suppress(OSError):
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text())
        marks.append(str(Path("/proc/self/ns/pid").readlink()))
    return hashlib.sha256(repr(marks).encode()).hexdigest()[:16]


@contextmanager
def _beating(owner: Path) -> Iterator[None]:
    """Keep the owner's heartbeat going within the block."""
    command = [sys.executable, "-I", "-S", heartbeat.__file__, str(os.getpid()), str(owner)]
    nowhere = subprocess.DEVNULL
    with ExitStack() as stack:
        # The heartbeat inherits the hold, so it outlasts a signal that asks the job to save, and
        # in a session of its own it outlasts Ctrl-Z. A job can do without it, guarded by `flock`.
        with signals.held(), suppress(OSError):
            process = subprocess.Popen(
                command, stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True
            )
            stack.callback(process.wait)
            stack.callback(process.kill)
        yield
