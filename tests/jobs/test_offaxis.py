"""Stability in three dimensions. Reference values are from a spherical-harmonic solver."""

import json
import shutil

import numpy as np
import pytest
import ufl
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from phoretic_fem import Case, InputError, Result, Simulation, plot
from phoretic_fem.flow.offaxis.balanced import ModeFlows
from support import DROP, QUICK, ROOT, VARIANTS, cli, cli_json, flags, problem

slow = pytest.mark.slow
FINE = QUICK | {"mesh.degree": 6}
REST = {"initial.dipole": 0}
STIRRER = REST | {"physics.peclet": 30, "initial.quadrupole": 0.1}
EGG = {"mesh.file": ROOT / "meshes/egg.msh", "mesh.degree": 3}


def stability(settings, azimuthal, mesh=QUICK, count=1, **script):
    simulation = Simulation(Case.load(None, mesh | settings), **script)
    return simulation.stability(out=False, count=count, azimuthal=azimuthal, quiet=True)


def values(summary, m, kind="eigenvalues"):
    (entry,) = (one for one in summary.azimuthal if one["m"] == m)
    return [complex(*pair) for pair in entry[kind]]


@pytest.fixture(scope="module")
def swimmer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swimmer")
    return cli("stability", "--pe", 25, *flags(FINE), "--out", folder).stdout, Result(folder)


def test_the_swimmer_is_stable_only_on_its_axis(swimmer):
    printed, summary = swimmer[0], swimmer[1].summary
    assert (summary.stable, summary.stable_in_3d) == (True, False)
    assert [one["stable"] for one in summary.azimuthal] == [True, True, False, True]
    assert values(summary, 1, "neutral") == pytest.approx([0], abs=1e-6)
    for m, value in (2, -0.002871 + 0.100986j), (3, 0.005377 + 0.056972j):
        assert values(summary, m) == pytest.approx([value, value.conjugate()], abs=5e-6)
    assert printed.splitlines()[-1].startswith("Unstable: a disturbance with m = 3")
    assert not summary.warnings


@pytest.mark.parametrize(
    ("settings", "expected", "stable"),
    [
        (REST | {"physics.peclet": 6}, {1: 0.0164026}, False),
        ({"physics.peclet": 24}, {3: -0.005684 + 0.050025j}, True),
        (STIRRER, dict(enumerate([0.07294, 0.10117, 0.16812, 0.18683, 0.14756], 1)), False),
        (
            {"physics.peclet": 8, "physics.force": 0.01, "initial.dipole": -0.3},
            {1: 0.004074},
            False,
        ),
        ({"physics.force": 0.01}, {}, True),
        (DROP | {"physics.peclet": 36}, {}, True),
    ],
)
@slow
def test_the_reference_eigenvalues(settings, expected, stable):
    summary = stability(settings, max(expected, default=3), FINE | {"mesh.angular_cells": 10})
    assert {m: values(summary, m)[0] for m in expected} == pytest.approx(expected, abs=1e-5)
    assert summary.stable_in_3d is stable
    has_direction = "physics.force" not in settings and settings["physics.peclet"] > 6
    assert values(summary, 1, "neutral") == pytest.approx([0] * has_direction, abs=1e-6)


def test_a_warning_says_when_the_highest_m_is_the_least_stable():
    assert any("m = 3 is the least stable" in text for text in stability(STIRRER, 3).warnings)


def crowded(f):
    """It has a slope of c, one of q, and the flow."""
    flux = 0.3 * f.c * f.gradient(f.c) - f.c * f.flow
    return f.rho * ufl.dot(flux, f.gradient(f.q)) * f.dx


def stirred_inside(f):
    s, w = f.species["s"], f.tests["s"]
    gain = ufl.dot(f.flow, f.gradient(s)) * w + 0.1 * ufl.dot(f.gradient(s**2), f.gradient(w))
    return f.rho * gain * f.dx_inside


def logarithmic(f):
    return 2 * f.gradient(ufl.ln(1 + f.c))


ISOTROPIC = [
    pytest.param(DROP | {"particle.viscosity_ratio": 3, "particle.slip_ratio": 0.5}, {}, id="drop"),
    pytest.param(VARIANTS["soluble"], {}, id="soluble", marks=slow),
    pytest.param({}, {"terms": [crowded], "slip": logarithmic}, id="script"),
    pytest.param(VARIANTS["leaking"], {"terms": [stirred_inside]}, id="leaking", marks=slow),
    pytest.param(VARIANTS["fuel"] | VARIANTS["mobility"], {}, id="fuel", marks=slow),
    pytest.param({"physics.reaction": "-0.1*c^2/(z^2 + rho^2)"}, {}, id="reaction", marks=slow),
]


@pytest.mark.parametrize(("settings", "script"), ISOTROPIC)
def test_at_rest_the_mode_n_has_one_eigenvalue_for_each_m_up_to_n(settings, script):
    pushed = REST | {"physics.peclet": 45, "mesh.outer_radius": 6, "mesh.first_cell": 0.1}
    pushed |= {"mesh.angular_cells": 14}
    summary = stability(settings | pushed, 2, count=12, **script)
    axial = [complex(*pair) for pair in summary.eigenvalues]
    growing = sum(value.real > 0 for value in axial)
    for m in (1, 2):
        found = values(summary, m)
        assert sum(value.real > 0 for value in found) == max(growing + 1 - m, 0)
        assert abs(np.subtract.outer(found, axial)).min(axis=1).max() < 2e-5
    assert values(summary, 1, "neutral") == []


