"""Warnings about folders in which an earlier release is known to have stored wrong numbers."""

import functools
import re
import sys
from contextlib import suppress
from pathlib import Path

from phoretic_fem import installation
from phoretic_fem.results.folder import JOB, LOG, PLAN
from phoretic_fem.results.store import Store

_FAULTY_VERSION = "0.1.0"
_STALE_GHOSTS = (
    f"was run in 3D on several ranks by phoretic-fem {_FAULTY_VERSION}, which could give wrong "
    "numbers there: run it again in a new folder"
)
# Each job opens its part of a log with the number of ranks. Later releases first name themselves.
_UNSIGNED_OPENING = re.compile(r"(?m)^(?!.*phoretic-fem \d).*\n.* path, \d+ ranks, into ")
# A job that resumes such a folder warns of it. One that only starts from it names initial.from.
_OWN_WARNING = re.compile(rf"  warning: (?!initial\.from: ).* {re.escape(_STALE_GHOSTS)}")


def signature() -> str:
    """Return the line that a job logs before its opening line, to show which release ran it."""
    return f"phoretic-fem {installation.version()}"


def errata(folder: Path | None) -> list[str]:
    """Return the warnings for a job's folder, or for each case in a sweep's folder."""
    if folder is None:
        return []
    jobs = [folder]
    if PLAN in Store(folder):
        jobs = sorted(log.parent for log in folder.glob(f"*/{LOG}"))
    return [f"{job} {_STALE_GHOSTS}" for job in jobs if _had_stale_ghosts(job)]


@functools.cache
def announce(warning: str) -> None:
    """Print a warning on stderr, once in a process and on the first rank alone."""
    if installation.is_first_rank():
        print(f"warning: {warning}", file=sys.stderr, flush=True)


def _had_stale_ghosts(folder: Path) -> bool:
    """Return whether the faulty release ran a job in this folder in 3D on several ranks.

    The summary tells only of the last job to end, so the log is searched for earlier ones.
    """
    store = Store(folder)
    summary = store.summary()
    version = summary.get("versions", {}).get("phoretic_fem")
    if version == _FAULTY_VERSION and summary.get("ranks", 1) > 1 and "velocity" in summary:
        return True
    log = ""
    with suppress(OSError):
        log = (folder / LOG).read_text(encoding="utf-8", errors="replace")
    if _OWN_WARNING.search(log):
        return True
    if not _UNSIGNED_OPENING.search("\n" + log):
        return False
    is_run = JOB not in store
    return is_run and bool(store.settings().get("mesh.azimuthal_modes"))
