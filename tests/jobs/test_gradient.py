"""A particle in an imposed gradient. Reference values are from spectral solvers, at R = 100."""

import math

import numpy as np
import pytest
import ufl

import drawn
from phoretic_fem import Case, InputError, Simulation
from support import DROP, FAIR, QUICK, assert_same_rows, cli, flags

slow = pytest.mark.slow

FINE = QUICK | {"mesh.degree": 6}
STILL = {"physics.peclet": 0, "initial.dipole": 0}
INERT = STILL | {"physics.activity": 0}
TINY = drawn.TINY | {"mesh.outer_radius": 8, "mesh.azimuthal_modes": 2}
# At Pe = 0 its axis turns away from a gradient G, at the rate (3/4)(1/2) G sin(angle).
LOPSIDED = {"physics.mobility": "1 + z/2"}
# Its activity gives it the speed −M/3, and M is the level of the fuel.
FUELLED = STILL | {
    "physics.activity": "z",
    "physics.mobility": "f",
    "species.f": {"far": 1, "gradient": 0.3},
}


def simulation(settings, mesh=QUICK, **script):
    return Simulation(Case.load(None, mesh | settings), **script)


def steady(settings, mesh=FINE, **script):
    return simulation(settings, mesh, **script).steady(out=False, quiet=True)


def marched(settings, mesh=QUICK, **script):
    return simulation(settings, mesh, **script).run(out=False, quiet=True)


def vectors(rows):
    return np.column_stack([rows[name] for name in ("ux", "uy", "speed")])


def leading(summary, m):
    (entry,) = (one for one in summary.azimuthal if one["m"] == m)
    return complex(*entry["eigenvalues"][0])


@pytest.mark.parametrize(
    ("settings", "speed"),
    [
        ({"physics.peclet": 0, "physics.gradient": 0.2, "physics.mobility": -2}, 0.4),
        ({"physics.peclet": 2, "physics.gradient": 0.001}, -0.0019603),
        ({"physics.peclet": 2, "physics.gradient": 0.01}, -0.0192365),
        ({"physics.gradient": 0.01, "initial.dipole": -0.1}, -0.0970747),
        ({"physics.gradient": 0.01, "initial.dipole": 0.3}, 0.0737805),
        ({"physics.gradient": 0.3, "physics.activity": 0}, -0.229527),
        ({"physics.peclet": 2, "species.s": {"mobility": 1, "gradient": 0.01}}, -0.0192365),
    ],
)
def test_the_steady_speeds_are_their_references(settings, speed):
    summary = steady(settings)
    assert summary.speed == pytest.approx(speed, abs=2e-6)
    assert summary.warnings == []


@pytest.mark.parametrize("settings", [{"particle.aspect_ratio": 2}, {"tube.radius": 30}])
def test_any_inert_shape_drifts_as_morrison_says(settings):
    """The wall slows a sphere by 1.29/b³ of that."""
    slowing = 1.29 / settings.get("tube.radius", math.inf) ** 3
    speed = steady(INERT | settings | {"physics.gradient": 0.1}).speed
    assert speed == pytest.approx(-0.1 * (1 - slowing), abs=1e-6)


def test_an_inert_drop_drifts_as_a_swimmer_with_its_surface_does():
    """The surface has c₁ = 3G/2, which an activity of 3G cos θ makes too."""
    drop = DROP | {"particle.viscosity_ratio": 2}
    expected = steady(STILL | drop | {"physics.activity": "0.3*z"}).speed
    assert steady(INERT | drop | {"physics.gradient": 0.1}).speed == pytest.approx(expected, 1e-5)


@pytest.mark.parametrize("path", ["tuned", pytest.param("plain", marks=slow)])
def test_a_run_settles_on_the_reference_and_shows_the_whole_concentration(run, path):
    settings = {"physics.gradient": 0.3, "physics.activity": 0, "solver.path": path}
    result = run(settings | {"time.end": 600, "output.average": [500, 600]}, FINE)
    summary = result.summary
    assert summary.speed == pytest.approx(-0.229527, abs=3e-6)
    level = 0.3 * summary.position
    ahead = result.evaluate("concentration", -100, 0)
    assert ahead == pytest.approx(level - 30, abs=1e-9)
    mean = result.evaluate("concentration", -100, 0, averaged=True)
    assert mean == pytest.approx(ahead - 0.3 * 50 * summary.speed, abs=1e-3)
    at_origin = steady(settings).surface_modes[0]
    assert summary.surface_modes[0] == pytest.approx(at_origin + level, abs=1e-4)
    assert result.timeseries["c0"][-1] == summary.surface_modes[0]


