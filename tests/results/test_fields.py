"""Stored fields: through Python, and through VTK as ParaView reads them."""

from dataclasses import replace
from xml.etree import ElementTree

from mpi4py import MPI

import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkCommonCore import reference
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from phoretic_fem import Case, InputError, Result
from phoretic_fem.fields.physical import physical_fields
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.results import fieldfile
from phoretic_fem.results.paraview import write_grid
from support import QUICK, ROOT, cli, flags

TOWED = {"physics.peclet": 0, "physics.force": 1, "time.end": 2}


def towed_sphere(z, rho):
    """Stokes's solution for U = 1, in the sphere's frame."""
    r = np.hypot(z, rho)
    cos, sin = z / r, rho / r
    v_r, v_theta = -cos * (1 - 1.5 / r + 0.5 / r**3), sin * (1 - 0.75 / r - 0.25 / r**3)
    return {
        "concentration": 1 / r - 0.01,
        "streamfunction": -(sin**2) * (r**2 - 1.5 * r + 0.5 / r) / 2,
        "vorticity": 1.5 * sin / r**2,
        "velocity_z": v_r * cos - v_theta * sin,
        "velocity_rho": v_r * sin + v_theta * cos,
    }


def series(folder):
    entries = ElementTree.parse(folder / "fields.pvd").iter("DataSet")
    return {float(entry.get("timestep")): folder / entry.get("file") for entry in entries}


def probe(path):
    """The point (z, ρ) and the fields that VTK interpolates at one odd place in every cell."""
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid, points, weights = reader.GetOutput(), [], []
    for index in range(grid.GetNumberOfCells()):
        cell = grid.GetCell(index)
        points.append([0.0] * 3)
        weights.append([0.0] * cell.GetNumberOfPoints())
        cell.EvaluateLocation(reference(0), [0.37, 0.21, 0], points[-1], weights[-1])
    nodes = vtk_to_numpy(grid.GetCells().GetConnectivityArray())
    starts = vtk_to_numpy(grid.GetCells().GetOffsetsArray())[:-1]
    fields = {}
    for name in "concentration", "streamfunction", "vorticity", "velocity":
        values = vtk_to_numpy(grid.GetPointData().GetArray(name))[nodes]
        fields[name] = np.add.reduceat((np.concatenate(weights) * values.T).T, starts)
    fields["velocity_z"], fields["velocity_rho"], _ = fields.pop("velocity").T
    return np.array(points)[:, :2].T, fields


def test_the_fields_of_a_towed_sphere(run):
    result = run(TOWED, mesh={})
    # On the axis, off it, and at corners of cells.
    r, theta = np.meshgrid([1.388, 2, 4.5], np.linspace(0, np.pi, 16))
    z, rho = r * np.cos(theta), r * np.sin(theta)
    for name, exact in towed_sphere(z, rho).items():
        np.testing.assert_allclose(result.evaluate(name, z, rho), exact, atol=1e-4, err_msg=name)

    (z, rho), fields = probe(series(result.folder)[2])
    exact = towed_sphere(z, rho)
    np.testing.assert_allclose(fields["concentration"], exact["concentration"], atol=2e-6)
    for name, values in fields.items():
        np.testing.assert_allclose(values, exact[name], atol=2e-4, rtol=1e-4, err_msg=name)
        np.testing.assert_allclose(values, result.evaluate(name, z, rho), atol=1e-9, rtol=1e-9)


def test_points_outside_the_fluid_have_no_value(run):
    result = run(TOWED)
    values = result.evaluate(
        "concentration", [0.999, 1, 100, 100.1, 2, np.nan], [0, 0, 0, 0, -1, 0]
    )
    assert np.isnan(values).tolist() == [True, False, False, True, True, True]
    with pytest.raises(InputError, match="Known: concentration"):
        result.evaluate("stress", 2, 0)
    with pytest.raises(InputError, match=r"output\.average"):
        result.evaluate("concentration", 2, 0, averaged=True)


