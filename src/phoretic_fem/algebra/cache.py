"""The disk cache, which holds compiled forms, compiled kernels, meshes and tables.

An entry is one file, named after all that its content depends on. It is published by an atomic
rename and ends in a checksum, so no reader needs a lock. An entry that is missing or damaged is
made again, and one that cannot be written is only not kept.
"""

import fcntl
import functools
import hashlib
import os
import time
import uuid
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from llvmlite import binding

_CHECKSUM_BYTES = 4
_NAME_LENGTH = 40
# A file that is still half written after this long was left by a job that was killed.
_ABANDONED_SECONDS = 3600


def cache_folder() -> Path:
    """Return the cache of this kind of processor, since native code may not run on another."""
    try:
        root = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    except RuntimeError:
        root = Path(os.devnull)  # a user without a home has a cache that keeps nothing
    return root.absolute() / "phoretic-fem" / _processor()


def entry_for(kind: str, *inputs: object) -> Path:
    """Return the path of the entry for these inputs, whose `repr` must identify them in full."""
    name = hashlib.sha256(repr(inputs).encode()).hexdigest()
    return cache_folder() / kind / name[:_NAME_LENGTH]


def read(entry: Path) -> memoryview | None:
    """Return an entry's content, or None if the entry is missing or damaged."""
    try:
        stored = memoryview(entry.read_bytes())
    except OSError:
        return None
    content = stored[:-_CHECKSUM_BYTES]
    if stored[-_CHECKSUM_BYTES:] != _checksum(entry, content):
        return None
    return content


def write(entry: Path, content: bytes) -> None:
    """Create or replace an entry at one stroke, or do nothing if the cache cannot be written."""
    partial = _partial_folder() / uuid.uuid4().hex
    with suppress(OSError):
        partial.parent.mkdir(parents=True, exist_ok=True)
        entry.parent.mkdir(exist_ok=True)
        _remove_abandoned(partial.parent)
        try:
            with partial.open("wb") as file:
                file.write(content)
                file.write(_checksum(entry, content))
            partial.replace(entry)
        finally:
            partial.unlink(missing_ok=True)


def is_writable() -> bool:
    """Find out, by writing an entry, whether the cache can keep anything."""
    probe = entry_for("probes", uuid.uuid4())
    write(probe, b"")
    is_kept = read(probe) is not None
    with suppress(OSError):
        probe.unlink()
    return is_kept


@contextmanager
def making(entry: Path) -> Iterator[None]:
    """Wait for any other process that is making this entry, where the file system allows it.

    This only saves work. If the lock fails or does not reach other nodes, each makes the entry.
    """
    # Entries share 16 locks, by their first digit, so that lock files do not pile up.
    path = cache_folder() / "locks" / entry.name[0]
    with ExitStack() as held:
        with suppress(OSError):
            path.parent.mkdir(parents=True, exist_ok=True)
            lock = held.enter_context(path.open("a"))
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _checksum(entry: Path, content: bytes | memoryview) -> bytes:
    """Sum the name with the content, so that neither a file of zeros nor another entry passes."""
    of_name = zlib.crc32(entry.name.encode())
    return zlib.crc32(content, of_name).to_bytes(_CHECKSUM_BYTES)


def _partial_folder() -> Path:
    return cache_folder() / "partial"


def _remove_abandoned(folder: Path) -> None:
    for path in folder.iterdir():
        with suppress(OSError):  # another job may be quicker
            if time.time() > path.stat().st_mtime + _ABANDONED_SECONDS:
                path.unlink()


@functools.cache
def _processor() -> str:
    features = binding.get_host_cpu_name() + binding.get_host_cpu_features().flatten()
    return hashlib.sha256(features.encode()).hexdigest()[:12]
