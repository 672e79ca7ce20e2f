"""A feature of a formula that the mesh misses is warned of, and gets no error bar."""

import math

from mpi4py import MPI

import pytest

from phoretic_fem import Case, Simulation
from phoretic_fem.checks.oversights import overlooked_error
from support import QUICK, ROOT, cli_json, flags

RIDGE = {"physics.activity": "1 + 100*exp(-((theta - 1.2)/0.001)^2)"}
BLOB = {"physics.reaction": "where((z - 20)^2 + rho^2 < 0.25, 100, 0)"}
INSIDE = {"particle.kind": "drop", "species.s.lives": "interior"}


def missed(settings):
    return overlooked_error(Case.load(None, QUICK | settings), MPI.COMM_SELF)


def test_what_is_missed_of_a_ridge_is_its_integral():
    integral = 0.5 * 100 * 0.001 * math.sqrt(math.pi) * math.sin(1.2)
    assert missed(RIDGE) == pytest.approx(integral / (1 + integral), rel=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        BLOB,
        {"physics.reaction": "where((z - 50)^2 + (rho - 3)^2 < 1e-4, 1e4, 0)"},
        {"physics.reaction": "where(5 < t < 6 and (z - 20)^2 + rho^2 < 0.25, 100, 0)"},
        {"physics.reaction": "-100*c*exp(-((z - 5)^2 + (rho - 2)^2)/1e-3)"},
        {"physics.reaction": "100*exp(-((x - 20)^2 + y^2 + z^2)/0.1)", "mesh.azimuthal_modes": 4},
        {"physics.mobility": "1 + c/(1 + ((nz - 0.3)/1e-4)^2)"},
        {"species.s.initial": "1e3*exp(-((z - 3)^2 + (rho - 1)^2)/1e-4)"},
        INSIDE | {"species.s.reaction": "1e3*exp(-((z - 0.3)^2 + (rho - 0.4)^2)/1e-5)"},
        RIDGE | {"mesh.file": ROOT / "meshes/egg.msh"},
        RIDGE | {"tube.radius": 2},
    ],
)
def test_a_narrow_feature_is_found_wherever_it_lies(settings):
    assert missed(settings) > 3e-5


@pytest.mark.parametrize(
    "settings",
    [
        {"physics.activity": "where(z > 0.3, 1, 0)", "particle.aspect_ratio": 2},
        {"physics.activity": "tanh(10*nz)"},
        {"physics.activity": "1 + x*y", "mesh.azimuthal_modes": 4},
        {"physics.reaction": "-c*exp(-sqrt(z^2 + rho^2))"},
        {"physics.reaction": "exp(-z^2 - rho^2)", "mesh.file": ROOT / "meshes/egg.msh"},
    ],
)
def test_nothing_is_missed_of_what_the_mesh_follows(settings):
    assert missed(settings) < 1e-7


@pytest.mark.parametrize("settings", [RIDGE, BLOB], ids=["ridge", "blob"])
def test_the_job_warns_and_gives_no_error_bar(steady, run, settings):
    (key,) = settings
    case = settings | {"physics.peclet": 0, "time.end": 1}
    for found in steady(case, error_bar=True).summary, run(case, error_bar=True).summary:
        assert found.speed_error is None
        assert any(text.startswith(f"the mesh does not resolve {key},") for text in found.warnings)
        assert found.warnings[-1].startswith("there is no error bar")


def test_so_does_one_with_a_tolerance_on_two_ranks(tmp_path):
    case = RIDGE | {"physics.peclet": 0, "mesh.tolerance": 1e-5, "output.picture": False}
    found = cli_json("steady", *flags(case), "--out", tmp_path, ranks=2)
    assert "speed_error" not in found
    assert "physics.activity" in found["warnings"][0]
    assert not any("the case's" in text for text in found["warnings"])


def source(place, width, tolerance):
    """At Pe = 0 a source Q at z = d gives U = −Q (1/d² − d/R³)/4π, but for terms in 1/R³."""
    reaction = f"100*exp(-((z - {place})^2 + rho^2)/{width}^2)"
    case = {"physics.peclet": 0, "physics.reaction": reaction, "mesh.tolerance": tolerance}
    found = Simulation(Case.load(None, case)).steady(out=False, quiet=True)
    strength = 100 * math.pi**1.5 * width**3
    return found, -strength * (place**-2 - place / 100**3) / (4 * math.pi)


def test_a_tolerance_climbs_to_a_mesh_that_sees_the_feature():
    found, exact = source(5, 0.6, 1e-3)
    assert abs(found.speed - exact) < found.speed_error + 1e-6 < 1e-3


@pytest.mark.slow
def test_it_does_so_for_a_distant_one_and_blames_no_key():
    found, exact = source(50, 1, 1e-5)
    assert abs(found.speed - exact) < found.speed_error < 1e-4
    assert not any("the case's" in text for text in found.warnings)
