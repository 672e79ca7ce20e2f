"""Several species and a force that feels the state, against reference values and closed forms."""

import itertools
import math

import numpy as np
import pytest
import ufl
from scipy.optimize import brentq

from phoretic_fem import Case, InputError, Simulation, SolverError
from support import DROP, QUICK, ROOT, VARIANTS, table

slow = pytest.mark.slow
STILL = {"physics.mobility": 0, "initial.dipole": 0}
SPRING = {"physics.force": "-0.01*position"}
FILM = {"species.g.lives": "surface", "species.g.initial": 1}
TIGHT = {"solver.tolerance": 1e-11}


def solve(job, settings, terms=(), slip=None, **options):
    simulation = Simulation(Case.load(None, QUICK | settings), terms=terms, slip=slip)
    options |= {"azimuthal": 0} if job == "stability" else {}
    return getattr(simulation, job)(out=False, quiet=True, **options)


def means(summary):
    others = (entry["surface_mean"] for entry in (summary.species or {}).values())
    return [summary.speed, summary.surface_modes[0], *others]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("reaction", [0.071225, 0.713206]),
        ("mobility", [0.057676, 0.789748]),
        ("fuel", [0.084007, 0.795148, 0.544520]),
        ("soluble", [0.065659, 0.755430, 0.755430]),
        ("leaking", [0.045467, 0.827759, 1.327759]),
        ("insoluble", [0.1066669, 0, 1]),
    ],
)
def test_the_reference_states_are_found_stable_and_marched_to(name, expected):
    """The values are from an independent Legendre × Chebyshev solver, good to 2e-6."""
    found = solve("stability", VARIANTS[name], count=1)
    assert means(found) == pytest.approx(expected, abs=3e-6)
    assert found.stable
    marched = solve("run", VARIANTS[name] | {"time.end": 4000, "output.every": 100})
    assert means(marched) == pytest.approx(expected, abs=3e-6)
    assert not any("coarse" in text for text in marched.warnings)


@pytest.mark.parametrize("name", ["fuel", "soluble", "leaking"])
@slow
def test_picards_iteration_finds_them_too(name):
    ours, newtons = (solve("steady", VARIANTS[name], method=x) for x in ("picard", "newton"))
    assert means(ours) == pytest.approx(means(newtons), abs=1e-7)


@pytest.mark.parametrize(
    "name", ["soluble", *(pytest.param(x, marks=slow) for x in ("fuel", "leaking", "spring"))]
)
def test_the_step_is_second_order_on_both_paths(run, name):
    case = VARIANTS[name] | {"initial.from": run(VARIANTS[name] | {"time.end": 5}).folder}
    case |= TIGHT | {"time.end": 2}
    rows = [table(run(case | {"time.step": step}).folder) for step in (0.125, 0.0625, 0.03125)]
    coarse, fine = abs(np.diff(rows, axis=0)).max(axis=(1, 2))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)
    plain = run(case | {"time.step": 0.125, "solver.path": "plain"})
    np.testing.assert_allclose(table(plain.folder), rows[0], atol=1e-8)


@pytest.mark.parametrize("size", [1, 1e-5, 1e4])
def test_a_twin_of_c_may_take_over_half_its_work(size):
    start = f"{size}*(1/r - 0.01 - 0.1*z/r*(1/r^2 - 1e-4))".replace("r", "sqrt(z^2 + rho^2)")
    twin = {"activity": size, "mobility": 0.5 / size, "initial": start}
    time = {"time.end": 30, "time.step": 0.5}
    both = solve("run", time | {"physics.mobility": 0.5, "species.twin": twin})
    assert both.speed == pytest.approx(solve("run", time).speed, abs=1e-7)
    assert both.species["twin"]["surface_mean"] == pytest.approx(size * both.surface_modes[0])


