"""The HDF5 format of stored fields and checkpoints, which docs/files.md describes."""

import io
import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from phoretic_fem.errors import InputError
from phoretic_fem.installation import load_h5py
from phoretic_fem.parallel import deliver
from phoretic_fem.results.fields.cellwise import CellFields
from phoretic_fem.results.storage import write_whole

FORMAT_VERSION = 1
_GEOMETRY = ("shape_nodes", "points", "field_nodes")


class DamagedFile(InputError):
    """A stored file is cut short or fails its checksums."""


def write(
    comm: MPI.Comm, path: Path, fields: CellFields | None, record: dict[str, Any],
    keep_as: Path | None = None,
) -> None:  # fmt: skip
    """Store the fields that rank 0 has gathered. All ranks call it."""
    deliver(comm, fields, lambda fields: write_whole(path, _encode(fields, record), keep_as))


def _encode(fields: CellFields, record: dict[str, Any]) -> bytes:
    """The file's bytes. It is built in memory, where HDF5 cannot meet a full disk."""
    arrays = _arrays(fields)
    arrays["record"] = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)
    buffer = io.BytesIO()
    # From 1.10 on, HDF5 checksums its own structures too.
    with load_h5py().File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        for name, array in arrays.items():
            file.create_dataset(name, data=array, fletcher32=True)
    return buffer.getvalue()


def _arrays(fields: CellFields) -> dict[str, np.ndarray]:
    arrays = {f"mesh/{name}": getattr(fields, name) for name in _GEOMETRY}
    arrays |= {f"fields/{name}": values for name, values in fields.values.items()}
    arrays |= {f"waves/{name}": values for name, values in fields.waves.items()}
    arrays |= {f"numbers/{name}": np.array([value]) for name, value in fields.numbers.items()}
    if fields.inside is not None:
        arrays |= {f"inside/{name}": array for name, array in _arrays(fields.inside).items()}
    return arrays


def _fields(group: Any) -> CellFields:
    return CellFields(
        **{name: group["mesh"][name][()] for name in _GEOMETRY},
        values={name: group["fields"][name][()] for name in group["fields"]},
        inside=_fields(group["inside"]) if "inside" in group else None,
        waves={name: values[()] for name, values in group.get("waves", {}).items()},
        numbers={name: float(value[0]) for name, value in group.get("numbers", {}).items()},
    )


def read(path: Path) -> tuple[CellFields, dict[str, Any]]:
    """The fields in a file, and the record that was stored with them."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        with load_h5py().File(io.BytesIO(data), "r") as file:
            version = int(file.attrs["format_version"])
            if version <= FORMAT_VERSION:
                return _fields(file), json.loads(file["record"][()].tobytes())
    except (OSError, KeyError, ValueError, RuntimeError, TypeError):
        raise DamagedFile(f"{path} is damaged") from None
    raise InputError(f"{path} has format version {version}: a later phoretic-fem wrote it")
