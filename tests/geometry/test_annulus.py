import gmsh
import numpy as np
import pytest

from phoretic_fem import Case, InputError, Simulation
from phoretic_fem.geometry.files.reading import read_cells
from support import ROOT, cli, problem


def inspect(path, generate=False):
    """The radii of the cells' corners, the cells' types and count, and the physical groups."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(path))
        if generate:
            gmsh.model.mesh.generate(2)
        (kind,), (cells,), (nodes,) = gmsh.model.mesh.getElements(2)
        corners = np.unique(nodes.reshape(len(cells), -1)[:, :4])
        radii = [np.linalg.norm(gmsh.model.mesh.getNode(node)[0]) for node in corners]
        names = {gmsh.model.getPhysicalName(*group) for group in gmsh.model.getPhysicalGroups()}
        name = gmsh.model.mesh.getElementProperties(kind)[0]
        return np.unique(np.round(radii, 8)), name, len(cells), names
    finally:
        gmsh.finalize()


def test_the_geometry_opens_in_gmsh_as_the_papers_mesh():
    radii, kind, cells, groups = inspect(ROOT / "meshes/annulus.geo", generate=True)
    widths = np.diff(radii)
    assert (kind, cells) == ("Quadrilateral 16", 225)
    assert groups == {"particle", "outer", "axis", "fluid"}
    assert (radii[0], widths[0], radii[-1]) == pytest.approx((1, 0.388, 100))
    assert widths[1:] / widths[:-1] == pytest.approx(1.35, abs=1e-3)


def test_the_command_writes_the_cases_mesh(tmp_path):
    path = tmp_path / "my meshes" / "far.msh"
    cli("mesh", "--set", "mesh.outer_radius=1000", "--set", "mesh.angular_cells=4", "--out", path)
    radii, _, cells, _ = inspect(path)
    assert (cells, radii[-1]) == (22 * 4, pytest.approx(1000))


def test_a_mesh_file_is_not_overwritten(tmp_path):
    path = tmp_path / "mine.msh"
    path.write_text("precious")
    with pytest.raises(InputError, match="exists"):
        Simulation(Case()).write_mesh(path)
    assert path.read_text() == "precious"


def test_rings_that_would_overfill_the_gap_are_even(tmp_path):
    Simulation(Case.load(None, {"mesh.outer_radius": 4})).write_mesh(tmp_path / "near.msh")
    assert np.diff(inspect(tmp_path / "near.msh")[0]) == pytest.approx([0.2] * 15)


MEDDLING = {
    "Mesh.SecondOrderLinear": 1,
    "Mesh.ScalingFactor": 1e-3,
    "Mesh.RecombineAll": 1,
    "Mesh.MshFileVersion": 2.2,
    "Geometry.ScalingFactor": 2,
    "General.Terminal": 0,
}


def our_meshes(path):
    """A drop's two, a file that is written, and that file as it is read."""
    with problem({"particle.kind": "drop"}) as p:
        Simulation(p.case).write_mesh(path)
        parts = p.domain.nodes, p.domain.inside().nodes, read_cells(path, 4).points
        return np.concatenate(parts, axis=None), path.read_text()


def gmsh_state(path):
    gmsh.write(str(path))
    variables = {name: list(gmsh.parser.getNumber(name)) for name in gmsh.parser.getNames()}
    return (
        path.read_text(),
        variables,
        gmsh.model.list(),
        gmsh.model.getCurrent(),
        gmsh.onelab.getNames(),
    )


def test_a_callers_own_gmsh_neither_counts_nor_changes(tmp_path):
    points, text = our_meshes(tmp_path / "alone.msh")
    expected = pytest.approx(points, abs=1e-14), text
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.add("mine")
        for option, value in MEDDLING.items():
            gmsh.option.setNumber(option, value)
        for name in ("outer_radius", "ratio", "middle_cell"):
            gmsh.parser.setNumber(name, [0.1])
        gmsh.onelab.setNumber("Parameters/middle_cell", [0.1])
        before = gmsh_state(tmp_path / "state.opt")
        assert our_meshes(tmp_path / "beside.msh") == expected
        with pytest.raises(InputError, match="does not fit"):
            problem({"particle.aspect_ratio": 10, "mesh.outer_radius": 3})
        assert gmsh_state(tmp_path / "state.opt") == before
    finally:
        gmsh.finalize()
    assert our_meshes(tmp_path / "after.msh") == expected
