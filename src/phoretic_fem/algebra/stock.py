"""What takes long to compute and is needed again by the next job, kept in a cache on disk.

A file appears whole or not at all, and has a checksum, so kills and jobs that start together do no
harm. Any trouble with the cache only means that the thing is computed.
"""

import functools
import hashlib
import os
import pickle
import time
import uuid
import zlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from mpi4py import MPI

import dolfinx
import numpy as np

from phoretic_fem.algebra.assembly import cache_folder
from phoretic_fem.errors import InputError

_MEGABYTES = 2000
_WORTHWHILE_SECONDS = 0.005
_ABANDONED_SECONDS = 3600
_MAKERS = ("algebra", "case", "flow", "forms", "geometry", "models", "quadrature", "results/fields")


def stocked[T](comm: MPI.Comm, make: Callable[[], T], *inputs: object) -> T:
    """This rank's `make()`, which must depend on nothing but the inputs and the package's code.

    All ranks call it, and either all make the thing or none does.
    """
    if not (room := _room()):
        return make()
    digest = hashlib.sha256(_code())
    for part in inputs:
        if isinstance(part, np.ndarray):
            digest.update(np.ascontiguousarray(part).data)
        digest.update(repr(part.shape if isinstance(part, np.ndarray) else part).encode())
    # A rank's share may depend on what the others have.
    name = hashlib.sha256(repr((comm.rank, comm.allgather(digest.digest()))).encode()).hexdigest()
    path = cache_folder() / "stock" / name[:40]
    if comm.allreduce(bool(found := _read(path)), op=MPI.LAND):
        return found[0]
    began, made = time.monotonic(), make()
    if comm.allreduce(time.monotonic() - began, op=MPI.MAX) > _WORTHWHILE_SECONDS:
        with suppress(OSError):
            _write(path, made, room / comm.size / 8)
            _trim(path.parent, room)
    return made


def _room() -> float:
    text = os.environ.get("PHORETIC_FEM_CACHE_MB") or str(_MEGABYTES)
    if not (text.isascii() and text.isdigit()):
        raise InputError(f"PHORETIC_FEM_CACHE_MB must be a whole number, not {text[:40]!r}")
    return 1e6 * float(text)


def _read(path: Path) -> list:
    with suppress(OSError):
        data = memoryview(path.read_bytes())
        if len(data) > 4 and zlib.crc32(data[4:]).to_bytes(4) == data[:4]:
            with suppress(OSError):
                os.utime(path)
            return [pickle.loads(data[4:])]
    return []


def _write(path: Path, thing: object, largest: float) -> None:
    class Counter:
        size = 0

        def write(self, data: bytes) -> None:
            self.size += memoryview(data).nbytes

    pickle.dump(thing, counter := Counter(), protocol=5)  # which copies no array
    if counter.size > largest:
        return
    data, partial = pickle.dumps(thing, protocol=5), path.with_name(f".{uuid.uuid4().hex}")
    path.parent.mkdir(exist_ok=True)
    try:
        with partial.open("wb") as file:
            file.writelines([zlib.crc32(data).to_bytes(4), data])
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _trim(folder: Path, room: float) -> None:
    """Keep what was used last. Other jobs may be doing the same."""
    files = []
    for path in folder.iterdir():
        with suppress(FileNotFoundError):
            files.append((path.stat(), path))
    for status, path in sorted(files, key=lambda entry: -entry[0].st_mtime):
        room -= status.st_size
        is_abandoned = path.name[0] == "." and time.time() > status.st_mtime + _ABANDONED_SECONDS
        if room < 0 or is_abandoned:
            path.unlink(missing_ok=True)


@functools.cache
def _code() -> bytes:
    """A digest of all that could change what is kept."""
    package = Path(__file__).parents[1]
    files = [path for name in _MAKERS for path in sorted((package / name).rglob("*.py"))]
    files += [
        path for up in (package, package.parents[1]) for path in sorted(up.glob("meshes/*.geo"))
    ]
    versions = f"{dolfinx.__version__} {np.__version__}".encode()
    return hashlib.sha256(b"".join([versions, *(path.read_bytes() for path in files)])).digest()
