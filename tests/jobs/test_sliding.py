"""A particle that moves along plane walls, in a march."""

import math

import numpy as np
import pytest

import drawn
from phoretic_fem import Case, Result, Simulation, analyze, plot
from phoretic_fem.results.folder import FINAL
from phoretic_fem.results.reader import store_of
from support import DROP, FAIR, assert_same_rows, cli, flags

slow = pytest.mark.slow

TINY = drawn.TINY | {"mesh.outer_radius": 8, "mesh.azimuthal_modes": 2}
CELL = {"walls.height": 4, "walls.held": True}
AT_ONCE = {"physics.peclet": 0, "initial.dipole": 0, "time.end": 1e-9, "mesh.azimuthal_modes": 1}
PASSIVE = {"physics.mobility": 0, "walls.held": True}
PULLED = PASSIVE | {"physics.force": [1, 0, 0]}
CARRIED = PASSIVE | {"walls.flow": 1}
TWISTED = {"physics.activity": "(1 + z)/2", "physics.mobility": "1 + x/2", "initial.dipole": 0}
# It takes every way through the mesh's motion, and turns its pattern.
BUSY = TWISTED | {
    "walls.height": 3.5,
    "walls.flow": 0.1,
    "physics.peclet": 2,
    "physics.reaction": "-0.1*c^2",
    "species.g": {"lives": "surface", "initial": "1 + y", "mobility": 0.1},
    "time.end": 3,
}


def vectors(rows):
    return np.column_stack([rows[name] for name in ("ux", "uy", "speed")])


@pytest.mark.parametrize(
    ("settings", "speed", "spin"),
    [
        (PULLED | {"walls.gap": 0.5, "walls.height": 4}, 0.513558, -0.003187),
        (PULLED | {"walls.height": 4, "mesh.outer_radius": 10}, 0.541783, 0),
        (CARRIED | {"walls.gap": 0.5, "walls.height": 4}, 1.244070, 0.174768),
        pytest.param(PULLED | {"walls.gap": 1}, 0.723212, 0.003488, marks=slow),
        pytest.param(PULLED | DROP | {"walls.gap": 1}, 0.920270, None, marks=slow),
        pytest.param(PULLED | {"walls.height": 2.4}, 0.308653, 0, marks=slow),
        pytest.param(CARRIED | {"walls.height": 2.4}, 1.074774, 0, marks=slow),
    ],
)
def test_a_passive_particle_is_pulled_or_carried_as_its_reference_is(run, settings, speed, spin):
    summary = run(AT_ONCE | settings, FAIR).summary
    assert summary.velocity == pytest.approx([speed, 0, 0], abs=1e-5)
    assert summary.holding_force == pytest.approx(0, abs=1e-5)
    if spin is not None:
        assert summary.spin == pytest.approx([0, spin, 0], abs=1e-5)


def test_a_stepper_turns_the_flow_on():
    case = Case.load(None, FAIR | AT_ONCE | PASSIVE | {"walls.gap": 0.5, "walls.height": 4})
    with Simulation(case).stepper() as stepper:
        stepper.advance(1)
        stepper.set("walls.flow", 1)
        assert stepper.advance(2).displacement == pytest.approx([2 * 1.244070, 0, 0], abs=1e-5)


def test_a_pair_side_by_side_falls_as_the_method_of_reflections_says(run):
    """The image is 20 radii away. The outer boundary would take 1% if it stopped the flow."""
    summary = run(AT_ONCE | PULLED | {"walls.gap": 9, "walls.kind": "mirror"}, FAIR).summary
    assert summary.velocity[0] == pytest.approx(1 + 3 / (4 * 20) + 1 / (2 * 20**3), abs=1e-5)


def test_a_drop_lags_behind_a_wide_flow_as_faxen_says(run):
    height = 30
    settings = CARRIED | DROP | {"walls.height": height, "particle.viscosity_ratio": 2}
    lag = 2 / (2 * (2 + 3 * 2)) * 12 / height**2
    assert run(AT_ONCE | settings, FAIR).summary.velocity[0] == pytest.approx(1.5 - lag, abs=1e-5)