def test_a_run_goes_on_from_a_result_without_its_background(tmp_path):
    settings = {"physics.peclet": 2, "physics.gradient": 0.01}
    first = simulation(settings).steady(out=tmp_path / "steady", quiet=True)
    later = marched(settings | {"initial.from": tmp_path / "steady", "time.end": 5})
    assert later.result.timeseries["speed"] == pytest.approx(first.speed, abs=1e-7)


def test_a_swimmer_turns_down_the_gradient_as_its_reference_does(run):
    settings = {"physics.peclet": 8, "physics.gradient": -0.02, "initial.dipole": [0.1, 0, 0]}
    result = run(settings | {"time.end": 100, "mesh.azimuthal_modes": 6}, FAIR)
    expected = [[0.02314, 0, 0.11617], [0.01001, 0, 0.11356]]
    np.testing.assert_allclose(vectors(result.timeseries)[50::50], expected, rtol=0, atol=4e-5)
    assert result.summary.displacement == pytest.approx([2.228, 0, 10.022], abs=3e-3)


def test_a_pattern_turns_its_axis_as_the_closed_form_says(run):
    settings = INERT | LOPSIDED | {"physics.gradient": [0.12, 0.16, 0], "time.end": 20}
    result = run(settings | {"mesh.azimuthal_modes": 2})
    turn = 2 * math.atan(math.tanh(0.375 * 0.2 * 20 / 2))
    expected = [-0.6 * math.sin(turn), -0.8 * math.sin(turn), math.cos(turn)]
    assert result.summary.axis == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("modes", [0, 1])
def test_a_formula_feels_the_level_and_warns_once_it_is_negative(modes):
    summary = marched(FUELLED | {"time.end": 10, "time.step": 0.1, "mesh.azimuthal_modes": modes})
    assert summary.position == pytest.approx(math.expm1(-1) / 0.3, abs=1e-4)
    assert summary.species["f"]["surface_mean"] == pytest.approx(math.exp(-1), abs=1e-4)
    assert summary.warnings == []
    pulled = marched(FUELLED | {"time.end": 10, "physics.force": -1})
    assert [text for text in pulled.warnings if "background of f has fallen below 0" in text]


@pytest.mark.parametrize("settings", [{}, {"solver.path": "plain"}, {"mesh.azimuthal_modes": 1}])
def test_a_held_surface_meets_the_level_that_it_is_pulled_to(settings):
    held = {"physics.surface_concentration": 2, "physics.gradient": 0.1, "physics.force": 1}
    summary = marched(STILL | held | settings | {"time.end": 5})
    assert summary.surface_modes[:2] == pytest.approx([2, 0], abs=1e-7)
    assert summary.sherwood == pytest.approx((2 - 0.5) / 2 / 0.99, abs=1e-5)


def test_kinetics_take_up_the_background_too():
    summary = marched(INERT | {"physics.damkohler": 1, "physics.gradient": 0.1, "time.end": 30})
    assert summary.speed == pytest.approx(-0.2 / 3, abs=1e-6)
    assert summary.surface_modes[0] == pytest.approx(-0.2 / 1.99, abs=1e-5)


def feeding(f):
    return -0.1 * f.species["s"] * f.rho * f.q * f.ds


def test_a_script_sees_the_whole_species_as_a_formula_does():
    settings = {"physics.peclet": 3, "species.s": {"far": 1, "gradient": 0.2}, "time.end": 20}
    scripted = marched(settings, terms=[feeding])
    built_in = marched(settings | {"physics.activity": "1 + 0.1*s"})
    assert scripted.speed == pytest.approx(built_in.speed, abs=1e-6)
    with pytest.raises(InputError, match="script's physics feels the level of s"):
        steady(settings, QUICK, terms=[feeding])


def own_slip(f):
    return f.mobility * f.gradient(f.c)


def test_a_script_that_feels_no_level_has_a_steady_state():
    summary = steady({"physics.peclet": 2, "physics.gradient": 0.01}, slip=own_slip)
    assert summary.speed == pytest.approx(-0.0192365, abs=2e-6)


def imposed(f):
    return 0.1 * f.axes[0] - 0.05 * f.axes[2]


def own_gradient(f):
    carried = f.peclet * ufl.dot(f.laboratory_flow, imposed(f)) * f.rho * f.q * f.dx
    return carried - ufl.dot(imposed(f), f.normal) * f.rho * f.q * f.ds


