"""`fit` finds the constants that made its data, and says what the data cannot tell."""

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

from phoretic_fem import Case, InputError, Interrupted, Result, Simulation
from phoretic_fem.analysis.regression import Uncertainty
from phoretic_fem.analysis.speeds import MeasuredSpeeds
from support import QUICK, cli, cli_json, flags

# The free swimmer's speeds at some Pe, from a spectral solver.
SWIMMER = {7: 0.0785458, 10: 0.0862668}
UNITS = {"units.radius": 1e-5, "units.diffusivity": 1e-10, "units.activity": 1e-6}
# At Pe = 0 this pattern swims at U = −a/3 + ε as R → ∞.
JANUS = {"physics.peclet": 0, "physics.activity": "a*z", "parameters.a": 0.5}


def fitted(settings, columns, keys, out=False, **options):
    simulation = Simulation(Case.load(None, QUICK | settings))
    return simulation.fit(pd.DataFrame(columns), keys, out, azimuthal=0, quiet=True, **options)


def test_a_linear_model_gets_the_values_and_errors_of_a_linear_regression():
    mobilities = np.array([0.5, 1, 2, 3])
    speeds = -0.3 * mobilities + 0.1 + np.array([0.01, -0.02, 0.015, 0])
    columns = {"physics.mobility": mobilities, "speed": speeds}
    found = fitted(JANUS, columns, ["parameters.a", "physics.force"])
    (slope, offset), covariance = np.polyfit(mobilities, speeds, 1, cov=True)
    errors = np.sqrt(np.diag(covariance))
    assert found.fitted == {
        "parameters.a": pytest.approx({"value": -3 * slope, "error": 3 * errors[0]}, rel=1e-4),
        "physics.force": pytest.approx({"value": offset, "error": errors[1]}, rel=1e-4),
    }
    correlation = found.correlations["parameters.a"]["physics.force"]
    assert correlation == pytest.approx(-covariance[0, 1] / errors.prod(), abs=1e-5)
    assert not found.warnings


@pytest.mark.parametrize("ranks", [1, 2, pytest.param(3, marks=pytest.mark.slow)])
def test_the_mobility_is_found_from_speeds_in_the_laboratorys_units(ranks, tmp_path):
    """With M = 1e-8 m⁵/(mol s), V is 100 µm/s, and Pe is the radius in µm."""
    rows = "".join(f"{pe};{100 * speed:.5f};0,01\n" for pe, speed in SWIMMER.items())
    table = tmp_path / "speeds.csv"
    text = "Run 7\nunits.radius (µm);Speed (µm/s);error\n" + rows.replace(".", ",")
    table.write_text(text, encoding="cp1252")
    settings = flags(QUICK | UNITS | {"units.mobility": 0.8e-8, "output.picture": True})
    options = ["--azimuthal", 0, "--resume", "--out", tmp_path / "fit"]
    cli("fit", table, *settings, "--vary", "units.mobility", "--wall-time", 1, *options, status=75)
    summary = cli_json("fit", table, *options, ranks=ranks)
    found = summary["fitted"]["units.mobility"]
    assert found["value"] == pytest.approx(1e-8, rel=2e-5, abs=0)
    assert 3e-12 < found["error"] < 1e-11
    assert [row["stable"] for row in summary["rows"]] == [True, True]
    assert Result(tmp_path / "fit").summary.fitted == summary["fitted"]
    assert Case.load(tmp_path / "fit/fitted.toml").units.mobility == found["value"]
    assert matplotlib.image.imread(tmp_path / "fit/overview.png").std() > 0.05


@pytest.mark.slow
def test_a_row_that_begins_at_rest_sets_off():
    columns = {"units.radius": [7e-6, 1e-5], "speed_si": [1e-4 * u for u in SWIMMER.values()]}
    settings = UNITS | {"units.mobility": 0.5e-8, "mesh.tolerance": 1e-5}
    settings |= dict.fromkeys(key for key in QUICK if key.startswith("mesh"))
    found = fitted(settings, columns, ["units.mobility"]).fitted["units.mobility"]
    assert found["value"] == pytest.approx(1e-8, rel=1e-4, abs=0)


def test_keys_that_act_only_as_a_product_cannot_be_told_apart():
    columns = {"physics.force": [0, 0.1, 0.2], "speed": [-0.3, -0.2, -0.1], "error": 0.01}
    found = fitted(JANUS, columns, ["parameters.a", "physics.mobility"])
    assert "cannot tell parameters.a and physics.mobility apart" in found.warnings[0]
    assert [entry["error"] for entry in found.fitted.values()] == [None, None]
    assert np.prod([entry["value"] for entry in found.fitted.values()]) == pytest.approx(0.9, 1e-4)


