"""A mesh that is drawn in other units than the particle's radius, and `mesh.scale`."""

import re

from mpi4py import MPI

import gmsh
import numpy as np
import pytest

from phoretic_fem import Case, InputError, Simulation
from phoretic_fem.cli import main
from phoretic_fem.geometry.domain import Domain
from support import QUICK, ROOT, cli_json, flags

SMALL = QUICK | {"mesh.outer_radius": 20, "mesh.radial_cells": 6}
TOWED = {"physics.peclet": 0, "physics.force": 1, "physics.mobility": 0, "physics.sink": 1}
UNITS = {"units.radius": "5 um", "units.diffusivity": "100 um^2/s"}


def redrawn(source, path, factor, version=4.1):
    """Save a mesh with its lengths multiplied, and return the settings that use it."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge(str(source))
        gmsh.model.mesh.affineTransform((factor * np.eye(3, 4)).ravel())
        gmsh.option.setNumber("Mesh.MshFileVersion", version)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return {"mesh.file": path, "mesh.degree": 4}


@pytest.fixture
def drawn(tmp_path):
    """Draw a built-in mesh at another size."""

    def drawn(factor, settings=None, version=4.1):
        source = tmp_path / "unit.msh"
        Simulation(Case.load(None, SMALL | (settings or {}))).write_mesh(source)
        return redrawn(source, tmp_path / "drawn.msh", factor, version)

    return drawn


def around(settings):
    return Domain.around(Case.load(None, settings), MPI.COMM_SELF)


@pytest.mark.parametrize("radius", [5, 0.5, 1 / 3, 2.5e-5])
def test_a_sphere_of_another_size_is_warned_of_with_the_scale_that_mends_it(drawn, radius):
    mesh = drawn(radius)
    (warning,) = around(mesh).warnings
    assert f"has a radius of {radius:.4g}" in warning
    scale = float(re.search(r"set mesh\.scale = (\S+)$", warning)[1])
    mended = around(mesh | {"mesh.scale": scale})
    assert (mended.is_unit_sphere, mended.warnings) == (True, [])
    assert mended.outer_radius == pytest.approx(20, rel=1e-5)
    (warning,) = around(mesh | {"mesh.scale": 2 * scale}).warnings
    assert float(warning.split()[-1]) == pytest.approx(1 / radius, rel=1e-5)


@pytest.mark.parametrize("factor", [1, 5 ** (1 / 3), 5 ** (-2 / 3)])
def test_a_long_body_may_have_the_unit_volume_width_or_length(drawn, factor):
    warnings = around(drawn(factor, {"particle.aspect_ratio": 5}) | UNITS).warnings
    assert "mesh.scale" not in "".join(warnings)


def test_with_units_a_smaller_misfit_is_warned_of(drawn):
    mesh = drawn(1.2)
    assert around(mesh).warnings == []
    assert "set mesh.scale = 0.833333" in around(mesh | UNITS).warnings[0]


def test_a_sweep_over_the_scale_has_stokes_drag_for_each_radius(drawn, tmp_path):
    """The cases share a file and the disk cache, but not a mesh."""
    simulation = Simulation(Case.load(None, drawn(5) | TOWED | {"output.picture": False}))
    sweep = simulation.sweep({"mesh.scale": [0.2, 0.4, 1]}, tmp_path / "out", steady=True)
    assert sweep.result.cases["speed"] == pytest.approx([1, 1 / 2, 1 / 5], rel=1e-4)
    assert ["mesh.scale" in case["message"] for case in sweep.cases] == [False, True, True]


def test_a_drop_needs_the_scale_and_then_has_its_drag_on_two_ranks(drawn, steady, tmp_path):
    drop = drawn(5) | TOWED | {"particle.kind": "drop", "output.picture": False}
    with pytest.raises(InputError, match=r"unit sphere.*set mesh\.scale = 0\.2$"):
        steady(mesh=drop)
    settings = flags(drop | {"mesh.scale": 0.2})
    summary = cli_json("steady", *settings, "--out", tmp_path / "out", ranks=2)
    assert summary["speed"] == pytest.approx(1.2, rel=1e-4)
    assert summary["warnings"] == []


def test_a_tube_is_scaled_with_its_particle(drawn, steady):
    tube = {"tube.radius": 2, "tube.half_length": 10}
    mesh = drawn(30, tube) | {"tube.radius": 2}
    with pytest.raises(InputError, match=r"gives it, as 60 with mesh\.scale = 1"):
        around(mesh)
    towed = steady(TOWED, mesh | {"mesh.scale": 1 / 30})
    assert 1 / towed.summary.speed == pytest.approx(5.947374, rel=1e-4)


def test_a_run_resumes_with_its_scale_and_with_no_other(drawn, run):
    mesh = drawn(5) | {"mesh.scale": 0.2}
    folder = run({"time.end": 1}, mesh).folder
    with pytest.raises(InputError, match=r"mesh\.scale is 0\.2 there and 0\.25 here"):
        run({"time.end": 2, "mesh.scale": 0.25}, mesh, out=folder, resume=True)
    resumed = run({"time.end": 2}, mesh, out=folder, resume=True)
    built_in = run({"time.end": 2}, SMALL)
    assert resumed.summary.speed == pytest.approx(built_in.summary.speed, abs=1e-6)


@pytest.mark.parametrize("version", [2.2, 4.1])
def test_the_mesh_command_warns_and_writes_the_scaled_mesh(tmp_path, capsys, version):
    egg = ROOT / "meshes/egg.msh"
    mesh = redrawn(egg, tmp_path / "drawn.msh", 8, version)
    assert main(["mesh", *flags(mesh), "--out", str(tmp_path / "same.msh")]) == 0
    assert "set mesh.scale" in capsys.readouterr().err
    copy = tmp_path / "scaled.msh"
    assert main(["mesh", *flags(mesh | {"mesh.scale": 1 / 8}), "--out", str(copy)]) == 0
    assert capsys.readouterr().err == ""
    ours = around(mesh | {"mesh.file": copy})
    theirs = around(mesh | {"mesh.file": egg})
    assert (ours.total_nodes, ours.outer_radius) == (theirs.total_nodes, 30)
    np.testing.assert_allclose(ours.body.outline.edges, theirs.body.outline.edges, atol=1e-12)


def test_the_scale_is_idle_without_a_file():
    case = Case.load(None, SMALL | {"mesh.scale": 2})
    assert case.doubts() == ["mesh.scale has no effect without mesh.file"]
    assert Domain.around(case, MPI.COMM_SELF).is_unit_sphere
