"""Reading results with plane walls: fields, the pressure, the printed words and the statistics."""

import json
from dataclasses import replace

import numpy as np
import pytest

from phoretic_fem import Case, Result, Simulation, analyze
from phoretic_fem.cli import printing
from phoretic_fem.plots import snapshots
from phoretic_fem.results import paraview
from support import QUICK

GAP = 0.01
PULLED = QUICK | {
    "physics.peclet": 0,
    "physics.mobility": 0,
    "physics.activity": 0,
    "physics.force": -1,
    "time.end": 1e-3,
}


def run(settings, out=False):
    return Simulation(Case.load(None, PULLED | settings)).run(out, quiet=True)


@pytest.fixture(scope="module")
def sinking(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walls") / "run"
    run({"walls.gap": GAP}, folder)
    return Result(folder)


def test_the_floor_rests_in_the_laboratory_and_nothing_lies_beyond_it(sinking):
    floor = -1 - sinking.summary.gap
    radius = sinking.outer_radius
    rho = np.array([0.05, 1, 30, radius])
    speed = sinking.summary.speed
    assert sinking.evaluate("velocity_z", floor, rho) == pytest.approx(-speed, rel=1e-4)
    for name in ("c", "velocity_z", "pressure"):
        assert np.isnan(
            sinking.evaluate(name, [floor - 1e-3, 0, 0], [0.5, 1.01 * radius, 0.5])
        ).all()
    assert sinking.surface("streamfunction", [0.3, 2, 3]) == pytest.approx(0, abs=1e-9)


def test_the_pressure_in_a_thin_gap_is_that_of_lubrication_theory(sinking):
    """Reynolds's equation gives p = −3U/h² under a film of the height h, up to O(gap)."""
    gap = sinking.summary.gap
    rho = np.array([0, 0.05, 0.1])
    film = gap + rho**2 / 2
    expected = -3 * sinking.summary.speed / film**2
    assert sinking.evaluate("pressure", -1 - gap, rho) == pytest.approx(expected, rel=5 * GAP)


def test_the_floor_bears_the_whole_force(sinking):
    """Over so large an area, an error of 1e-5 in the pressure's level would fail this."""
    rho = np.geomspace(1e-4, 100, 3000)
    pressure = sinking.evaluate("pressure", -1 - sinking.summary.gap, rho)
    assert np.trapezoid(2 * np.pi * rho * pressure, rho) == pytest.approx(6 * np.pi, rel=5e-3)


def test_between_two_walls_the_pressure_is_0_far_away_and_odd_about_the_middle():
    result = run({"walls.height": 4}).result
    assert result.outer_radius == pytest.approx(result.case.mesh.outer_radius)
    below, above, far = result.evaluate("pressure", [-2 + 1e-3, 2 - 1e-3, 0.5], [0, 0, 60])
    assert below == pytest.approx(-above, rel=5e-3)
    assert abs(far) < 1e-4 * below


def test_a_file_for_paraview_tells_its_gap_and_speed(sinking):
    _, path = paraview.read_index(sinking.folder)[-1]
    grid = paraview.read_grid(path, drop=False)
    assert grid.planes.gap(grid.outline()) == pytest.approx(sinking.summary.gap, abs=1e-10)
    assert snapshots.far_speed(grid, force=-1) == pytest.approx(sinking.summary.speed, rel=1e-5)


def test_each_error_is_printed_beside_its_own_number(sinking):
    free = replace(
        sinking.summary,
        speed=0.5,
        speed_error=1e-3,
        gap=2.0,
        gap_error=1e-4,
        least_gap=0.25,
        scales={"length": 1e-5},
        status="stopped",
        message="the particle touched the ceiling",
    )
    first, *rest = printing.run_text(free).splitlines()
    assert first.startswith("U = 0.5000000 ± 1.0e-03, gap 2 ± 1.0e-04 (20 µm) at t")
    assert rest == ["least gap 0.25 (2.5 µm)", "stopped: the particle touched the ceiling"]

    held = replace(sinking.summary, gap=2.0, holding_force=-0.5, holding_force_error=1e-5)
    assert printing.run_text(held).startswith("holding force -0.5000000 ± 1.0e-05, gap 2 at t")
    assert "least_gap" in repr(sinking)
    assert "<th>gap</th>" in sinking._repr_html_()


def write_run(folder, case, **columns):
    table = np.column_stack(np.broadcast_arrays(*columns.values()))
    heading = ",".join(columns)
    np.savetxt(folder / "timeseries.csv", table, delimiter=",", header=heading, comments="")
    (folder / "case.toml").write_text(case)


def test_a_held_particle_is_analysed_by_its_holding_force(tmp_path):
    time = np.linspace(0, 40 * np.pi, 2001)
    wave = np.sin(2 * time)
    case = "[walls]\ngap = 2\nheld = true"
    write_run(tmp_path, case, time=time, speed=0, c2=wave, gap=2, holding_force=3 + wave)
    report = analyze(tmp_path)
    assert report.regime == "periodic"
    assert report.peak_frequency == pytest.approx(2, abs=0.05)
    assert report.mean_holding_force == pytest.approx(3)
    assert report.std_holding_force == pytest.approx(0.5**0.5, rel=1e-3)
    assert "held at 2" in report.to_text()


def test_a_particle_that_creeps_toward_the_floor_is_not_at_rest(tmp_path):
    time = np.linspace(0, 100, 201)
    gap = 0.02 * np.exp(-time / 100)
    write_run(tmp_path, "[walls]\ngap = 0.02", time=time, speed=-gap / 100, c2=0.5, gap=gap)
    report = analyze(tmp_path)
    assert report.regime == "transient"
    assert (report.least_gap, report.greatest_gap) == pytest.approx((0.02 / np.e, 0.02))


def test_a_species_called_gap_is_not_the_gap(tmp_path):
    species = '[species.gap]\nlives = "fluid"\n'
    columns = {"time": np.arange(5.0), "speed": 0, "gap": 7}
    write_run(tmp_path, species, **columns)
    assert "mean_gap" not in json.loads(analyze(tmp_path).to_json())
    write_run(tmp_path, species + "[walls]\ngap = 2", **columns, **{"result.gap": 2})
    assert analyze(tmp_path).mean_gap == 2