@slow
def test_a_janus_sphere_leaves_the_floor_as_its_reference_does(run):
    summary = run(AT_ONCE | {"walls.gap": 0.5, "physics.activity": "(1 + x)/2"}, FAIR).summary
    assert summary.velocity == pytest.approx([-0.173253, 0, 0.064598], abs=1e-5)
    assert summary.spin == pytest.approx([0, 0.006717, 0], abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "speeds"),
    [
        (CELL | {"physics.peclet": 6}, [0.06378, 0.17385, 0.15876]),
        pytest.param({"walls.gap": 1, "walls.held": True}, [0.06571, 0.12637, 0.11725], marks=slow),
    ],
)
def test_a_swimmer_sets_off_along_the_wall_as_its_reference_does(run, settings, speeds):
    start = {"initial.dipole": [0.06, 0.08, 0], "time.end": 100, "mesh.azimuthal_modes": 8}
    result = run(settings | start, FAIR)
    expected = np.outer(speeds, [0.6, 0.8, 0])
    np.testing.assert_allclose(vectors(result.timeseries)[::50], expected, rtol=0, atol=3e-5)
    assert result.summary.warnings == []
    # Over a lone floor, the outer boundary lies further out than mesh.outer_radius.
    assert 10 < result.summary.trail_length <= store_of(result).fields(FINAL).outer_radius


@pytest.mark.parametrize("path", ["tuned", pytest.param("plain", marks=slow)])
def test_a_head_on_approach_is_that_on_the_axis(run, path):
    """The two have other forms for the flow, and other kernels for the moving mesh."""
    case = {"walls.height": 4, "physics.peclet": 4, "physics.force": -0.4, "physics.sink": 0.3}
    case |= {"time.end": 4, "time.step": 0.1, "mesh.degree": 6, "solver.path": path}
    case |= {"mesh.outer_radius": 12}
    on_axis = run(case | {"mesh.azimuthal_modes": 0}, TINY).timeseries
    in_3d = run(case | {"mesh.azimuthal_modes": 1}, TINY).timeseries
    assert on_axis["gap"][-1] < 0.7
    for name in ("speed", "gap", "position", "c1"):
        np.testing.assert_allclose(in_3d[name], on_axis[name], rtol=0, atol=2e-5)


@slow
def test_a_rebound_in_three_dimensions_is_the_reference(run):
    case = {"walls.gap": 4, "physics.peclet": 6, "initial.dipole": -0.3, "time.end": 100}
    summary = run(case | {"mesh.azimuthal_modes": 1}, FAIR).summary
    assert (summary.least_gap, summary.gap) == pytest.approx((3.2097, 5.4338), abs=3e-4)
    assert summary.speed == pytest.approx(0.06447, abs=2e-5)


@slow
def test_a_pattern_far_from_a_floor_turns_as_in_the_open(run):
    case = TWISTED | {"walls.gap": 300, "physics.peclet": 4, "time.end": 50}
    result = run(case | {"mesh.azimuthal_modes": 8}, FAIR)
    expected = [[-0.18160, 0, -0.07685], [0.03343, 0, 0.18860]]
    np.testing.assert_allclose(vectors(result.timeseries)[[20, 50]], expected, rtol=0, atol=1e-4)
    assert result.summary.displacement == pytest.approx([-5.536, 0, 0.010], abs=3e-3)
    assert result.summary.axis == pytest.approx([-0.383, 0, -0.924], abs=3e-3)


def test_a_rolling_sphere_carries_its_pattern_and_its_surface_round(run):
    peclet = 0.5
    case = CARRIED | {"walls.gap": 0.5, "walls.height": 4, "physics.peclet": peclet, "time.end": 6}
    # One species decays as it turns. The other is made by a pattern, and all but lost at once.
    turning = {"lives": "surface", "initial": "x", "diffusivity": 0.01}
    made = {"lives": "surface", "reaction": "1000*(z - h)", "diffusivity": 0}
    result = run(case | {"species.g": turning, "species.h": made, "mesh.degree": 5}, TINY)
    angle = 6 * 0.174768
    assert result.summary.axis == pytest.approx([math.sin(angle), 0, math.cos(angle)], abs=1e-3)
    theta = np.linspace(0, np.pi, 9)
    decay = math.exp(-2 * 0.01 * 6 / peclet)
    assert result.surface("g", theta) == pytest.approx(decay * np.sin(theta - angle), abs=1e-3)
    assert result.surface("h", theta) == pytest.approx(np.cos(theta - angle), abs=1e-3)