def test_snapshots_are_one_series_across_a_resume_on_other_ranks(run, tmp_path):
    case = {"time.step": 0.25, "time.end": 11, "output.fields_every": 2.5, "output.average": [1, 6]}
    whole, out = run(case), tmp_path / "pieces"
    run(case, out=out, callbacks=[lambda state: state.time == 4 and state.stop()])
    assert list(series(out)) == [0, 2.5, 4]
    cli("run", *flags(QUICK | case), "--resume", "--out", out, ranks=2)
    assert list(series(out)) == [0, 2.5, 5, 7.5, 10, 11]

    pairs = [(path, series(whole.folder)[time]) for time, path in series(out).items()]
    for ours, theirs in [*pairs, (out / "average.vtu", whole.folder / "average.vtu")]:
        for name, values in probe(ours)[1].items():
            np.testing.assert_allclose(values, probe(theirs)[1][name], atol=1e-6, rtol=1e-5)
    (z, rho), fields = probe(series(out)[7.5])
    ended_there = run(case | {"time.end": 7.5}).evaluate("concentration", z, rho)
    np.testing.assert_allclose(fields["concentration"], ended_there, atol=1e-7)


def test_the_mean_flow_is_that_of_the_mean_force(run):
    result = run(TOWED | {"physics.force": "t^2", "output.average": [0.3, 1.7], "time.step": 0.25})
    mean = (1.7**3 - 0.3**3) / 3 / 1.4
    exact = towed_sphere(1.0, 2.0)
    for name, factor in ("concentration", 1), ("streamfunction", mean):
        assert result.evaluate(name, 1, 2, averaged=True) == pytest.approx(
            factor * exact[name], abs=2e-4
        )


def test_the_mean_solute_is_the_mean_of_the_time_series(run):
    result = run({"time.end": 30, "output.average": [4.5, 25], "output.every": 0.05})
    window = result.timeseries[90:501]
    cosine, weights = np.polynomial.legendre.leggauss(200)
    surface = result.evaluate("concentration", cosine, np.sqrt(1 - cosine**2), averaged=True)
    c1 = np.trapezoid(window["c1"], window["time"]) / 20.5
    assert 1.5 * (weights * cosine) @ surface == pytest.approx(c1, abs=5e-6)


def hills_vortex(z, rho):
    """The flow within a drop, whose surface moves at sin θ."""
    return {
        "streamfunction": rho**2 * (1 - z**2 - rho**2) / 2,
        "vorticity": 5 * rho,
        "velocity_z": 1 - z**2 - 2 * rho**2,
        "velocity_rho": z * rho,
    }


def test_the_inside_of_a_drop_is_stored_evaluated_and_shown(tmp_path):
    # At degree 7 a triangle has 36 nodes, as a quadrilateral has at degree 5.
    outside = Domain.around(Case.load(None, {"mesh.degree": 7}), MPI.COMM_SELF)
    inside = outside.inside()

    def solved(domain, flow):
        exact = flow(*domain.nodes.T)
        exact["weighted_vorticity"] = exact["vorticity"] * domain.nodes[:, 1]
        names = exact.keys() & {"concentration", "streamfunction", "weighted_vorticity"}
        return domain.gather({name: exact[name] for name in names})

    drop = replace(solved(outside, towed_sphere), inside=solved(inside, hills_vortex))
    fieldfile.write(MPI.COMM_SELF, tmp_path / "drop.h5", drop, {})
    stored = fieldfile.read(tmp_path / "drop.h5")[0]
    assert inside.is_mesh_of(stored.inside)

    def both(name, z, rho):
        within = hills_vortex(z, rho).get(name, 0)
        return np.where(np.hypot(z, rho) < 1, within, towed_sphere(z, rho + 1e-30)[name])

    points = np.array([[0, 0], [0.5, 0], [-0.3, 0.6], [0, 0.999], [0, 1.001], [2, 1]])
    fields = physical_fields(stored)
    assert np.isnan(fields.evaluate("concentration", points)).tolist() == [True] * 4 + [False] * 2
    for name in hills_vortex(0, 0):
        np.testing.assert_allclose(fields.evaluate(name, points), both(name, *points.T), atol=1e-4)

    write_grid(tmp_path / "drop.vtu", stored)
    (z, rho), shown = probe(tmp_path / "drop.vtu")
    assert (np.hypot(z, rho) < 1).sum() == len(inside.cell_nodes)
    for name, values in shown.items():
        np.testing.assert_allclose(values, both(name, z, rho), atol=1e-4, rtol=1e-4, err_msg=name)


@pytest.mark.parametrize(("z", "rho"), [(500, 0), ([0, 0.5], 0), (np.nan, 1), ([], [])])
def test_points_that_are_all_outside_the_fluid_give_nan(z, rho):
    result = Result(ROOT / "tests/data/released/steady")
    values = result.evaluate("concentration", z, rho)
    assert values.shape == np.broadcast(z, rho).shape
    assert np.isnan(values).all()
