"""Runs in three dimensions, against closed forms and an independent spherical-harmonic solver."""

from mpi4py import MPI

import numpy as np
import pytest
import scipy.spatial
import ufl

from phoretic_fem import Case, InputError, Simulation
from phoretic_fem.models.script import Script
from phoretic_fem.systems.spatial import SpatialSystem
from support import DROP, QUICK, VARIANTS

TILT = np.array([2, -6, 3]) / 7
SMALL = QUICK | {"mesh.radial_cells": 7, "mesh.angular_cells": 6}


def march(settings, modes, mesh=QUICK, terms=(), slip=None):
    case = Case.load(None, mesh | settings | {"mesh.azimuthal_modes": modes})
    return Simulation(case, terms=terms, slip=slip).run(out=False, quiet=True)


def velocities(summary):
    rows = summary.result.timeseries
    return np.column_stack([rows["ux"], rows["uy"], rows["speed"]])


def test_a_tilted_start_gives_the_axisymmetric_speed_along_the_tilt():
    case = {"physics.peclet": 8, "time.end": 40}
    on_axis, tilted = march(case, 0), march(case | {"initial.dipole": 0.1 * TILT}, 6)
    expected = np.outer(on_axis.result.timeseries["speed"], TILT)
    np.testing.assert_allclose(velocities(tilted), expected, atol=1e-5)
    np.testing.assert_allclose(tilted.displacement, on_axis.position * TILT, atol=2e-4)
    assert (tilted.axis, tilted.spin, tilted.warnings) == ([0, 0, 1], [0, 0, 0], [])
    assert (tilted.speed, tilted.position) == (tilted.velocity[2], tilted.displacement[2])
    # Two radii behind it lies the axisymmetric wake, and the flow there.
    x, y, z = -2 * TILT
    place = {"z": z, "rho": np.hypot(x, y), "phi": np.arctan2(y, x)}
    for name, factor in ("concentration", 1), ("velocity_z", TILT[2]):
        wake = factor * on_axis.result.evaluate(name, -2, 0)
        assert tilted.result.evaluate(name, **place) == pytest.approx(wake, abs=3e-4)


@pytest.mark.parametrize(
    "name", [pytest.param(x, marks=[pytest.mark.slow] * (x != "soluble")) for x in VARIANTS]
)
def test_so_does_each_kind_of_species_and_of_force(name):
    case = VARIANTS[name] | {"time.end": 6, "time.step": 0.5}
    tilted = case | {"initial.dipole": 0.1 * TILT}
    if name == "spring":
        tilted["physics.force"] = [f"-0.01*{x}" for x in "xyz"]
    elif name == "insoluble":
        tilted["physics.force"] = 0.1 * TILT
    on_axis, found = march(case, 0), march(tilted, 5)
    np.testing.assert_allclose(found.velocity, on_axis.speed * TILT, atol=1e-5)
    for species, amounts in (on_axis.species or {}).items():
        assert found.species[species] == pytest.approx(amounts, abs=1e-5)
    if name == "insoluble":
        assert np.ptp(found.result.timeseries["g.total"]) < 1e-9


def test_a_force_turns_a_swimmer():
    case = {"physics.peclet": 8, "initial.dipole": [0.1, 0, 0], "physics.force": 0.01}
    found = march(case | {"time.end": 200}, 6)
    expected = [[0.07155, 0, 0.04825], [0.05574, 0, 0.07813]]
    np.testing.assert_allclose(velocities(found)[[50, 200]], expected, atol=3e-5)
    np.testing.assert_allclose(found.displacement, [12.61, 0, 11.63], atol=0.02)


PATTERNED = {"initial.dipole": 0, "physics.activity": "(1 + z)/2", "physics.mobility": "1 + x/2"}


def test_a_patterned_sphere_circles():
    found = march(PATTERNED | {"physics.peclet": 4, "time.end": 50}, 5)
    expected = [[-0.18160, 0, -0.07685], [0.03343, 0, 0.18860]]
    np.testing.assert_allclose(velocities(found)[[20, 50]], expected, atol=1e-4)
    np.testing.assert_allclose(found.displacement, [-5.536, 0, 0.010], atol=2e-3)
    np.testing.assert_allclose(found.axis, [-0.383, 0, -0.924], atol=2e-3)


