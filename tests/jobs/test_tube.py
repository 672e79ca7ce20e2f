"""A particle in a tube, against closed forms, balances and an independent solver's values."""

import gmsh
import numpy as np
import pytest
from scipy.special import jnp_zeros

from phoretic_fem import Case, InputError, Simulation, SolverError
from phoretic_fem.flow.offaxis.balanced import ModeFlows
from phoretic_fem.plots import snapshots
from phoretic_fem.results import paraview
from support import DROP, QUICK, VARIANTS, cli_json, flags, problem

TUBE = {"tube.radius": 2, "physics.peclet": 6}
PASSIVE = {"physics.activity": 0, "physics.mobility": 0}
# By radius: the drag, the speed under the slip sin θ, U at Pe = 2.5 and 6, and c₀ at Pe = 6.
REFERENCE = {
    2: (5.94737, 0.791242, 0.262129, 0.189912, 0.912185),
    1.25: (74.670, 0.364436, 0.331280, 0.221878, 1.333855),
}
SWIMMING = REFERENCE[2][3]


def simulation(settings, mesh=QUICK, **script):
    return Simulation(Case.load(None, mesh | settings), **script)


def solved(settings, mesh=QUICK, **script):
    return simulation(settings, mesh, **script).steady(out=False, quiet=True)


def drawn(path, radius=2, rear=-9, front=7, bulge=0, slant=0, groups=("wall", "ends")):
    """A user's tube of triangles."""
    script = f"""
    Point(1) = {{0, 0, 0}}; Point(2) = {{1, 0, 0, 0.25}}; Point(3) = {{0, 1, 0, 0.25}};
    Point(4) = {{-1, 0, 0, 0.25}}; Point(5) = {{{rear}, 0, 0, 1}};
    Point(6) = {{{rear}, {radius}, 0, 1}}; Point(7) = {{0, {radius + bulge}, 0, 0.4}};
    Point(8) = {{{front + slant}, {radius}, 0, 1}}; Point(9) = {{{front}, 0, 0, 1}};
    Circle(1) = {{2, 1, 3}}; Circle(2) = {{3, 1, 4}};
    For k In {{3:7}}
      Line(k) = {{k + 1, k + 2}};
    EndFor
    Line(8) = {{9, 2}}; Curve Loop(1) = {{1:8}}; Plane Surface(1) = {{1}};
    Physical Curve("particle") = {{1, 2}}; Physical Curve("axis") = {{3, 8}};
    Physical Curve("{groups[0]}") = {{5, 6}}; Physical Curve("{groups[1]}") = {{4, 7}};
    Physical Surface("fluid") = {{1}};
    """
    path.with_suffix(".geo").write_text(script)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge(str(path.with_suffix(".geo")))
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return {"mesh.file": path, "mesh.degree": 4, "physics.peclet": 6}


@pytest.fixture(scope="module")
def swimmer():
    return solved(TUBE)


@pytest.mark.slow
@pytest.mark.parametrize("radius", REFERENCE)
def test_the_default_mesh_has_the_reference_values(radius):
    tube = {"tube.radius": radius}
    towed = solved(tube | {"physics.mobility": 0, "physics.force": 1}, {})
    sliding = solved(tube | {"physics.activity": 0}, {}, slip=lambda f: f.rho)
    slow, fast = (solved(tube | {"physics.peclet": peclet}, {}) for peclet in (2.5, 6))
    found = 1 / towed.speed, 1.5 * sliding.speed, slow.speed, fast.speed, fast.surface_modes[0]
    assert found == pytest.approx(REFERENCE[radius], rel=2e-6)
    assert not towed.warnings + sliding.warnings + slow.warnings + fast.warnings


def test_all_that_a_swimmer_makes_leaves_behind_it(swimmer):
    assert swimmer.speed == pytest.approx(SWIMMING, rel=1e-5)
    level = 4 / (6 * swimmer.speed * 2**2)
    assert swimmer.downstream_concentration == pytest.approx(level, rel=1e-8)
    ends = swimmer.result.evaluate("concentration", [-100, 100], 1.3)
    assert ends == pytest.approx([level, 0], abs=1e-5)


