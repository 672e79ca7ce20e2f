"""A run in three dimensions as a job: its keys, its files, its starts and its ranks."""

import numpy as np
import pytest
import vtk
from vtk.util.numpy_support import vtk_to_numpy

from phoretic_fem import Case, InputError, Result, Simulation
from support import QUICK, assert_same_rows, cli, flags

SMALL = QUICK | {"mesh.radial_cells": 7, "mesh.angular_cells": 6}
TURNING = {
    "physics.peclet": 4, "physics.activity": "(1 + z)/2", "physics.mobility": "1 + x/2",
    "mesh.azimuthal_modes": 4, "initial.noise": 0.01, "initial.seed": 3, "time.end": 4,
    "physics.force": [0, 0.02, 0],
}  # fmt: skip


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"initial.dipole": [0.1, 0, 0]}, r"initial\.dipole: .*set mesh\.azimuthal_modes"),
        ({"physics.force": [0, "t", 0]}, r"physics\.force: .*set mesh\.azimuthal_modes"),
        ({"physics.activity": "cos(phi)"}, r"physics\.activity: .*phi.*set mesh\.azimuthal_modes"),
        ({"physics.force": [0, 1]}, r"physics\.force: expected \[x, y, z\]"),
        ({"physics.force": "[0, sin(t), 0]"}, "write a list as"),
        ({"physics.force": ["c", 0, 0]}, r"physics\.force\.x: it cannot depend on a species"),
        ({"initial.dipole": [0, 1e9, 0]}, "at most 1e"),
        ({"mesh.azimuthal_modes": 257}, "at most 256"),
        ({"initial.noise": -1}, "at least 0"),
    ],
)
def test_a_bad_case_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Case.load(None, settings)


def test_a_list_along_z_needs_no_modes():
    case = Case.load(None, {"physics.force": [0, 0, "-z"], "initial.dipole": np.array([0, 0, 0.2])})
    assert (case.physics.force, case.initial.dipole) == ("-z", 0.2)


def test_what_cannot_be_done_in_three_dimensions_is_refused_with_the_reason(no_files):
    def simulation(settings):
        return Simulation(Case.load(None, TURNING | settings))

    with pytest.raises(InputError, match="only axisymmetric states, since Picard"):
        simulation({}).steady(out=False, method="picard")
    with pytest.raises(InputError, match=r"output\.average"):
        simulation({"output.average": [0, 1]}).run(out=False)
    huge = {"mesh.azimuthal_modes": 256, "mesh.radial_cells": 300, "mesh.angular_cells": 300}
    with pytest.raises(InputError, match=r"need about [\d,.]+ GB on a machine that has"):
        simulation(huge).run(out=False)


def test_it_resumes_on_another_number_of_ranks(run, tmp_path):
    whole = run(TURNING | {"time.step": 0.25}, SMALL)
    run(TURNING | {"time.step": 0.25, "time.end": 2}, SMALL, out=tmp_path / "parts")
    cli("run", "--resume", "--out", tmp_path / "parts", "--set", "time.end=4", ranks=2)
    assert_same_rows(tmp_path / "parts", whole.folder, 1e-7)
    assert whole.timeseries.dtype.names[7:] == ("ux", "uy", "x", "y", "qw", "qx", "qy", "qz")


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_noise_and_a_drops_species_are_the_same_on_any_ranks(run, tmp_path, ranks):
    case = TURNING | {"particle.kind": "drop", "time.step": 0.5, "time.end": 2}
    case |= {"species.s.lives": "interior", "species.s.activity": "c - s", "species.s.initial": "x"}
    case |= {"species.g.lives": "surface", "species.g.initial": "1 + y", "species.g.mobility": -0.2}
    cli("run", *flags(SMALL | case), "--out", tmp_path / "shared", ranks=ranks)
    assert_same_rows(tmp_path / "shared", run(case, SMALL).folder, 1e-7)


def test_it_starts_from_a_state_with_any_number_of_modes(run):
    flat = run({"time.end": 5}, SMALL)
    case = {"initial.from": flat.folder, "time.end": 1e-6, "time.step": 1e-6}
    assert run(case | {"mesh.azimuthal_modes": 2}, SMALL).timeseries["speed"][0] == pytest.approx(
        flat.summary.speed, abs=1e-5
    )
    first = run(TURNING, SMALL)
    case |= {"initial.from": first.folder, "initial.noise": 0, "initial.seed": 0}
    for modes, mesh in (6, SMALL), (3, QUICK):
        start = run(TURNING | case | {"mesh.azimuthal_modes": modes}, mesh).summary
        np.testing.assert_allclose(start.velocity, first.summary.velocity, atol=2e-4)
        np.testing.assert_allclose(start.axis, first.summary.axis, atol=1e-6)
        np.testing.assert_allclose(start.displacement, 0, atol=1e-6)
    assert "only its mean around the axis" in run(case, SMALL).summary.warnings[0]


def test_the_noise_has_its_size_and_goes_by_its_seed(run):
    theta, phi = np.linspace(0, np.pi, 60)[:, None], np.linspace(-np.pi, np.pi, 120)
    case = {"initial.dipole": 0, "initial.noise": 0.01, "time.end": 1e-9, "mesh.azimuthal_modes": 6}
    one, other = (
        run(case | {"initial.seed": seed}).surface("c", theta, phi=phi) - 0.99 for seed in (1, 2)
    )
    assert np.abs(one).max() == pytest.approx(0.01, rel=0.02)
    assert np.abs(one - other).max() > 0.005


def test_the_error_bar_covers_the_azimuth(run):
    case = {"physics.peclet": 8, "initial.dipole": [0.1, 0, 0], "time.end": 20}
    found = run(case | {"mesh.azimuthal_modes": 1}, SMALL, error_bar=True).summary
    error = abs(found.velocity[0] - run(case | {"initial.dipole": 0.1}).summary.speed)
    assert 1e-4 < error < found.speed_error < 4 * error


def test_paraview_gets_the_field_in_the_laboratory_and_the_path(run):
    def read(path):
        reader = vtk.vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(path))
        reader.Update()
        grid = reader.GetOutput()
        return vtk_to_numpy(grid.GetPoints().GetData()), grid.GetPointData()

    result = run(TURNING | {"output.fields_every": 2}, SMALL)
    summary, (points, data) = result.summary, read(result.folder / "fields/snapshot-000002.vtu")
    pole = np.linalg.norm(points - np.add(summary.displacement, summary.axis), axis=1).argmin()
    expected = result.surface("concentration", 0.0)
    assert data.GetArray("concentration").GetValue(pole) == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(read(result.folder / "path.vtu")[0][-1], summary.displacement)
    with pytest.raises(InputError, match="off the axis no pressure is kept"):
        Result(result.folder).evaluate("pressure", 2, 0)


def test_a_stepper_takes_a_force_in_any_direction_and_a_sweep_lists_it(no_files):
    passive = {"physics.activity": 0, "physics.mobility": 0, "mesh.azimuthal_modes": 1}
    simulation = Simulation(Case.load(None, SMALL | passive | {"time.end": 1}))
    with simulation.stepper() as particle:
        for force in [0.1, 0, 0], [0, 0.2, 0.1]:
            particle.set("physics.force", force)
            state = particle.advance(1)
    np.testing.assert_allclose(state.displacement, [0.1, 0.2, 0.1], atol=1e-5)
    cases = simulation.sweep(
        {"physics.force": [[0.1, 0, 0], 0.1]}, out=False, quiet=True
    ).result.cases
    np.testing.assert_allclose([cases["ux"], cases["speed"]], 0.1 * np.eye(2), atol=1e-5)
