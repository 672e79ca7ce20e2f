"""Identify the source that this process runs, so that a cache never serves another version.

The package loads most of its modules on first use, and their files may be edited or upgraded
before then. So the state of every file is noted when the package is imported. A file that is
still in that state holds the code that was loaded from it, or that will be.
"""

import functools
import hashlib
import os
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).parent
# A wheel has the geometry files within the package, and a clone has them at its top.
_WHEEL_MESHES = PACKAGE / "meshes"
_CLONE_MESHES = PACKAGE.parents[1] / "meshes"
_FOLDERS = (PACKAGE, _CLONE_MESHES)
_SUFFIXES = (".py", ".geo")

# A file's size, and the times at which its contents and its status last changed.
type _State = tuple[int, int, int]


def geo_path(name: str) -> Path:
    """Return the path of one of the package's `.geo` files."""
    folder = _WHEEL_MESHES if _WHEEL_MESHES.is_dir() else _CLONE_MESHES
    return folder / name


def digest(files: Iterable[str | Path] | None = None) -> str | None:
    """Return a checksum of these source files, or by default of all that the package has.

    Return None if one of them has changed since the package was imported, or is not the
    package's. Nobody can then tell which code runs, so its work must stay out of the cache.
    """
    paths = tuple(_AT_IMPORT if files is None else map(str, files))
    try:
        checksum = _checksum(paths)
    except OSError:
        return None
    # This comes after the reading, so that it also notices a change during it.
    for path in paths:
        if path not in _AT_IMPORT or _state(path) != _AT_IMPORT[path]:
            return None
    return checksum


@functools.cache
def _checksum(paths: tuple[str, ...]) -> str:
    """Return a checksum of the files' contents, which a process reads only once."""
    checksum = hashlib.sha256()
    for path in paths:
        with open(path, "rb", buffering=0) as file:  # noqa: PTH123 (every job reads hundreds)
            checksum.update(file.read())
    return checksum.hexdigest()


def _state(path: str) -> _State | None:
    """Return what any change to a file alters, or None if the file is gone."""
    try:
        status = os.stat(path)  # noqa: PTH116 (every job asks for hundreds)
    except OSError:
        return None
    return status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _present_states() -> dict[str, _State]:
    """Return the state of each of the package's source files, by its path and in a fixed order."""
    states = {}
    for top in _FOLDERS:
        for folder, subfolders, names in os.walk(top):
            subfolders[:] = sorted(set(subfolders) - {"__pycache__"})
            for name in sorted(names):
                path = f"{folder}{os.sep}{name}"
                state = _state(path) if name.endswith(_SUFFIXES) else None
                if state is not None:
                    states[path] = state
    return states


_AT_IMPORT = _present_states()