def test_the_ends_are_exact_for_a_steady_swimmer():
    """At this Pe over a third of the solute's level is still there at the front end."""
    short = solved(TUBE | {"physics.peclet": 0.2, "tube.half_length": 12, "initial.dipole": -0.1})
    assert (short.speed, short.warnings) == (pytest.approx(-0.40944, rel=1e-5), [])


@pytest.mark.parametrize("way", [1, -1])
def test_a_particle_in_a_wide_tube_sets_off_toward_its_dipole_below_the_free_onset(way):
    found = solved({"tube.radius": 50, "physics.peclet": 0.5, "initial.dipole": 0.1 * way})
    # The whole gradient 4/b² is in front, and drives a sphere at half that, over 1 − Pe/4.
    assert found.speed == pytest.approx(2 * way / 50**2 / (1 - 0.5 / 4), rel=0.03)


def test_a_towed_sphere_has_faxens_drag_and_brenners_pressure():
    towed, size = solved(PASSIVE | {"tube.radius": 20, "physics.force": 1}), 1 / 20
    series = 1 - 2.10443 * size + 2.08877 * size**3 - 0.94813 * size**5
    assert towed.speed == pytest.approx(series, abs=1e-5)
    assert towed.pressure_drop == pytest.approx(-12 * size**2 * (1 - 2 * size**2 / 3), rel=1e-4)


@pytest.mark.parametrize(("particle", "lag"), [({}, 2 / 3), (DROP, 2 / 5)])
def test_a_flow_carries_a_particle_by_faxens_law(particle, lag):
    found = solved(PASSIVE | particle | {"tube.radius": 20, "tube.flow": -0.5})
    assert found.speed == pytest.approx(-(1 - lag / 20**2), abs=5e-6)


def test_the_pressure_is_0_at_the_front_and_has_the_extra_drop_at_the_rear():
    found = solved(TUBE | PASSIVE | {"tube.flow": 0.3, "tube.half_length": 10})
    ends = found.result.evaluate("pressure", [10, -10], 0.7)
    assert found.pressure_drop > 0.05
    assert ends == pytest.approx([0, 8 * 0.3 * 20 / 2**2 + found.pressure_drop], abs=2e-4)
    wall, axis = found.result.evaluate("velocity_z", [0.3, 9], [2, 0])
    assert [wall, axis] == pytest.approx([-found.speed, 0.6 - found.speed], abs=1e-3)


@pytest.mark.parametrize("aspect", [0.3, 4])
def test_a_spheroid_feels_the_wall_in_proportion_to_its_drag(aspect):
    """Brenner's first reflection, for the drag that it has in the open."""
    shape = PASSIVE | {"particle.aspect_ratio": aspect, "physics.force": 1}
    free, confined = (solved(shape | more).speed for more in ({}, {"tube.radius": 50}))
    assert confined == pytest.approx(free - 2.10444 / 50, abs=1e-4)


def test_the_drag_in_a_narrow_gap_is_that_of_lubrication():
    """Bungay and Brenner's expansion in 1 − λ, with the constant of their fit."""
    gap = 1 - 1 / 1.05
    found = solved(PASSIVE | {"tube.radius": 1.05, "physics.force": 1, "mesh.angular_cells": 16})
    series = (
        9 / 4 * np.pi**2 * np.sqrt(2) * gap**-2.5 * (1 - 73 / 60 * gap + 77293 / 50400 * gap**2)
    )
    assert 6 * np.pi / found.speed == pytest.approx(series - 28, rel=1e-4)
    assert not found.warnings


def test_a_species_enters_at_its_far_value_and_leaves_less_what_was_used():
    found = solved(TUBE | VARIANTS["fuel"] | {"species.f": {"far": 3, "activity": "-2*f"}})
    front, rear = (found.result.evaluate("f", z, 1.0) for z in (100, -100))
    assert front == pytest.approx(3, abs=1e-6)
    assert rear + found.downstream_concentration == pytest.approx(3, abs=1e-4)


