"""Writing so that a kill or a full disk never leaves half a file."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from phoretic_fem.errors import InputError

PARTIAL = ".partial"
# The checksums of the files that `write_derived` has put in a folder.
_LEDGER = ".derived.json"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report a failure of the file system by its cause and the path."""
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}") from None


def write_whole(path: Path, data: bytes | str, keep_as: Path | None = None) -> None:
    """Replace a file at one stroke. Once the new one is safe, the old may move to `keep_as`."""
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
    with writing(folder):
        for name in names:
            (folder / name).unlink(missing_ok=True)


def rename(source: Path, target: Path) -> None:
    """A new name outlives a crash of the machine only once its folder is on disk too."""
    source.replace(target)
    with suppress(OSError):  # not every file system syncs a folder
        descriptor = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def write_derived(folder: Path, files: Mapping[str, bytes]) -> list[Path]:
    """Write files that replace only what was written here before, and has been left as it was."""
    ledger: dict[str, str] = {}
    with suppress(OSError, ValueError, TypeError):
        ledger = dict(json.loads((folder / _LEDGER).read_bytes()))
    checksums = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    with writing(folder):
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is a file; --out needs a folder")
        for name, checksum in checksums.items():
            if os.path.lexists(path := folder / name):
                there = hashlib.sha256(path.read_bytes()).hexdigest() if path.is_file() else ""
                if there not in (checksum, ledger.get(name)):
                    raise InputError(
                        f"{path} exists, and only phoretic-fem's own unchanged files are "
                        "replaced: move it, or choose another --out"
                    )
        folder.mkdir(parents=True, exist_ok=True)
    try:
        for name, data in files.items():
            write_whole(folder / name, data)
            ledger[name] = checksums[name]
    finally:
        write_whole(folder / _LEDGER, json.dumps(ledger, indent=2) + "\n")
    return [folder / name for name in files]