def slip_in_own_gradient(f):
    return f.mobility * (f.gradient(f.c) + imposed(f))


def test_a_user_can_write_the_same_model_in_three_dimensions():
    """The built-in start has a dipole of −G/2. The kernel is checked against the form here."""
    case = LOPSIDED | {"physics.peclet": 3, "time.end": 6, "time.step": 0.25, "mesh.degree": 4}
    built_in = marched(case | {"physics.gradient": [0.1, 0, -0.05], "initial.dipole": 0}, TINY)
    script = {"terms": [own_gradient], "slip": slip_in_own_gradient}
    scripted = marched(case | {"initial.dipole": [-0.05, 0, 0.025]}, TINY, **script)
    assert abs(built_in.spin[1]) > 0.01
    assert scripted.velocity == pytest.approx(built_in.velocity, abs=1e-7)
    assert scripted.axis == pytest.approx(built_in.axis, abs=1e-7)
    with pytest.raises(InputError, match="laboratory's x or y"):
        marched(case, **script)


def test_a_term_gets_the_particles_velocity_in_the_laboratory():
    """Each component emits a species, whose surface mean is then that component."""

    def meter(f):
        parts = zip("uvw", f.axes, strict=True)
        emitted = sum(ufl.dot(f.particle_velocity, axis) * f.tests[name] for name, axis in parts)
        return -emitted * f.rho * f.ds

    meters = {f"species.{name}.far": 0 for name in "uvw"}
    case = INERT | LOPSIDED | meters | {"physics.gradient": [0.3, 0.2, 0.1], "time.end": 5}
    summary = marched(case | {"mesh.azimuthal_modes": 2}, terms=[meter])
    read = [summary.species[name]["surface_mean"] / 0.99 for name in "uvw"]
    assert summary.axis[2] < 0.9
    assert read == pytest.approx(summary.velocity, abs=1e-5)


def test_the_paths_agree_along_a_floor_with_a_free_gap():
    case = {"walls.gap": 0.5, "physics.peclet": 3, "physics.gradient": [0.1, 0.2, 0]}
    case |= {"time.end": 2, "time.step": 0.25, "physics.force": 0.3}
    tuned, plain = (marched(case | {"solver.path": path}, TINY) for path in ("tuned", "plain"))
    assert tuned.gap > 0.8
    assert tuned.velocity == pytest.approx(plain.velocity, abs=2e-6)


def test_an_inert_sphere_drifts_along_a_floor_as_keh_and_chen_say():
    """Their series in λ = 1/(1 + gap) is 1 − λ³/16 + λ⁵/8 − 25 λ⁶/256."""
    case = INERT | {"walls.gap": 3, "walls.held": True, "physics.gradient": [0, 1, 0]}
    summary = steady(case | {"mesh.azimuthal_modes": 1}, FAIR)
    expected = 1 - 4**-3 / 16 + 4**-5 / 8 - 25 * 4**-6 / 256
    assert summary.velocity == pytest.approx([0, -expected, 0], abs=1e-5)


def test_a_slanting_gradient_has_the_steady_state_of_the_axis():
    case = {"physics.peclet": 2, "physics.gradient": [0.006, 0, 0.008], "mesh.azimuthal_modes": 4}
    summary = steady(case, QUICK)
    assert summary.velocity == pytest.approx(-0.0192365 * np.array([0.6, 0, 0.8]), abs=1e-5)


def stability(settings, mesh=QUICK, azimuthal=1):
    return simulation(settings, mesh).stability(out=False, count=1, azimuthal=azimuthal, quiet=True)


def test_only_swimming_down_the_gradient_survives_in_three_dimensions():
    down = stability({"physics.gradient": 0.01, "initial.dipole": -0.1})
    up = stability({"physics.gradient": 0.01, "initial.dipole": 0.3})
    assert (down.stable, down.stable_in_3d) == (True, True)
    assert (up.stable, up.stable_in_3d) == (True, False)
    assert up.azimuthal[0]["neutral"] == []


def test_a_pattern_that_faces_the_gradient_topples_at_its_closed_form_rate():
    summary = stability(INERT | LOPSIDED | {"physics.gradient": 0.2})
    assert leading(summary, 1) == pytest.approx(0.375 * 0.2, abs=1e-6)