def test_both_paths_march_alike_in_an_imposed_flow(run):
    case = TUBE | {"tube.flow": 0.2, "tube.half_length": 8, "time.end": 4, "time.step": 0.25}
    case |= {"output.average": [3, 4], "output.fields_every": 2}
    tuned, plain = (run(case | {"solver.path": path}) for path in ("tuned", "plain"))
    np.testing.assert_allclose(tuned.timeseries["speed"], plain.timeseries["speed"], atol=1e-7)
    flux = 2 * tuned.evaluate("streamfunction", 0, 2, averaged=True) / 2**2
    assert flux == pytest.approx(0.2 - np.diff(tuned.timeseries["position"])[-1], abs=1e-3)
    grid = paraview.read_grid(tuned.folder / "fields/snapshot-000002.vtu", drop=False)
    assert snapshots.far_speed(grid, force=0) == pytest.approx(tuned.summary.speed, abs=1e-8)


def test_a_stepper_takes_a_new_flow():
    with simulation(TUBE | PASSIVE | {"tube.flow": 0.1}).stepper() as particle:
        before = particle.advance(0.1).speed
        particle.set("tube.flow", -0.3)
        assert particle.advance(0.1).speed == pytest.approx(-3 * before, rel=1e-9)
        with pytest.raises(InputError, match=r"tube\.radius: a stepper changes only"):
            particle.set("tube.radius", 3)


def test_a_branch_in_the_flow_ends_where_a_steady_job_does(follow):
    branch = follow(TUBE, "tube.flow", 0.1).branch
    assert branch["flow"][[0, -1]].tolist() == [0, 0.1]
    direct = solved(TUBE | {"tube.flow": 0.1})
    assert branch["speed"][[0, -1]] == pytest.approx([SWIMMING, direct.speed], abs=2e-6)
    level = 4 / (6 * (direct.speed - 0.1) * 2**2)
    assert direct.downstream_concentration == pytest.approx(level, rel=1e-7)


def test_a_sweep_takes_the_radius():
    sweep = simulation(TUBE | {"mesh.angular_cells": 16}).sweep(
        {"tube.radius": [2, 1.25]}, out=False, steady=True, chain=True, quiet=True
    )
    cases = sweep.result.cases
    assert cases["speed"] == pytest.approx([REFERENCE[b][3] for b in cases["radius"]], rel=2e-5)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["soluble", "leaking", "reaction", "fuel"])
def test_a_run_on_three_ranks_settles_on_the_steady_state(tmp_path, name):
    case = TUBE | VARIANTS[name] | {"tube.flow": 0.1}
    (file := tmp_path / "case.toml").write_text(Case.load(None, QUICK | case).to_toml())
    marched = cli_json("run", file, "--out", tmp_path / "run", ranks=3)
    steady = cli_json("stability", file, "--out", tmp_path / "steady", ranks=2)
    alone = solved(case)
    for entry in "speed", "pressure_drop":
        expected = pytest.approx(getattr(alone, entry), abs=1e-6)
        assert (marched[entry], steady[entry]) == (expected, expected)


def test_off_the_axis_m_1_is_out_of_reach():
    found = simulation(TUBE).stability(out=False, quiet=True, azimuthal=2)
    assert [(one["m"], one["stable"]) for one in found.azimuthal] == [(2, True)]
    assert (found.stable, found.stable_in_3d) == (True, None)
    assert "m = 1 was not checked, since a particle in a tube" in found.message


def test_the_slowest_mode_of_a_still_tube_is_a_bessel_function():
    """The tube is so wide that the mode hardly reaches the particle."""
    case = TUBE | PASSIVE | {"physics.sink": 0.05, "tube.radius": 10, "tube.half_length": 30}
    found = simulation(case).stability(out=False, quiet=True, azimuthal=2, count=1)
    assert found.eigenvalues[0] == pytest.approx([-0.05 / 6, 0], abs=1e-7)
    rate = (0.05 + (jnp_zeros(2, 1)[0] / 10) ** 2) / 6
    assert found.azimuthal[0]["eigenvalues"][0][0] == pytest.approx(-rate, rel=1e-4)