@pytest.mark.parametrize(("settings", "script"), ISOTROPIC)
@slow
def test_a_swimmer_may_point_anywhere(settings, script):
    summary = stability(settings | {"physics.peclet": 12}, 1, **script)
    assert abs(summary.speed) > 0.01
    (neutral,) = values(summary, 1, "neutral")
    assert 0 < abs(neutral) < 5e-6
    assert summary.stable_in_3d


@slow
def test_a_pulled_sphere_that_can_spin_may_turn_under_its_solute():
    spinning = VARIANTS["fuel"] | {"physics.mobility": "0.5 + f", "physics.force": 0.05}
    summary = stability(spinning, 1)
    (neutral,) = values(summary, 1, "neutral")
    assert 0 < abs(neutral) < 1e-6


@pytest.mark.parametrize(
    "settings",
    [
        {"physics.activity": "1 - z", "physics.peclet": 2},
        {"physics.activity": "1 - z", "physics.peclet": 2, "physics.force": -0.1},
        {"particle.aspect_ratio": 2, "physics.force": 0.1, "physics.mobility": 0},
        {"particle.aspect_ratio": 2, "physics.force": 0.1, "physics.peclet": 0},
    ],
)
@slow
def test_a_tilt_that_nothing_turns_is_neutral(settings):
    summary = stability(settings, 1)
    assert (values(summary, 1, "neutral"), summary.stable_in_3d) == ([0], True)


@slow
def test_a_towed_egg_is_stable_with_one_end_first_and_not_with_the_other():
    """It turns at the rate that its resistances give."""
    with problem(EGG) as p:
        resistance = ModeFlows(p.model).factorise(1, p.solvers).resistance()
    rate = -6 * np.pi * np.linalg.inv(resistance)[1, 0]
    assert abs(rate) > 1e-4
    for force in (1, -1):
        summary = stability(EGG | {"physics.force": force, "physics.peclet": 0}, 1)
        assert values(summary, 1) == pytest.approx([force * rate], rel=1e-6)
        assert (values(summary, 1, "neutral"), summary.stable_in_3d) == ([], force * rate < 0)


@slow
def test_spheroids_that_can_tilt_have_the_sphere_between_them():
    pulled = {"physics.peclet": 8, "physics.force": 0.01, "initial.dipole": -0.3}
    both = [stability(pulled | {"particle.aspect_ratio": x}, 1) for x in (0.9995, 1.0005)]
    assert np.mean([values(one, 1)[0] for one in both]) == pytest.approx(0.004074, abs=1e-5)
    assert [values(one, 1, "neutral") for one in both] == [[], []]


def planar(f):
    return 0.1 * f.rho * ufl.dot(ufl.grad(f.c), ufl.grad(f.q)) * f.dx


def swirling(f):
    return 0.1 * f.rho * f.gradient(f.c)[2] * f.q * f.dx


def twisting(f):
    return f.gradient(f.c) + 0.1 * ufl.cross(ufl.as_vector([*f.n, 0]), f.gradient(f.c))


@pytest.mark.parametrize(
    ("settings", "script", "reason", "checked"),
    [
        ({}, {"terms": [planar]}, "the term planar is written for the half plane", []),
        ({}, {"slip": lambda f: ufl.dot(f.t, ufl.grad(f.c))}, "f.gradient", []),
        ({}, {"terms": [swirling]}, "mirror image", []),
        ({}, {"slip": twisting}, "mirror image", []),
        ({"physics.force": "-0.01*position"}, {}, "physics.force depends on the position", [2]),
    ],
)
def test_what_has_no_meaning_off_the_axis_leaves_the_verdict_open(
    settings, script, reason, checked
):
    summary = stability(settings | {"physics.peclet": 2}, 2, **script)
    assert (summary.stable, json.loads(summary.to_json())["stable_in_3d"]) == (True, None)
    assert reason in summary.message
    assert [one["m"] for one in summary.azimuthal] == checked


@slow
def test_three_ranks_find_the_same(tmp_path):
    case = VARIANTS["soluble"] | {
        "physics.peclet": 8,
        "physics.force": 0.01,
        "initial.dipole": -0.3,
    }
    case = Case.load(None, QUICK | case | {"physics.mobility": "1 + 0.2*g"})
    (tmp_path / "case.toml").write_text(case.to_toml())
    alone = Simulation(case).stability(out=False, count=1, azimuthal=2, quiet=True)
    options = "--count", 1, "--azimuthal", 2, "--out", tmp_path / "out"
    shared = cli_json("stability", tmp_path / "case.toml", *options, ranks=3)["azimuthal"]
    assert not shared[0]["stable"]
    for ours, theirs in zip(shared, alone.azimuthal, strict=True):
        for kind in ("eigenvalues", "neutral"):
            np.testing.assert_allclose(ours[kind], theirs[kind], atol=1e-8)
    for name in ("g", "velocity_phi"):
        ours, theirs = (
            one.surface(name, [1, 2], mode=0, m=1, phi=1)
            for one in (Result(tmp_path / "out"), alone.result)
        )
        assert ours == pytest.approx(theirs, abs=1e-6)