@slow
def test_a_chain_of_eight_species_has_its_closed_form():
    """Each is made on the surface from the one before, with the yield 0.99/D."""
    names = ["c", *(f"s{k}" for k in range(8))]
    chain = {
        f"species.{b}": {"activity": a, "diffusivity": 2} for a, b in itertools.pairwise(names)
    }
    found = solve("steady", STILL | chain)
    assert means(found)[1:] == pytest.approx(0.99 * 0.495 ** np.arange(9), rel=2e-5)


@pytest.mark.parametrize("ratio", [0.2, 5])
@pytest.mark.parametrize("peclet", [0, 3, 300])
def test_a_surfactant_makes_a_weakly_towed_drop_rigid(ratio, peclet):
    towed = {"physics.force": 1e-5, "physics.peclet": peclet, "particle.viscosity_ratio": ratio}
    found = solve("steady", VARIANTS["insoluble"] | towed)
    assert found.speed / 1e-5 == pytest.approx(1 + 1 / (2 + 3 * ratio) / (1 + peclet), abs=3e-6)
    assert found.species["g"]["total"] == pytest.approx(4 * np.pi, rel=1e-9)


@pytest.mark.parametrize(
    ("lives", "rate"), [("surface", 2), ("interior", 2.0815760**2)]
)  # the second is the square of the first root of j₁′
def test_a_closed_species_has_a_neutral_total_and_decaying_modes(lives, rate):
    case = DROP | STILL | {"mesh.outer_radius": 1.5, "mesh.degree": 6, "mesh.radial_cells": 3}
    closed = {"species.g": {"lives": lives, "diffusivity": 0.1, "initial": "1 + z"}}
    found = solve("stability", case | closed, count=1)
    assert found.eigenvalues == [pytest.approx([-0.1 * rate / 10, 0], abs=1e-7)]
    assert (found.neutral, found.stable) == ([[0, 0]], True)
    assert found.species["g"]["surface_mean"] == pytest.approx(1, abs=1e-6)


EXCHANGE = DROP | {
    "species.g": {"lives": "surface", "reaction": "s^2 - g", "mobility": -0.3},
    "species.s": {"lives": "interior", "activity": "g - s^2", "initial": 2},
}


@pytest.mark.parametrize("settings", [{}, {"solver.path": "plain", "time.end": 3}])
def test_species_that_trade_keep_their_joint_total(settings):
    totals = []

    def weigh(state):
        totals.append(sum(entry["total"] for entry in state.species.values()))

    solve("run", EXCHANGE | {"time.end": 300} | settings, callbacks=[weigh])
    assert np.ptp(totals) < 1e-10
    assert totals[0] == pytest.approx(8 * np.pi / 3, rel=1e-6)


@pytest.mark.parametrize("peclet", [0, 1])
@slow
def test_their_steady_state_is_the_one_with_that_total(peclet):
    """4π s² + 4π s/3 = 8π/3."""
    found = solve("stability", EXCHANGE | {"physics.peclet": peclet}, count=1)
    assert means(found)[2:] == pytest.approx([4 / 9, 2 / 3], abs=1e-6)
    assert (found.neutral, found.stable) == ([[0, 0]], True)


@pytest.mark.parametrize(
    "shape", [{"particle.aspect_ratio": 2}, {"mesh.file": ROOT / "meshes/egg.msh"}]
)
@slow
def test_on_any_shape_a_film_spreads_evenly_and_drives_the_particle_meanwhile(shape):
    film = FILM | {"species.g.initial": "1 + nz", "species.g.mobility": 1, "physics.peclet": 1}
    totals = []
    case = STILL | shape | film | {"time.end": 40, "mesh.degree": 3}
    marched = solve("run", case, callbacks=[lambda state: totals.append(state.species["g"])])
    assert np.ptp([entry["total"] for entry in totals]) < 1e-10
    assert marched.result.surface("g", [0, 1, np.pi]) == pytest.approx(1, abs=1e-4)
    assert marched.position < -0.1


def test_a_film_on_a_sphere_moves_it_by_a_third_of_its_dipole():
    """U = −(2/3) M g₁, and g₁ decays at the rate 2 D/Pe."""
    film = FILM | {"species.g.initial": "1 + z", "species.g.mobility": 1}
    marched = solve("run", STILL | film | {"time.end": 5})
    assert marched.speed == pytest.approx(-2 / 3 * math.exp(-1), abs=5e-5)
    assert marched.position == pytest.approx(-10 / 3 * (1 - math.exp(-1)), abs=1e-4)