def test_a_mode_of_the_flow_stops_at_the_wall_and_is_the_free_one_far_from_it():
    """The slip ∇ₛY of Y = sin²θ cos 2φ drives u_r = 3 (r⁻² − r⁻⁴) Y in the open."""
    errors = []
    for radius in 10, 20:
        with problem({"tube.radius": radius, "mesh.angular_cells": 16}) as p:
            flows = ModeFlows(p.model)
            terms = flows.terms
            cos, sin = p.surface.points.T
            drive = np.r_[terms.mass @ (2 * sin * cos), terms.mass @ (-2 * sin), 0]
            flow = flows.factorise(2, p.solvers)(drive[:, None]).flows["fluid"][..., 0]
            (z, rho), r = p.domain.nodes.T, np.hypot(*p.domain.nodes.T)
            assert not flow[:, p.domain.nodes_on("wall", "ends")].any()
        error = (z * flow[0] + rho * flow[1]) / r - 3 * (r**-2 - r**-4) * (rho / r) ** 2
        errors.append(abs(error[r < 3]).max())
    assert errors[0] / errors[1] == pytest.approx(2**3, rel=0.15)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"initial.dipole": 0}, "fills up with the solute.*stays at rest"),
        *(
            (
                {"physics.mobility": -1, "physics.peclet": peclet},
                "fills up with the solute.*stays at rest",
            )
            for peclet in (3, 6, 12)
        ),
        ({"physics.force": "-0.01*position"}, "fills up with the solute.*stays at rest"),
        ({"physics.peclet": 0, "physics.activity": -1}, "is drained of the solute.*Pe = 0"),
    ],
)
def test_a_tube_that_fills_up_has_no_steady_state(settings, reason):
    with pytest.raises(SolverError, match=f"there is none, since the tube {reason}"):
        solved(TUBE | settings)


def test_no_job_finds_a_state_where_there_is_none():
    with pytest.raises(SolverError, match="fills up"):
        simulation(TUBE | {"physics.peclet": 0}).steady(out=False, method="picard", quiet=True)
    with pytest.raises(SolverError, match=r"at physics\.peclet = 0 there is none"):
        simulation(TUBE).continuation("physics.peclet", 0, out=False, quiet=True)
    with simulation(TUBE).stepper() as particle:
        particle.set("physics.peclet", 0)
        with pytest.raises(SolverError, match="fills up"):
            particle.advance(1)


def test_a_sink_brings_back_the_onset(follow):
    """It ends the spread of the solute along the tube, and so rest is a steady state again."""
    resting = TUBE | {"physics.sink": 0.1, "physics.peclet": 1, "initial.dipole": 0}
    (event,) = follow(resting, "physics.peclet", 3).summary.events
    beside = (resting | {"physics.peclet": event["value"] * x} for x in (0.99, 1.01))
    verdicts = [simulation(x).stability(out=False, quiet=True, azimuthal=0).stable for x in beside]
    assert (event["kind"], verdicts) == ("branch_point", [True, False])


def test_a_particle_at_rest_is_steady_if_something_takes_its_solute_up():
    """Its kinetics stop at c = A/Da. A dipole makes nothing in all, and runs at Pe = 0."""
    full = solved(TUBE | {"physics.damkohler": 2, "physics.mobility": 0})
    assert full.surface_modes[0] == pytest.approx(0.5, abs=1e-6)
    dipole = {"tube.radius": 50, "physics.peclet": 0, "physics.activity": "z", "time.end": 1}
    marched = simulation(dipole).run(out=False, quiet=True)
    assert marched.speed == pytest.approx(-1 / 3, abs=2e-5)
    with pytest.raises(InputError, match=r"physics\.peclet: .*fills up"):
        simulation(dipole | {"physics.activity": 1}).run(out=False, quiet=True)


