"""Write files so that a kill or a full disk never leaves half a file."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from phoretic_fem.errors import InputError

# The suffix of a file that is still being written.
PARTIAL = ".partial"
# The checksums of the files that `write_derived` has put in a folder.
_LEDGER = ".derived.json"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an `OSError` within the block into an `InputError` that names the path and the cause."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def write_whole(path: Path, data: bytes | str, keep_as: Path | None = None) -> None:
    """Write a file atomically. With `keep_as`, the old one moves there once the new is safe."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}{PARTIAL}")
    try:
        with writing(path):
            with partial.open("xb") as file:
                file.write(data.encode() if isinstance(data, str) else data)
                file.flush()
                os.fsync(file.fileno())
            if keep_as is not None and path.exists():
                path.replace(keep_as)
            rename(partial, path)
    finally:
        with suppress(OSError):
            partial.unlink()


def remove(folder: Path, names: Sequence[str]) -> None:
    """Delete the files with these names from a folder, if they exist."""
    with writing(folder):
        for name in names:
            (folder / name).unlink(missing_ok=True)


def rename(source: Path, target: Path) -> None:
    """Rename a file, and sync its folder so that the new name outlives a crash of the machine."""
    source.replace(target)
    with suppress(OSError):  # not every file system syncs a folder
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_derived(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write files derived from a result, such as plots, into a folder, and return their paths.

    A file is replaced only if this function wrote it and nobody has changed it since. If any other
    is in the way, nothing is written.
    """
    ledger: dict[str, str] = {}
    with suppress(OSError, ValueError, TypeError):
        ledger = dict(json.loads((folder / _LEDGER).read_bytes()))
    checksums = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; --out needs a folder")
        for name, checksum in checksums.items():
            _check_replaceable(folder / name, (checksum, ledger.get(name)))
        folder.mkdir(parents=True, exist_ok=True)
    try:
        for name, data in files.items():
            write_whole(folder / name, data)
            ledger[name] = checksums[name]
    finally:
        write_whole(folder / _LEDGER, json.dumps(ledger, indent=2) + "\n")
    return [folder / name for name in files]


def _check_replaceable(path: Path, checksums: Sequence[str | None]) -> None:
    """Refuse to replace whatever is at a path, unless it is a file with one of these checksums."""
    if not os.path.lexists(path):
        return
    if path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() in checksums:
        return
    raise InputError(
        f"{path} exists, and only phoretic-fem's own unchanged files are "
        "replaced: move it, or choose another --out"
    )