def test_formulas_and_terms_follow_the_time_and_its_jumps():
    def fed(f):
        return -f.rho * f.parameters["k"] * f.time * f.tests["g"] * f.ds

    film = FILM | {"species.g.reaction": "cos(t) + k*(t % 2 > 1.25)", "parameters.k": 3}
    marched = solve("run", STILL | film | {"time.end": 4}, terms=[fed])
    gained = math.sin(4) + 3 * 1.5 + 3 * 8
    assert marched.species["g"]["surface_mean"] == pytest.approx(1 + gained / 10, abs=5e-5)


@pytest.mark.parametrize("rate", [1e3, 1e6])
@pytest.mark.parametrize("step", ["auto", 1])
def test_a_stiff_reaction_needs_no_short_steps(rate, step):
    """c and b turn into each other so fast that each is half of what c alone would be."""
    split = {"physics.reaction": "k*(b - c)", "species.b": {"reaction": "k*(c - b)", "mobility": 1}}
    time = {"time.end": 50, "time.step": step}
    both = solve("run", split | time | {"parameters.k": rate, "species.b.activity": 0.5}
                 | {"physics.activity": 0.5, "initial.form": "paper"})  # fmt: skip
    alone = solve("run", time | {"initial.form": "paper"})
    assert both.speed == pytest.approx(alone.speed, abs=2e-5)
    assert both.surface_modes[0] == pytest.approx(alone.surface_modes[0] / 2, abs=2e-5)
    assert both.steps < 2 * alone.steps + 30


@slow
def test_terms_from_a_script_may_couple_any_species():
    def leak(f):
        flux = f.parameters["k"] * (f.species["s"] - f.c)
        made = 3 * f.rho * f.tests["s"] * f.dx_inside
        return f.rho * flux * (f.tests["s"] - f.q) * f.ds - made

    def slip(f):
        return f.parameters["k"] / 2 * ufl.dot(f.t, ufl.grad(f.species["c"]))

    case = DROP | {"physics.activity": 0, "parameters.k": 2}
    case |= {"species.s": {"lives": "interior", "diffusivity": 0.5}}
    for job, more in ("steady", {}), ("run", {"time.end": 4000, "output.every": 100}):
        found = solve(job, case | more, terms=[leak], slip=slip)
        assert means(found) == pytest.approx([0.045467, 0.827759, 1.327759], abs=3e-6)


@slow
def test_a_term_sees_the_velocity_and_the_speed():
    """Advection at Pe = 10 and a drift in U, written out, give what the built-in ones would."""

    def carried(f):
        return (10 - f.peclet) * f.rho * ufl.dot(f.velocity, ufl.grad(f.c)) * f.q * f.dx

    def eager(f):
        return -f.rho * (f.speed / 0.0862668 - 1) / 100 * f.q * f.ds

    found = solve("steady", {"physics.peclet": 8}, terms=[carried, eager])
    assert found.speed == pytest.approx(0.0862668, abs=2e-6)


def test_a_term_cannot_use_a_species_where_it_does_not_live():
    def astray(f):
        return f.rho * f.species["g"] * f.q * f.dx

    with pytest.raises(InputError, match="uses g in the fluid, but it lives on the surface"):
        solve("run", FILM, terms=[astray])
    with pytest.raises(InputError, match="asks for 'g'"):
        solve("run", {}, terms=[astray])


def test_a_branch_in_a_rate_finds_the_fold_of_an_explosion(follow):
    """c₀ = 0.99 k exp c₀."""
    case = STILL | {"physics.activity": "k*exp(c)", "parameters.k": 0.35}
    branch = follow(case, "parameters.k", 0.45)
    assert branch.summary.events[0]["kind"] == "fold"
    assert branch.summary.events[0]["value"] == pytest.approx(1 / 0.99 / math.e, abs=2e-6)


