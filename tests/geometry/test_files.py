"""A user's own Gmsh mesh: every form of a good one, and a message for each fault."""

import re
from contextlib import contextmanager

from mpi4py import MPI

import gmsh
import numpy as np
import pytest

from phoretic_fem import Case, InputError, Simulation
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.geometry.files.reading import read_cells
from support import ROOT, cli_json, flags

EGG = ROOT / "meshes/egg.msh"
SPHERE = {"front": 1, "back": 1, "waist": 1}
TOWED = {"physics.peclet": 0, "physics.force": 1, "physics.mobility": 0, "time.end": 1}
PLAIN = {"mesh.degree": 4, "solver.path": "plain"}


@contextmanager
def egg(path, options=None, **parameters):
    """The example's mesh as Gmsh's model, which is saved when the block has had its way."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in parameters.items():
            gmsh.parser.setNumber(name, [value])
        gmsh.merge(str(EGG.with_suffix(".geo")))
        for name, value in (options or {}).items():
            gmsh.option.setNumber(name, value)
        gmsh.model.mesh.generate(2)
        yield gmsh.model.mesh
        gmsh.write(str(path))
    finally:
        gmsh.finalize()


@pytest.fixture
def path(tmp_path):
    return tmp_path / "my mesh.msh"


def saved(path, options=None, **parameters):
    with egg(path, options, **parameters):
        return path


def around(path, settings=None):
    case = Case.load(None, {"mesh.file": path, "mesh.degree": 4} | (settings or {}))
    return Domain.around(case, MPI.COMM_SELF)


def assert_is_the_egg(path, tolerance=1e-4):
    domain = around(path)
    assert (domain.outer_radius, domain.is_unit_sphere) == (30, False)
    fields = domain.gather({})
    z, rho = fields.outline().T
    np.testing.assert_allclose(
        np.hypot(z / np.where(z > 0, 1.4, 0.9), rho / 0.9), 1, atol=tolerance
    )
    np.testing.assert_allclose(np.hypot(*domain.nodes[domain.nodes_on("outer")].T), 30)
    assert (np.linalg.det(fields.jacobians(fields.cell.inner_places(4))) > 0).all()
    assert len(domain.nodes) == read_cells(path, 4).count_nodes(4)
    return domain


def move(mesh, function):
    tags, points, _ = mesh.getNodes()
    for tag, point in zip(tags, points.reshape(-1, 3), strict=True):
        mesh.setNode(tag, function(*point), [])


def regroup(**groups):
    gmsh.model.removePhysicalGroups(gmsh.model.getPhysicalGroups(1))
    for name, curves in groups.items():
        gmsh.model.addPhysicalGroup(1, curves, name=name)


def test_the_example_is_an_egg_that_needs_no_warning():
    assert assert_is_the_egg(EGG).warnings == []


@pytest.mark.parametrize(
    ("options", "quadrilateral"),
    [
        ({"Mesh.MshFileVersion": 2.2}, False),
        ({"Mesh.MshFileVersion": 2.2, "Mesh.Binary": 1, "Mesh.ElementOrder": 8}, False),
        ({"Mesh.Binary": 1, "Mesh.SaveAll": 1, "Mesh.SaveParametric": 1}, False),
        ({"Mesh.SecondOrderIncomplete": 1, "Mesh.ElementOrder": 4}, False),
        ({"Mesh.SubdivisionAlgorithm": 1, "Mesh.ElementOrder": 2}, True),
        ({"Mesh.SubdivisionAlgorithm": 1, "Mesh.SecondOrderIncomplete": 1}, True),
        ({"Mesh.RecombineAll": 1, "Mesh.RecombinationAlgorithm": 0}, False),
    ],
)
def test_every_format_and_kind_of_cell_is_read(path, options, quadrilateral):
    assert assert_is_the_egg(saved(path, options)).is_quadrilateral == quadrilateral


@pytest.mark.parametrize("options", [{}, {"Mesh.SubdivisionAlgorithm": 1}])
def test_orientation_letter_case_and_spare_nodes_do_not_matter(path, options):
    with egg(path, options | {"Mesh.MshFileVersion": 2.2}) as mesh:
        mesh.reverseElements(mesh.getElements(2)[1][0][::3])
        regroup(Particle=[1, 2], OUTER=[3, 4], aXis=[5, 6], front=[1])
        gmsh.model.addPhysicalGroup(2, [1])
    text = path.read_text().replace("$EndNodes", "99999 -5 -5 7\n$EndNodes")
    path.write_text(re.sub(r"(?<=\$Nodes\n)\d+", lambda count: str(int(count[0]) + 1), text))
    assert_is_the_egg(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_from_windows_is_read(path, encoding):
    path.write_text(EGG.read_text(), encoding=encoding, newline="\r\n")
    assert_is_the_egg(path)


def test_a_file_is_never_run_as_a_script(path, tmp_path):
    witness = tmp_path / "ran"
    script = f'Printf("ran") > "{witness}";\n'
    path.write_text(script)
    with pytest.raises(InputError, match="not a Gmsh mesh"):
        around(path)
    disguised = tmp_path / "egg.geo"
    disguised.write_text(EGG.read_text() + script)
    (tmp_path / "egg.geo.opt").write_text(script)
    assert_is_the_egg(disguised)
    assert not witness.exists()


def flip_a_cell(mesh):
    tags, points, _ = mesh.getNodes(2, 1)
    mesh.setNode(tags[np.linalg.norm(points.reshape(-1, 3), axis=1).argmin()], [0, 0.1, 0], [])


def flatten_a_cell(mesh):
    first, second, third = mesh.getElements(2)[2][0][:3]
    mesh.setNode(third, (mesh.getNode(first)[0] + mesh.getNode(second)[0]) / 2, [])


def add_a_solid(mesh):
    volume = gmsh.model.addDiscreteEntity(3)
    mesh.addElementsByType(volume, 4, [], [2, 3, 4, 5])
    gmsh.model.addPhysicalGroup(3, [volume])


def shift_the_particle(z, rho, _):
    return [z + 1.2 * np.clip((29 - np.hypot(z, rho)) / 27, 0, 1), rho, 0]


FAULTS = {
    "curve 'axis' is missing": lambda _: regroup(particle=[1, 2], outer=[3, 4], axle=[5, 6]),
    r"edge at \(z, rho\) = \(-.* is in no group": lambda _: regroup(
        particle=[1], outer=[3, 4], axis=[5, 6]
    ),
    "in another of the three": lambda _: regroup(particle=[1, 2, 3], outer=[3, 4], axis=[5, 6]),
    "half circle.*from 30 to 33": lambda mesh: move(mesh, lambda x, y, _: [1.1 * x, y, 0]),
    "half circle.*from 29.9 to 30.1": lambda mesh: move(mesh, lambda x, y, _: [x + 0.1, y, 0]),
    "axes are swapped": lambda mesh: move(mesh, lambda x, y, _: [y, x, 0]),
    "negative rho": lambda mesh: move(mesh, lambda x, y, _: [x, -y, 0]),
    "must lie on rho = 0": lambda mesh: move(mesh, lambda x, y, _: [x, y + 1, 0]),
    "third coordinate": lambda mesh: move(mesh, lambda x, y, _: [x, 0, y]),
    "3D cells": add_a_solid,
    r"cell at \(z, rho\) = .* is inverted": flip_a_cell,
    r"cell at \(z, rho\) = .* is degenerate": flatten_a_cell,
    "no cells": lambda _: gmsh.model.removePhysicalGroups(gmsh.model.getPhysicalGroups(2)),
    "origin must be inside": lambda mesh: move(mesh, shift_the_particle),
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_in_the_mesh_is_named(path, message):
    with egg(path, {"Mesh.ElementOrder": 1}) as mesh:
        FAULTS[message](mesh)
    with pytest.raises(InputError, match=f"my mesh.msh: .*{message}"):
        around(path)


def test_a_curved_cell_that_folds_over_is_named(path):
    with egg(path, {"Mesh.ElementOrder": 2}) as mesh:
        middle = mesh.getElements(1, 2)[2][0][2]
        mesh.setNode(middle, 2 * mesh.getNode(middle)[0], [])
    with pytest.raises(InputError, match=r"cell at \(z, rho\) = \(-0\.\d+, 1\.\d+\) is inverted"):
        around(path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda _: "", "not a Gmsh mesh"),
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: text[:-40], "truncated"),
        (lambda text: text[:5000] + text[7000:], "damaged"),
        (lambda text: text.replace("4.1 0 8", "4 0 8"), "MSH 4: save it as 4.1 or 2.2"),
    ],
)
def test_a_fault_in_the_file_is_named(path, spoil, message):
    with pytest.raises(InputError, match="No such file"):
        around(path)
    path.write_text(spoil(EGG.read_text()))
    with pytest.raises(InputError, match=message):
        around(path)


def test_too_many_nodes_are_refused(monkeypatch):
    monkeypatch.setattr("phoretic_fem.geometry.files.reading.MAX_NODES", 1000)
    with pytest.raises(InputError, match=r"nodes at mesh\.degree = 4; the limit is 1,000"):
        around(EGG)


def test_a_polygon_a_corner_and_a_jump_within_a_cell_are_warned_of(path):
    (polygon,) = around(saved(path, {"Mesh.ElementOrder": 1})).warnings
    assert "curved cells" in polygon
    with egg(path, {"Mesh.ElementOrder": 1}, surface_cell=0.02) as mesh:
        mesh.setNode(mesh.getNodes(0, 2)[0][0], [1.41, 0, 0], [])
    assert "° at (z, rho) = (1.41, 0), where the flow is singular" in around(path).warnings[0]
    assert around(EGG, {"physics.activity": "z > 0"}).warnings == []
    (jump,) = around(EGG, {"physics.activity": "z > 0.4321"}).warnings
    assert "physics.activity jumps within a cell edge, at (z, rho) = (0.4321," in jump


def test_a_sphere_of_straight_cells_is_made_round_and_can_be_a_drop(path):
    domain = around(saved(path, {"Mesh.ElementOrder": 1}, **SPHERE))
    assert (domain.is_unit_sphere, domain.warnings) == (True, [])
    inside = domain.inside()
    theirs, ours = (np.sort(d.nodes[d.nodes_on("particle"), 0]) for d in (domain, inside))
    np.testing.assert_allclose(ours, theirs, atol=1e-12)
    with pytest.raises(InputError, match="a drop must be the unit sphere"):
        around(EGG).inside()


def test_points_are_found_in_a_strongly_graded_mesh(path):
    domain = around(saved(path, surface_cell=0.005, outer_radius=1000), {"mesh.degree": 6})
    z, rho = domain.nodes.T
    fields = domain.gather({"plane": z + 2 * rho})
    assert len(fields.points) > 2000
    r, theta = np.random.default_rng(0).uniform([-0.5, -0.1], [7.5, 3.2], (20_000, 2)).T
    z = np.exp(r) * np.cos(theta)
    rho = np.exp(r) * np.sin(theta)
    level = np.hypot(z / np.where(z > 0, 1.4, 0.9), rho / 0.9)
    fluid = (level > 1) & (np.exp(r) < 1000) & (rho > 0)
    values = fields.evaluate("plane", np.column_stack([z, rho]))
    np.testing.assert_allclose(values, np.where(fluid, z + 2 * rho, np.nan), atol=1e-8)


def test_the_mesh_command_checks_and_copies_a_file(path):
    counts = Simulation(Case.load(None, {"mesh.file": EGG, "mesh.degree": 4})).write_mesh(path)
    domain = around(path)
    assert counts == {"cells": len(domain.cell_nodes), "dofs": domain.total_nodes}


@pytest.mark.parametrize(
    "settings", [{"particle.aspect_ratio": 0.5}, {"physics.activity": "z > 0"}]
)
def test_a_written_mesh_is_read_back(path, settings):
    case = Case.load(None, settings | {"mesh.degree": 4})
    Simulation(case).write_mesh(path)
    ours = around(path)
    theirs = Domain.around(case, MPI.COMM_SELF)
    assert (ours.total_nodes, ours.outer_radius) == (theirs.total_nodes, 100)
    np.testing.assert_allclose(ours.body.outline.edges, theirs.body.outline.edges, atol=1e-5)


def cut_out(path, radius, size, order):
    """A half annulus as OpenCASCADE makes it, with its points a little off their circles."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        whole = occ.addDisk(0, 0, 0, radius, radius)
        tools = occ.addDisk(0, 0, 0, 1, 1), occ.addRectangle(-99, -99, 0, 198, 99)
        (fluid,), _ = occ.cut([(2, whole)], [(2, tool) for tool in tools])
        occ.synchronize()
        groups = {"particle": [], "outer": [], "axis": []}
        for _, curve in gmsh.model.getEntities(1):
            height = occ.getCenterOfMass(1, curve)[1]
            groups["axis" if height < 1e-6 else "particle" if height < 1 else "outer"].append(curve)
        regroup(**groups)
        gmsh.model.addPhysicalGroup(2, fluid[1:])
        gmsh.model.mesh.setSizeCallback(lambda _, __, x, y, *___: size * np.hypot(x, y))
        gmsh.option.setNumber("Mesh.MeshSizeExtendFromBoundary", 0)
        gmsh.model.mesh.generate(2)
        gmsh.model.mesh.setOrder(order)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("radius", "size"), [(20, 0.4), (20, 0.27), (13, 0.33), (7, 0.5)])