def test_a_pattern_that_may_turn_is_doubted_if_the_modes_could_not_follow():
    def doubts(activity):
        return " ".join(Case.load(None, TINY | CELL | {"physics.activity": activity}).doubts())

    assert doubts("1 + z^2") == ""
    assert "varies too fast around the axis" in doubts("1 + z^3")
    assert "may jump within cells" in doubts("where(z > 0, 1, 0)")


def test_two_ranks_and_a_resumed_run_agree_with_one(run, tmp_path):
    whole = run(BUSY | {"time.step": 0.1}, TINY)
    run(BUSY | {"time.step": 0.1, "time.end": 1}, TINY, out=tmp_path / "parts")
    cli("run", "--resume", "--out", tmp_path / "parts", "--set", "time.end=3", ranks=2)
    assert_same_rows(tmp_path / "parts", whole.folder, 1e-6)
    assert abs(whole.summary.position) > 0.1


@slow
def test_a_slanting_collision_is_the_same_on_two_ranks(run, tmp_path):
    case = DROP | {"walls.gap": 2, "walls.kind": "mirror", "initial.dipole": [0.2, 0, -0.2]}
    case |= {"time.end": 60, "mesh.azimuthal_modes": 5}
    alone = run(case, TINY)
    cli("run", *flags(TINY | case), "--out", tmp_path / "shared", ranks=2)
    assert_same_rows(tmp_path / "shared", alone.folder, 1e-5)
    assert alone.summary.least_gap < min(alone.summary.gap, 2) - 0.1


def test_a_heavy_particle_that_lands_ends_the_run(run):
    case = {"walls.height": 2.1, "walls.gap": 0.008, "physics.force": [1, 0, -20], "time.end": 50}
    case |= {"physics.peclet": 0, "physics.mobility": 0, "mesh.azimuthal_modes": 1}
    summary = run(case, TINY).summary
    assert summary.status == "stopped"
    assert summary.message.startswith("the particle touched the floor")
    assert summary.gap == pytest.approx(0.005, rel=2e-3)


@pytest.mark.parametrize(("radius", "returns"), [(6, True), (1, False)])
def test_a_return_to_a_lost_trail_is_warned_of(run, radius, returns):
    """The force leads it once round a circle, which is too wide for the mesh or is not."""
    rate = 0.541783 / radius
    force = [f"cos({rate}*t)", f"sin({rate}*t)", 0]
    case = CELL | PASSIVE | {"physics.force": force, "physics.peclet": 1, "time.end": 7 / rate}
    summary = run(case | {"mesh.azimuthal_modes": 6, "time.tolerance": 1e-3}, TINY).summary
    assert any("came back to its trail" in text for text in summary.warnings) == returns
    assert summary.trail_length == pytest.approx(8)


def test_a_path_is_analysed_and_drawn_in_the_plane_of_the_walls(run):
    case = {"walls.height": 4, "physics.force": [0.3, 0.4, -0.1], "physics.mobility": 0}
    result = run(case | {"physics.peclet": 1, "time.end": 4, "output.fields_every": 4}, TINY)
    assert result.summary.position < -0.1
    assert analyze(result).direction == pytest.approx((0.6, 0.8, 0), abs=1e-6)

    (image,) = result.plot("above").axes[0].images
    left, right, front, back = image.get_extent()
    values = image.get_array()
    row, column = np.unravel_index(np.nanargmax(values), values.shape)
    x = left + (right - left) * column / values.shape[1]
    y = front + (back - front) * row / values.shape[0]
    assert math.dist((x, y), result.summary.displacement[:2]) < 1.1
    assert result.plot("path").axes[0].name != "3d"
    assert result.plot("field").axes[0].get_ylim() == pytest.approx((-0.4, 4.4))
    assert plot(result.folder, what="animation")[0].stat().st_size > 1000


def test_paraview_gets_the_walls_where_they_are(run):
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    def heights(name):
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(folder / name))
        reader.Update()
        return reader.GetOutput().GetBounds()[4:]

    folder = run(BUSY | {"time.end": 1}, TINY).folder
    assert abs(Result(folder).summary.axis[0]) > 0.01
    assert heights("walls.vtu") == pytest.approx((-1.75, 1.75))
    assert heights("fields/final.vtu") == pytest.approx((-1.75, 1.75), abs=1e-5)