@pytest.mark.parametrize(
    ("settings", "warning"),
    [
        ({"tube.half_length": 3}, "too short, since the flow needs 3.6"),
        ({"tube.half_length": 6, "physics.sink": 0.1}, "too short, since the solute reaches"),
        ({"tube.radius": 1.005, "physics.force": 100} | PASSIVE, "resolve the gap of 0.005"),
    ],
)
def test_a_job_warns_of_a_short_tube_and_of_a_coarse_gap(settings, warning):
    assert any(warning in text for text in solved(TUBE | settings).warnings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tube.radius": 1}, "tube.radius: the particle does not fit"),
        ({"tube.radius": 1.2, "particle.aspect_ratio": 0.5}, "half width is 1.25992"),
        ({"tube.radius": 2, "tube.half_length": 0.9}, "half_length: the particle does not fit"),
        ({"tube.radius": 1001}, "at most 1000"),
        ({"tube.flow": 1}, "there is no tube"),
        (TUBE | {"initial.dipole": [0.1, 0, 0]}, "sideways part, but a particle in a tube"),
        (TUBE | {"mesh.azimuthal_modes": 2}, "no run in 3D, since a particle in a tube"),
        (TUBE | {"mesh.angular_cells": 2000}, "the limit is 20,000"),
    ],
)
def test_what_cannot_be_is_refused(no_files, settings, message):
    with pytest.raises(InputError, match=message):
        simulation(settings).run(out=False, quiet=True)


def test_the_picture_has_the_wall_and_the_plume(swimmer):
    axes = swimmer.result.plot("field").axes[0]
    walls = [patch.get_y() for patch in axes.patches if patch.get_hatch()]
    assert sorted(walls) == [-2, 2]
    assert axes.get_ylim()[1] > 2
    assert axes.get_xlim()[0] < -1.5 * axes.get_xlim()[1]


def test_the_written_mesh_is_a_tube_of_ones_own(tmp_path, swimmer):
    simulation(TUBE).write_mesh(path := tmp_path / "tube.msh")
    again = solved({"physics.peclet": 6, "mesh.file": path}, {"mesh.degree": 4})
    assert (again.dofs, again.speed) == (swimmer.dofs, pytest.approx(swimmer.speed, abs=1e-6))


def test_a_tube_of_triangles(tmp_path):
    case = drawn(tmp_path / "tube.msh")
    assert solved(case, {}).speed == pytest.approx(SWIMMING, rel=1e-5)
    with pytest.raises(InputError, match="no run in 3D"):
        simulation(case | {"mesh.azimuthal_modes": 2}, {}).run(out=False, quiet=True)
    with pytest.raises(InputError, match="already gives it, as 2"):
        solved(case | {"tube.radius": 3}, {})


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"bulge": 0.01}, "'wall' must be straight"),
        ({"slant": 0.1}, "'ends' must be two straight lines"),
        ({"groups": ("ends", "wall")}, "'wall' must be straight"),
        ({"groups": ("wall", "inlet")}, "'ends' is missing"),
    ],
)
def test_a_fault_in_a_tube_is_named(tmp_path, fault, message):
    with pytest.raises(InputError, match=message):
        solved(drawn(tmp_path / "tube.msh", **fault), {})


@pytest.mark.slow
def test_a_run_resumes_on_other_ranks(tmp_path):
    case = flags(QUICK | TUBE | {"tube.flow": 0.1, "time.step": 0.25})
    cli_json("run", *case, "--set", "time.end=3", "--out", tmp_path / "a")
    case += ["--set", "time.end=6"]
    resumed = cli_json("run", *case, "--out", tmp_path / "a", "--resume", ranks=2)
    whole = cli_json("run", *case, "--out", tmp_path / "b")
    assert resumed["speed"] == pytest.approx(whole["speed"], abs=1e-7)