def test_an_opencascade_sphere_has_its_whole_outline(path, radius, size, order):
    domain = around(cut_out(path, radius, size, order))
    assert (domain.is_unit_sphere, domain.warnings) == (True, [])
    for outline in (domain.body.outline.polyline(), domain.gather({}).outline()):
        np.testing.assert_allclose(outline[[0, -1]], [[1, 0], [-1, 0]], atol=1e-12)


@pytest.mark.slow
def test_an_opencascade_drop_has_its_drag(run, path):
    mesh = PLAIN | {"mesh.file": cut_out(path, 20, 0.4, 2), "particle.kind": "drop"}
    assert run(TOWED, mesh).summary.speed == pytest.approx(1.2, abs=1e-5)


@pytest.mark.parametrize("tags", [r"2 \2 0", r"2 \2 1", r"1 \2"])
def test_elements_need_only_their_physical_tags(path, tags):
    """The files of meshio have such elements."""
    nodes, elements = saved(path, {"Mesh.MshFileVersion": 2.2}).read_text().split("$Elements")
    elements = re.sub(r"(?m)^(\d+ \d+) 2 (\d+) \d+", rf"\1 {tags}", elements)
    path.write_text(f"{nodes}$Elements{elements}")
    assert_is_the_egg(path)


def test_wake_cells_that_grow_too_fast_are_named(run, steady, follow, path):
    mesh = {"mesh.degree": 4, "mesh.file": saved(path, outer_radius=100, **SPHERE)}
    found = steady(mesh=mesh)
    assert 1e-5 < abs(found.summary.speed - 0.0862668) < 3e-5
    start = {"initial.from": found.folder}
    for result in (
        found,
        run(start | {"time.end": 5}, mesh),
        follow(start, "physics.peclet", 10.1, mesh),
    ):
        (warning,) = result.summary.warnings
        assert "degree 6 changes it by 2e-05" in warning