def test_an_unknown_that_is_determined_keeps_its_error_beside_two_that_are_not():
    x = np.arange(4.0)
    found = Uncertainty.of(np.column_stack([x, 2 * x, x**0, 0 * x]), np.zeros(4))
    assert found.errors[2] == pytest.approx(np.sqrt(0.7))
    assert np.isnan(found.errors[[0, 1, 3]]).all()
    idle, confounded = found.warnings("abcd")
    assert "depend on d" in idle
    assert "a and b apart" in confounded


def test_an_unstable_state_and_a_poor_fit_are_said():
    columns = {"physics.peclet": [2, 8], "speed": [0.1, 0], "error": 0.001}
    warnings = " ".join(fitted({"initial.dipole": 0}, columns, ["physics.damkohler"]).warnings)
    assert "row 3: the fitted state is unstable" in warnings
    assert "misses the data" in warnings


def test_a_fit_that_is_stopped_again_and_again_ends(tmp_path):
    columns = {"physics.force": [0, 0.1], "speed": [-0.3, -0.2]}
    stops = 0
    while True:
        try:
            found = fitted(JANUS, columns, "parameters.a", tmp_path, resume=True, wall_time=0)
            break
        except Interrupted:
            stops += 1
            assert stops < 10
    assert stops
    assert found.fitted["parameters.a"]["value"] == pytest.approx(0.9, abs=1e-4)
    with pytest.raises(InputError, match="table is"):
        fitted(JANUS, columns | {"speed": [0, 0]}, "parameters.a", tmp_path, resume=True)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("physics.peclet,speed\n7,0.1", "physics.sink,physics.force", "fewer rows"),
        ("physics.peclet,speed\n7,0.1", "physics.peclet", "a column of the table"),
        ("physics.peclet,speed\n7,0.1", "physics.snik", "physics.snik"),
        ("physics.peclet,speed\n7,0.1", "mesh.degree", "mesh.degree"),
        ("physics.pecle,speed\n7,0.1", "physics.sink", "physics.pecle"),
        ("peclet,speed\n7,0.1", "physics.sink", "such as physics.peclet"),
        ("physics.peclet,speed\n-7,0.1", "physics.sink", "row 2 of the table: physics.peclet"),
        ("physics.peclet,speed\n,0.1", "physics.sink", "row 2: the physics.peclet"),
        ("physics.peclet,speed,error\n7,0.1,0", "physics.sink", "above 0"),
        ("physics.peclet,speed_si\n7,0.1", "physics.sink", "needs units.radius"),
        ("physics.peclet,speed (px)\n7,0.1", "physics.sink", "no known unit"),
        ("physics.peclet,speed,speed_si\n7,0.1,1", "physics.sink", "both"),
        ("physics.peclet,x\n7,0.1", "physics.sink", "speed or speed_si"),
        ("walls.gap,speed\n7,0.1", "physics.sink", "every steady speed is 0"),
        pytest.param("speed\n" + "1\n" * 1001, "physics.sink", "limit of 1000", id="long"),
    ],
)
def test_a_bad_fit_is_refused_by_name(text, keys, cause, tmp_path, no_files):
    (tmp_path / "table.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        Simulation(Case.load()).fit(tmp_path / "table.csv", keys)


def test_the_command_refuses_before_it_makes_a_folder(tmp_path):
    (tmp_path / "table.csv").write_text("speed\n0.1\n")
    done = cli("fit", "table.csv", cwd=tmp_path, status=2)
    assert "fit needs --vary" in done.stderr
    assert not (tmp_path / "runs").exists()


@pytest.mark.parametrize(
    "text",
    [
        "units.radius\tspeed_si\terror\tnote\n2e-5\t3e-6\t1e-7\ta\n3e-5\t\t\tb\n",
        "# units.radius [um]  speed_um_s  error\n20  3  0.1\n",
        "Units.Radius,U,error\n[mm],[mm/s],[um/s]\n0.02,0.003,0.1\n",
    ],
)
def test_a_table_is_read_in_its_usual_spellings(text, tmp_path):
    (tmp_path / "table.csv").write_text(text, encoding="utf-16")
    case = Case.load(None, UNITS)
    data = MeasuredSpeeds.read(tmp_path / "table.csv", case)
    found = [case.replace(data.settings[0]).units.radius, *data.speeds, *data.errors]
    assert found == pytest.approx([2e-5, 3e-6, 1e-7])