def test_with_no_advection_a_pattern_moves_and_spins_as_the_surface_means_say():
    """c = a·n/2 and M = 1 + b·n give U = −a/3 and the spin −b × a/4, and so a circle."""
    a, b = np.array([0.3, -0.2, 0.5]), np.array([0.4, 0.3, -0.2])
    case = {"physics.peclet": 0, "time.end": 10, "physics.activity": "0.3*x - 0.2*y + 0.5*z"}
    found = march(case | {"physics.mobility": "1 + 0.4*x + 0.3*y - 0.2*z"}, 2)
    spin = -np.cross(b, a) / 4
    rotation = scipy.spatial.transform.Rotation.from_rotvec(10 * spin)
    np.testing.assert_allclose(found.spin, spin, atol=2e-6)
    np.testing.assert_allclose(found.velocity, rotation.apply(-a / 3), atol=2e-5)
    np.testing.assert_allclose(found.axis, rotation.apply([0, 0, 1]), atol=1e-4)
    across = np.cross(spin, rotation.apply(-a / 3) + a / 3) / -(spin @ spin)
    np.testing.assert_allclose(found.displacement, across, atol=3e-4)


def test_a_passive_spheroid_settles_obliquely_by_its_two_resistances():
    case = {"physics.activity": 0, "physics.mobility": 0, "particle.aspect_ratio": 2}
    case |= {"physics.force": [0.3, "0.1*t", -0.4], "time.end": 2, "initial.dipole": 0}
    found = march(case, 1)
    e = np.sqrt(0.75)
    along = 2 ** (2 / 3) * 8 / 3 * e**3 / ((1 + e**2) * np.log((1 + e) / (1 - e)) - 2 * e)
    resistances = np.array([1.0944329, 1.0944329, along])
    np.testing.assert_allclose(found.velocity * resistances, [0.3, 0.2, -0.4], atol=1e-5)
    np.testing.assert_allclose(found.displacement * resistances, [0.6, 0.2, -0.8], atol=2e-5)
    np.testing.assert_allclose(found.axis, [0, 0, 1], atol=1e-8)


def test_a_force_may_feel_the_speed_and_go_on_and_off():
    case = {"physics.activity": 0, "physics.mobility": 0, "physics.peclet": 0, "time.end": 2}
    found = march(
        case | {"physics.force": ["speed", 0, "0.3 - 2*speed"], "physics.force_box": 1}, 1
    )
    np.testing.assert_allclose(found.displacement, [0.1, 0, 0.1], atol=1e-6)


def test_a_faint_disturbance_of_rest_grows_at_its_eigenvalue():
    case = {"physics.peclet": 6, "initial.dipole": [0, 1e-6, 0], "time.end": 400}
    speeds = velocities(march(case | {"output.every": 100}, 1))[:, 1]
    assert np.log(speeds[4] / speeds[3]) / 100 == pytest.approx(0.0164026, abs=5e-5)


def test_round_off_sets_an_unstable_particle_off_sideways_and_keeps_its_mirror_plane():
    case = {"physics.peclet": 10, "initial.dipole": 0, "time.step": 1, "time.end": 2000}
    found = march(case | {"walls.height": 4, "walls.held": True}, 3)
    assert abs(found.velocity[0]) > 0.01
    assert found.velocity[1] == 0


@pytest.mark.slow
def test_three_lobes_on_the_swimmer_grow_at_theirs(tmp_path):
    mesh = QUICK | {"mesh.degree": 6, "mesh.radial_cells": 8, "mesh.angular_cells": 6}
    Simulation(Case.load(None, mesh | {"physics.peclet": 25})).steady(tmp_path, quiet=True)
    case = {"physics.peclet": 25, "initial.from": tmp_path, "initial.noise": 1e-7, "time.step": 0.5}
    lobes = []
    simulation = Simulation(Case.load(None, mesh | case | {"mesh.azimuthal_modes": 3}))
    with simulation.stepper() as particle:
        for duration in 700, *[20] * 3:
            particle.advance(duration)
            lobes.append(particle._march.stride.after.state[3::8])
    earlier, later = np.transpose(lobes[1:3]), lobes[3]
    roots = np.roots([1, *-np.linalg.lstsq(earlier, later)[0][::-1]])
    assert np.log(roots[roots.imag.argmax()]) / 20 == pytest.approx(0.005377 + 0.056972j, abs=5e-5)


