"""The HDF5 format of stored fields and checkpoints, which docs/files.md describes."""

import io
import json
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from phoretic_fem.errors import InputError
from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.geometry import stored_geometry
from phoretic_fem.installation import load_h5py
from phoretic_fem.parallel import deliver
from phoretic_fem.results.storage import write_whole

FORMAT_VERSION = 1
_MESH_ARRAYS = ("shape_nodes", "points", "field_nodes")


class DamagedFile(InputError):
    """A stored file is cut short or fails its checksums."""


def write(
    comm: MPI.Comm,
    path: Path,
    fields: CellFields | None,
    record: dict[str, Any],
    keep_as: Path | None = None,
) -> None:
    """Store the fields that rank 0 has gathered, with a record for JSON. All ranks call it.

    An older file at the path is replaced, or moved to `keep_as` if that is given.
    """
    deliver(comm, fields, lambda fields: write_whole(path, _encode(fields, record), keep_as))


def read(path: Path) -> tuple[CellFields, dict[str, Any]]:
    """Return the fields in a file, and the record that was stored with them.

    Raise `DamagedFile` if it is corrupt, and `InputError` if it cannot be read for another reason.
    """
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    try:
        with load_h5py().File(io.BytesIO(data), "r") as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}: a later phoretic-fem wrote it"
                )
            return _read_fields(file, path), json.loads(file["record"][()].tobytes())
    except InputError:
        raise  # a later release's file is not a damaged one
    except (OSError, KeyError, ValueError, RuntimeError, TypeError):
        raise DamagedFile(f"{path} is damaged") from None


def _encode(fields: CellFields, record: dict[str, Any]) -> bytes:
    """Return the bytes of a file. It is built in memory, where HDF5 cannot meet a full disk."""
    buffer = io.BytesIO()
    # From 1.10 on, HDF5 checksums its own structures too.
    with load_h5py().File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs["format_version"] = FORMAT_VERSION
        _write_fields(file, fields)
        record_bytes = np.frombuffer(json.dumps(record).encode(), dtype=np.uint8)
        file.create_dataset("record", data=record_bytes, fletcher32=True)
    return buffer.getvalue()


def _write_fields(group: Any, fields: CellFields) -> None:
    """Write fields and their mesh into an HDF5 group, and a drop's inside into a subgroup."""
    arrays = {f"mesh/{name}": getattr(fields, name) for name in _MESH_ARRAYS}
    arrays |= {f"fields/{name}": values for name, values in fields.values.items()}
    arrays |= {f"waves/{name}": values for name, values in fields.waves.items()}
    arrays |= {f"numbers/{name}": np.array([value]) for name, value in fields.numbers.items()}
    for name, array in arrays.items():
        group.create_dataset(name, data=array, fletcher32=True)
    # HDF5 checksums a string of fixed length, but not one of variable length.
    group["mesh"].attrs["geometry"] = np.bytes_(fields.geometry.value)
    if fields.inside is not None:
        _write_fields(group.create_group("inside"), fields.inside)


def _read_fields(group: Any, path: Path) -> CellFields:
    """Return the fields in an HDF5 group of the file at this path."""
    mesh = group["mesh"]
    points = mesh["points"][()]
    label = mesh.attrs.get("geometry")
    if isinstance(label, bytes):
        label = label.decode()
    return CellFields(
        shape_nodes=mesh["shape_nodes"][()],
        points=points,
        field_nodes=mesh["field_nodes"][()],
        geometry=stored_geometry(label, points, path),
        values={name: group["fields"][name][()] for name in group["fields"]},
        inside=_read_fields(group["inside"], path) if "inside" in group else None,
        waves={name: values[()] for name, values in group.get("waves", {}).items()},
        numbers={name: float(value[0]) for name, value in group.get("numbers", {}).items()},
    )
