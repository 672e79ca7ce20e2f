"""Keep meshes and tables, which take long to compute, in the disk cache for the next job."""

import hashlib
import os
import pickle
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import basix
import dolfinx
import numpy as np
import scipy

from phoretic_fem import sources
from phoretic_fem.algebra import cache
from phoretic_fem.errors import InputError

_MEGABYTES = 2000
_WORTHWHILE_SECONDS = 0.005
# One thing, with all its ranks' parts, may take this share of the room.
_LARGEST_SHARE = 1 / 8
_LIBRARIES = (basix, dolfinx, np, scipy)


def disk_cached[T](comm: MPI.Comm, make: Callable[[], T], *inputs: object) -> T:
    """Return this rank's `make()`, which must depend only on the inputs and the package's code.

    All ranks call it, and either all make the thing or none does.
    """
    room = _room()
    if not room:
        return make()
    # A rank's share may depend on what the others have.
    digests = comm.allgather(_digest(inputs))
    if None in digests:
        return make()
    entry = cache.entry_for("stock", comm.rank, digests)
    stored = cache.read(entry)
    is_everywhere = comm.allreduce(stored is not None, op=MPI.LAND)
    if stored is not None and is_everywhere:
        with suppress(OSError):
            os.utime(entry)  # what was used last is kept longest
        return pickle.loads(stored)

    began = time.monotonic()
    made = make()
    seconds = comm.allreduce(time.monotonic() - began, op=MPI.MAX)
    # The making may have loaded more of the source, which may have changed by then.
    is_of_this_version = comm.allreduce(sources.digest() is not None, op=MPI.LAND)
    if seconds > _WORTHWHILE_SECONDS and is_of_this_version:
        if _pickled_size(made) <= _LARGEST_SHARE * room / comm.size:
            cache.write(entry, pickle.dumps(made, protocol=5))
        with suppress(OSError):
            _trim(entry.parent, room)
    return made


def _room() -> float:
    """Return the number of bytes that meshes and tables may take."""
    text = os.environ.get("PHORETIC_FEM_CACHE_MB") or str(_MEGABYTES)
    if not (text.isascii() and text.isdigit()):
        raise InputError(f"PHORETIC_FEM_CACHE_MB must be a whole number, not {text[:40]!r}")
    return 1e6 * float(text)


def _digest(inputs: Sequence[object]) -> bytes | None:
    """Return a checksum of the inputs and the code, or None if the code cannot be identified."""
    code = sources.digest()
    if code is None:
        return None
    versions = [library.__version__ for library in _LIBRARIES]
    digest = hashlib.sha256(repr((code, versions)).encode())
    for part in inputs:
        if isinstance(part, np.ndarray):
            digest.update(np.ascontiguousarray(part).data)
            digest.update(repr((part.shape, part.dtype)).encode())
        else:
            digest.update(repr(part).encode())
    return digest.digest()


class _ByteCounter:
    """A file that only counts what is written to it."""

    size = 0

    def write(self, data: bytes) -> None:
        self.size += memoryview(data).nbytes


def _pickled_size(thing: object) -> int:
    counter = _ByteCounter()
    pickle.dump(thing, counter, protocol=5)  # this protocol copies no array
    return counter.size


def _trim(folder: Path, room: float) -> None:
    """Keep what was used last. Other jobs may be doing the same."""
    files = []
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            files.append((path.stat(), path))
    for status, path in sorted(files, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)