def test_the_step_is_of_second_order_in_the_velocity_the_place_and_the_axis():
    case = PATTERNED | {"physics.peclet": 2, "time.end": 4, "physics.force": ["0.2*sin(t)", 0.1, 0]}
    runs = [march(case | {"time.step": step}, 2, SMALL) for step in (0.25, 0.125, 0.0625)]
    for name in "velocity", "displacement", "axis":
        coarse, fine = np.linalg.norm(np.diff([getattr(x, name) for x in runs], axis=0), axis=1)
        assert 3.3 < coarse / fine < 4.8


@pytest.mark.parametrize(
    ("modes", "variant"),
    [
        (1, {}),
        (3, VARIANTS["leaking"]),
        (6, {}),
        (10, {}),
        (11, {}),
        (8, {"physics.gradient": [0.1, -0.2, 0.3]}),
    ],
)
def test_the_kernel_agrees_with_the_forms_however_the_modes_fill_its_vectors(modes, variant):
    found = []
    for path in "tuned", "plain":
        settings = SMALL | variant | {"mesh.azimuthal_modes": modes, "solver.path": path}
        case = Case.load(None, settings)
        with SpatialSystem(case, MPI.COMM_SELF, Script()) as system:
            system.prepare(marching=True)
            state, old = system.start() + 0.1 * system.noise(), system.start()
            tables = (system.model.table(x) for x in (state, old))
            found.append(
                system.transport.shares(next(tables), system.flow.motion(state), next(tables), 3)
            )
    np.testing.assert_allclose(*found, rtol=0, atol=1e-12 * np.abs(found[0]).max())


def test_a_scripts_terms_and_slip_act_in_three_dimensions():
    """They double the diffusion and the advection, and halve the slip."""

    def more(f):
        carried = f.peclet * ufl.dot(f.flow, f.gradient(f.c)) * f.q
        return f.rho * (ufl.dot(f.gradient(f.c), f.gradient(f.q)) + carried) * f.dx

    case = {"initial.dipole": 0.1 * TILT, "time.step": 0.5, "time.end": 4, "initial.form": "paper"}
    found = march(case, 3, SMALL, [more], lambda f: f.gradient(f.c) / 2)
    same = march(case | {"physics.activity": 0.5, "physics.peclet": 5}, 3, SMALL)
    np.testing.assert_allclose(found.velocity, np.divide(same.velocity, 2), atol=1e-7)
    with pytest.raises(InputError, match=r"no run in 3D, since the term <lambda> is written for"):
        march(case, 1, SMALL, [lambda f: f.c.dx(0) * f.q * f.dx])


def test_a_held_sphere_has_the_same_sherwood_number_whichever_way_it_is_towed():
    case = {
        "physics.surface_concentration": 1,
        "physics.peclet": 2,
        "time.end": 3,
        "time.step": 0.25,
    }
    on_axis = march(case | {"physics.force": 0.5}, 0)
    assert march(case | {"physics.force": 0.5 * TILT}, 5).sherwood == pytest.approx(
        on_axis.sherwood, abs=2e-5
    )


def test_too_few_modes_are_warned_of():
    case = {"physics.peclet": 20, "initial.dipole": [0.2, 0, 0], "time.end": 30}
    assert any("raise mesh.azimuthal_modes" in text for text in march(case, 2).warnings)
    wavy = {"mesh.azimuthal_modes": 4, "physics.activity": "1 + rho*cos(9*phi)"}
    assert "physics.activity varies too fast around the axis" in Case.load(None, wavy).doubts()[0]


def test_a_uniform_drop_never_turns_and_a_patterned_one_does():
    case = DROP | {"physics.peclet": 0, "time.end": 1, "physics.activity": "1 + x"}
    uniform = march(case, 2)
    np.testing.assert_allclose(uniform.velocity, [-1 / 3, 0, 0], atol=1e-5)
    assert uniform.spin == [0, 0, 0]
    patterned = march(case | {"physics.mobility": "1 + y/2", "particle.slip_ratio": 1e6}, 2)
    assert patterned.spin[2] > 0.1
