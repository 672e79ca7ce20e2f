"""A file of fields says which kind of geometry it has, and one that does not still opens."""

from dataclasses import replace
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Simulation
from phoretic_fem.fields.geometry import Geometry
from phoretic_fem.installation import load_h5py
from phoretic_fem.results import fieldfile, paraview
from support import ROOT

RELEASED = ROOT / "tests/data/released"
LATER = ROOT / "tests/data/released-45978ca"
SPHERE = RELEASED / "steady"
DROP = RELEASED / "run"
TUBE = LATER / "tube"


def label_of(path):
    """Read a file's label as docs/files.md describes it."""
    if path.suffix == ".vtu":
        return ElementTree.parse(path).find("UnstructuredGrid").get("geometry")
    with load_h5py().File(path) as file:
        assert file.attrs["format_version"] == 1
        label = file["mesh"].attrs.get("geometry")
    return None if label is None else label.decode()


def labels_in(folder):
    paths = [*folder.rglob("*.h5"), *folder.rglob("*.vtu")]
    return {path.name: label_of(path) for path in paths}


def write(path, fields):
    if path.suffix == ".vtu":
        paraview.write_grid(path, fields)
    else:
        fieldfile.write(MPI.COMM_SELF, path, fields, {})


def read(path, drop=False):
    if path.suffix == ".vtu":
        return paraview.read_grid(path, drop=drop)
    return fieldfile.read(path)[0]


def simulation_like(folder, settings):
    return Simulation(Case.load(folder / "case.toml", {"output.picture": False} | settings))


@pytest.mark.parametrize(("like", "label"), [(DROP, "open"), (TUBE, "tube")])
def test_a_run_labels_all_its_files_of_fields(tmp_path, like, label):
    settings = {"time.end": 1, "output.fields_every": 1, "output.average": [0, 1]}
    simulation_like(like, settings).run(tmp_path, quiet=True)
    labels = labels_in(tmp_path)
    assert {"final.h5", "checkpoint.h5", "average.h5", "average.vtu"} <= labels.keys()
    assert "snapshot-000001.vtu" in labels
    assert labels == dict.fromkeys(labels, label)


def test_the_modes_in_a_tube_are_labelled(tmp_path):
    simulation_like(TUBE, {}).stability(tmp_path, count=1, azimuthal=2, quiet=True)
    labels = labels_in(tmp_path)
    assert {"mode-0.h5", "mode-0.vtu", "mode-m2-0.h5", "mode-m2-0.vtu"} <= labels.keys()
    assert labels == dict.fromkeys(labels, "tube")


@pytest.mark.parametrize("name", ["fields.h5", "fields.vtu"])
@pytest.mark.parametrize("geometry", Geometry)
@pytest.mark.parametrize("mesh_from", [SPHERE, TUBE], ids=["sphere", "box"])
def test_the_label_decides_whatever_the_mesh_looks_like(tmp_path, mesh_from, geometry, name):
    write(tmp_path / name, replace(read(mesh_from / "final.h5"), geometry=geometry))
    fields = read(tmp_path / name)
    assert fields.geometry is geometry
    assert (fields.bore is not None) == (geometry is Geometry.TUBE)


@pytest.mark.parametrize(
    ("path", "geometry"),
    [
        (DROP / "final.h5", Geometry.OPEN),
        (DROP / "fields/snapshot-000001.vtu", Geometry.OPEN),
        (LATER / "own-mesh/final.h5", Geometry.OPEN),
        (TUBE / "final.h5", Geometry.TUBE),
        (TUBE / "fields/final.vtu", Geometry.TUBE),
    ],
)
def test_an_unlabelled_file_is_told_by_its_mesh(path, geometry):
    assert label_of(path) is None
    assert read(path, drop=DROP in path.parents).geometry is geometry


def test_an_unknown_geometry_is_refused_as_a_later_releases(tmp_path):
    hdf5 = tmp_path / "fields.h5"
    grid = tmp_path / "fields.vtu"
    for path in (hdf5, grid):
        write(path, read(TUBE / "final.h5"))
    with load_h5py().File(hdf5, "r+") as file:
        file["mesh"].attrs["geometry"] = np.bytes_("slit")
    grid.write_text(grid.read_text().replace('geometry="tube"', 'geometry="slit"'))
    for path in (hdf5, grid):
        with pytest.raises(InputError, match="geometry 'slit': a later phoretic-fem wrote it"):
            read(path)