def test_a_sphere_of_unstructured_quadrilaterals_has_stokes_drag(run, path):
    saved(path, {"Mesh.SubdivisionAlgorithm": 1}, outer_radius=100, **SPHERE)
    summary = run(TOWED, mesh={"mesh.degree": 4, "mesh.file": path}).summary
    assert summary.speed == pytest.approx(1, abs=1e-5)


@pytest.mark.slow
def test_a_sphere_of_straight_triangles_has_stokes_drag_on_three_ranks(path, tmp_path):
    saved(path, {"Mesh.ElementOrder": 1}, outer_radius=100, **SPHERE)
    settings = flags(PLAIN | TOWED | {"mesh.file": path})
    summary = cli_json("run", *settings, "--out", tmp_path / "run", ranks=3)
    assert summary["speed"] == pytest.approx(1, abs=1e-5)


@pytest.mark.slow
def test_a_sphere_of_triangles_swims_at_the_reference_speed(run, path):
    saved(path, {"Mesh.MeshSizeFactor": 0.75}, outer_radius=100, **SPHERE)
    summary = run({"time.end": 4000}, mesh=PLAIN | {"mesh.file": path}).summary
    assert summary.speed == pytest.approx(0.0862668, abs=1e-5)
    assert summary.warnings == []


def over_a_floor(path, **groups):
    """A sphere in a box, whose curves are the bottom 1, the side 2 and the top 3."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        geo = gmsh.model.geo
        places = [(-2, 0), (-2, 6), (6, 6), (6, 0), (1, 0), (0, 1), (-1, 0), (0, 0)]
        for z, rho in places:
            geo.addPoint(z, rho, 0, 0.5)
        for start in range(1, 5):
            geo.addLine(start, start + 1)
        geo.addCircleArc(5, 8, 6)
        geo.addCircleArc(6, 8, 7)
        geo.addLine(7, 1)
        geo.addPlaneSurface([geo.addCurveLoop(list(range(1, 8)))])
        geo.synchronize()
        regroup(particle=[5, 6], axis=[4, 7], **groups)
        gmsh.model.addPhysicalGroup(2, [1])
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path


@pytest.mark.parametrize(
    "groups",
    [
        {"Floor": [1], "outer": [2, 3]},
        {"mirror": [1], "outer": [2, 3]},
        {"floor": [1], "ceiling": [3], "side": [2]},
        {"wall": [1], "outer": [2, 3]},
        {"wall": [1, 2], "ends": [3]},
        {"outer": [1, 2, 3]},
    ],
    ids="+".join,
)
def test_a_plane_wall_points_to_the_keys_of_the_walls(path, groups):
    with pytest.raises(InputError, match=r"plane wall.* set walls\.gap or walls\.height"):
        read_cells(over_a_floor(path, **groups), 4)


def test_further_groups_may_have_the_names_of_the_walls(path):
    cells = read_cells(over_a_floor(path, wall=[2], ends=[1, 3], floor=[1], mirror=[3]), 4)
    plain = read_cells(over_a_floor(path, wall=[2], ends=[1, 3]), 4)
    np.testing.assert_array_equal(cells.tags, plain.tags)
    with pytest.raises(InputError, match="'wall' is missing") as refusal:
        read_cells(over_a_floor(path, ends=[1, 3], floor=[1]), 4)
    assert "walls.gap" not in str(refusal.value)