@pytest.mark.parametrize(
    "settings", [LOPSIDED, pytest.param({"particle.aspect_ratio": 1.5}, marks=slow)]
)
def test_the_first_mode_grows_as_it_does_in_the_equations_of_three_dimensions(settings, tmp_path):
    case = settings | {"physics.peclet": 3, "physics.gradient": 0.2, "mesh.outer_radius": 8}
    on_axis = simulation(case).stability(out=tmp_path / "axis", count=1, azimuthal=1, quiet=True)
    in_3d = stability(
        case | {"mesh.azimuthal_modes": 2, "initial.from": tmp_path / "axis"}, QUICK, 0
    )
    assert leading(on_axis, 1).real > 0
    assert complex(*in_3d.eigenvalues[0]) == pytest.approx(leading(on_axis, 1), abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({}, "physics.gradient"),
        ({"species.s.mobility": 1}, "species.s.gradient"),
        ({"parameters.g": 0, "physics.gradient": "g"}, "parameters.g"),
    ],
)
def test_a_branch_sets_out_from_no_gradient(settings, key):
    solver = simulation(settings | {"physics.peclet": 2})
    summary = solver.continuation(key, 0.01, out=False, quiet=True)
    assert summary.speed == pytest.approx(-0.0192365, abs=1e-5)


def test_a_sweep_varies_it(tmp_path):
    summary = simulation(INERT).sweep(
        {"physics.gradient": [0, 0.1]}, tmp_path / "sweep", steady=True, quiet=True
    )
    assert summary.status == "done"
    rows = np.genfromtxt(tmp_path / "sweep" / "sweep.csv", delimiter=",", names=True)
    assert rows["speed"] == pytest.approx([0, -0.1], abs=1e-6)


def test_a_stepper_turns_a_gradient_on_and_round():
    with simulation(INERT | {"mesh.azimuthal_modes": 1}).stepper() as particle:
        particle.advance(1)
        particle.set("physics.gradient", 0.1)
        particle.advance(2)
        particle.set("physics.gradient", [0, 0.2, 0])
        assert particle.advance(3).displacement == pytest.approx([0, -0.6, -0.2], abs=1e-5)


def test_a_stepper_measures_the_level_from_the_first_place():
    with simulation(FUELLED | {"species.f": {"far": 1}}).stepper() as particle:
        particle.advance(3)
        particle.set("species.f.gradient", 0.3)
        position = particle.advance(10).position
    assert position == pytest.approx((0.7 * math.exp(-1) - 1) / 0.3, abs=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"physics.gradient": -0.05, "physics.peclet": 6, "time.end": 60},
        pytest.param(
            TINY
            | LOPSIDED
            | {"physics.gradient": [0.1, 0, 0.1], "physics.damkohler": 1, "time.end": 10},
            marks=slow,
        ),
    ],
)
def test_two_ranks_agree_with_one(settings, tmp_path):
    for ranks in 1, 2:
        cli("run", *flags(QUICK | settings), "--out", tmp_path / str(ranks), ranks=ranks)
    assert_same_rows(tmp_path / "2", tmp_path / "1", 1e-6)


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"physics.sink": 0.1}, "physics.sink would use the background up"),
        ({"physics.reaction": "-c^2"}, "physics.reaction would change"),
        ({"walls.gap": 1}, "across a wall"),
        ({"tube.radius": 3, "tube.flow": 1}, "along tube.flow"),
        ({"physics.gradient": [1, 0, 0]}, "needs a run in 3D"),
        ({"physics.gradient": "t"}, "physics.gradient"),
        ({"physics.gradient": "c"}, "cannot depend on a species"),
        ({"species.g": {"lives": "surface", "gradient": 1}}, "only a species in the fluid"),
        (
            {"walls.height": 4, "walls.flow": 1, "physics.gradient": [1, 0, 0]}
            | {"mesh.azimuthal_modes": 4},
            "along walls.flow",
        ),
    ],
)
def test_a_background_that_cannot_last_is_refused(settings, reason):
    with pytest.raises(InputError, match=reason):
        Case.load(None, {"physics.gradient": 0.1} | settings)


@pytest.mark.parametrize(
    "feeler",
    [
        {"physics.damkohler": 1},
        {"physics.surface_concentration": 1},
        {"physics.mobility": "1 + c"},
        {"species.s.reaction": "c - s"},
    ],
)
def test_no_steady_job_takes_a_case_that_feels_the_level(feeler):
    reason = f"{next(iter(feeler))} feels the level of c"
    solver = simulation(feeler | {"physics.gradient": 0.1})
    for job in solver.steady, solver.stability, solver.orbit:
        with pytest.raises(InputError, match=reason):
            job(out=False)
    with pytest.raises(InputError, match=reason):
        simulation(feeler).continuation("physics.gradient", 0.1, out=False)