@slow
def test_a_branch_in_a_rate_finds_the_onset_that_the_built_in_sink_has(follow):
    own = follow({"physics.reaction": "-k*c", "parameters.k": 4}, "parameters.k", 0.1)
    (event,) = own.summary.events
    near = {"physics.sink": event["value"], "initial.dipole": 0}
    assert event["kind"] == "branch_point"
    assert solve("stability", near, count=1).eigenvalues == [pytest.approx([0, 0], abs=1e-7)]


def test_rest_on_a_spring_starts_to_oscillate(follow):
    (event,) = follow(SPRING | {"physics.peclet": 5}, "physics.peclet", 6).summary.events
    assert event["kind"] == "hopf"
    assert event["value"] == pytest.approx(5.74605, abs=2e-5)
    assert event["frequency"] == pytest.approx(0.0127153, abs=1e-6)
    resting = solve("stability", SPRING | {"physics.peclet": 8, "initial.dipole": 0}, count=1)
    assert resting.eigenvalues == [pytest.approx([0.0274388, 0], abs=1e-6)]


@slow
def test_the_orbit_on_a_spring():
    series = solve("run", VARIANTS["spring"] | {"time.end": 12_000}).result.timeseries
    time, position = series["time"], series["position"]
    assert position[[100, 200]] == pytest.approx([1.109, 0.6817], rel=1e-3)
    k = np.flatnonzero((position[:-1] < 0) & (position[1:] >= 0))[-2:]
    crossings = time[k] - position[k] / (position[k + 1] - position[k])
    assert np.diff(crossings) == pytest.approx(494.572, rel=1e-3)
    assert position[k[0] :].max() == pytest.approx(2.4817, rel=1e-3)
    np.testing.assert_allclose(series["force"], -0.01 * position, atol=1e-12)


@pytest.mark.parametrize("peclet", [0, 1])
def test_a_passive_particle_relaxes_to_the_bottom_of_its_trap(peclet):
    trap = STILL | {"physics.force": "0.5*(2 - position) - speed", "physics.peclet": peclet}
    marched = solve("run", trap | {"time.end": 4})
    assert marched.position == pytest.approx(2 * (1 - math.exp(-1)), abs=2e-4)
    found = solve("stability", trap | {"mesh.outer_radius": 3}, count=1)
    assert [found.position, found.speed] == pytest.approx([2, 0], abs=1e-8)
    assert found.eigenvalues == [pytest.approx([-0.25, 0], abs=1e-5)]


def test_a_force_in_the_speed_is_balanced_at_once():
    drag = {"physics.force": "1 - 4*speed^3"}
    speed = brentq(lambda speed: 1 - 4 * speed**3 - speed, 0, 1)
    for job, more in ("steady", {}), ("run", {"time.end": 1}):
        assert solve(job, STILL | drag | more).speed == pytest.approx(speed, abs=2e-6)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"physics.reaction": "10*c^2"}, "diverged|step|converge"),
        ({"physics.reaction": "10*c^2", "time.step": 0.05}, "diverged|converge"),
        ({"physics.activity": "1 + sqrt(3 - t)"}, "physics.activity"),
        ({"physics.mobility": "sqrt(1.5 - c)", "physics.activity": "1 + t"}, "physics.mobility"),
        (FILM | {"species.g.reaction": "-1 - sqrt(g)"}, "species.g.reaction"),
        ({"physics.force": "1 + sqrt(3 - position)"}, "physics.force"),
    ],
)
def test_a_formula_that_fails_ends_the_run_and_keeps_what_was_reached(
    run, tmp_path, settings, cause
):
    with pytest.raises(SolverError, match=cause) as failure:
        run(settings | {"time.end": 20, "output.every": 0.1}, out=tmp_path)
    summary = failure.value.summary
    assert summary.status == "failed"
    assert 0.2 < summary.time < 20
    assert np.isfinite(table(tmp_path)).all()
    assert np.isfinite(summary.result.surface("concentration", 1.0))