def test_the_sideways_mode_of_rest_is_the_axial_one_turned():
    result = stability(REST | {"physics.peclet": 6}, 1, FINE).result
    x, y, z = 1.2, 0.5, -0.7
    at = {"z": z, "rho": np.hypot(x, y), "phi": (phi := np.arctan2(y, x)), "mode": 0, "m": 1}
    c, u_z, u_rho, u_phi = (
        result.evaluate(name, **at) for name in ("c", "velocity_z", "velocity_rho", "velocity_phi")
    )
    turned = {"z": x, "rho": np.hypot(y, z), "mode": 0}
    assert c == pytest.approx(result.evaluate("c", **turned), abs=1e-4)
    along, across = (result.evaluate(f"velocity_{name}", **turned) for name in ("z", "rho"))
    assert u_rho * np.cos(phi) - u_phi * np.sin(phi) == pytest.approx(along, abs=1e-4)
    assert u_z == pytest.approx(across * z / np.hypot(y, z), abs=1e-4)


def test_paraview_gets_a_mode_in_three_dimensions(swimmer):
    result, reader = swimmer[1], vtkXMLUnstructuredGridReader()
    assert "fields/mode-m3-1.vtu" in (result.folder / "modes-m3.pvd").read_text()
    reader.SetFileName(str(result.folder / "fields/mode-m3-1.vtu"))
    sizes = vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    volumes = vtk_to_numpy(grid.GetCellData().GetArray("Volume"))
    assert volumes.min() > -1e-9
    assert volumes.sum() == pytest.approx(4e6 * np.pi / 3, rel=0.03)
    x, y, z = vtk_to_numpy(grid.GetPoints().GetData())[::37].T.astype(float)
    exact = result.evaluate("c", z, np.hypot(x, y), mode=1, m=3, phi=np.arctan2(y, x))
    stored = vtk_to_numpy(grid.GetPointData().GetArray("concentration"))[::37]
    assert np.nanmax(abs(stored - exact)) < 1e-5 < 0.1 < abs(stored).max()


def test_each_mode_is_drawn(swimmer, tmp_path):
    result = swimmer[1]
    assert tmp_path / "mode-m3-1.png" in plot(result.folder, what="modes", out=tmp_path)
    assert "0.005376 ± 0.05697i" in result.plot("modes", mode=1, m=3).get_suptitle()
    with pytest.raises(InputError, match="no mode 2 with m = 3"):
        result.plot("modes", mode=2, m=3)
    with pytest.raises(InputError, match="no mode 0 with m = 9"):
        result.evaluate("c", 2, 1, mode=0, m=9)


def test_a_branch_finds_where_the_swimmer_leaves_its_axis(follow):
    result = follow({"physics.peclet": 24}, "physics.peclet", 25, azimuthal=3)
    (event,) = result.summary.events
    assert (event["kind"], event["m"]) == ("hopf", 3)
    assert event["value"] == pytest.approx(24.51, abs=0.005)
    branch = result.branch
    assert branch.dtype.names[-2:] == ("stable_in_3d", "event")
    assert branch["stable"].all()
    assert (branch["stable_in_3d"] == (branch["peclet"] < event["value"])).all()


@slow
def test_rest_gives_way_in_every_direction_at_once(follow):
    result = follow(REST | {"physics.peclet": 3}, "physics.peclet", 5, azimuthal=2)
    events = sorted((x["m"], x["kind"], x["value"]) for x in result.summary.events)
    onset = pytest.approx(4.081626, abs=2e-5)
    assert events == [(0, "branch_point", onset), (1, "branch_point", onset)]


@slow
def test_a_branch_switches_and_resumes_on_two_ranks(tmp_path):
    options = "--vary", "physics.peclet", "--to", 7, "--switch", "--azimuthal", 2, "--out", tmp_path
    cli("continue", "--pe", 3, *flags(QUICK), *options, "--wall-time", 5, status=75)
    summary = cli_json("continue", "--resume", "--out", tmp_path, ranks=2)
    branch = Result(tmp_path).branch
    assert summary["speed"] == pytest.approx(0.0785458, abs=2e-6)
    assert (branch["stable_in_3d"] == (branch["event"] == "")).all()


@slow
def test_a_released_job_resumes_with_the_new_default(tmp_path):
    folder = shutil.copytree(ROOT / "tests/data/released/stability", tmp_path / "job")
    assert len(cli_json("stability", "--resume", "--out", folder)["azimuthal"]) == 4


@pytest.mark.parametrize("highest", [-1, 33, 2.5, True, "4"])
def test_a_bad_wavenumber_is_refused(highest):
    with pytest.raises(InputError, match="--azimuthal must be from 0 to 32"):
        stability({}, highest)
