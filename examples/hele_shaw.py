"""How a floor and a cell change a sphere's swimming, and where it stops swimming straight.

    ./launch mpirun -n 2 python examples/hele_shaw.py runs/hele-shaw

The gap is held. The first figure has the steady speed against Pe, from each onset on. The second
is of a cell 2.4 radii high: the growth of a sideways disturbance, and the motion that it leads to.
The script goes on where it has stopped.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from matplotlib.patches import Circle

from phoretic_fem import Case, Result, Simulation, analysis, analyze
from phoretic_fem.plots.curves import draw_msd
from phoretic_fem.plots.style import canvas, pen, render

SHARED = {"walls.held": True, "mesh.outer_radius": 40, "mesh.degree": 6, "mesh.first_cell": 0.25}
WALLS = {
    "a floor, at the gap 1": {"walls.gap": 1},
    "a cell 4 radii high": {"walls.height": 4},
    "a cell 2.4 radii high": {"walls.height": 2.4},
}
NARROW = WALLS["a cell 2.4 radii high"]
SIDEWAYS = {"initial.dipole": [0.3, 0, 0], "time.end": 10_000}
COARSE = {"mesh.azimuthal_modes": 20, "mesh.radial_cells": 12, "mesh.angular_cells": 8}
FINE = {"mesh.azimuthal_modes": 32, "mesh.radial_cells": 14, "mesh.angular_cells": 12}
PECLETS = [1, 2, 3, 4, 5, 7, 10]
NEAR_THE_END = [29.5, 31, 32.5, 34]
# At these Pe the plume leans toward one plate, so the start has to be free to lean too.
LEANING = {"initial.dipole": [0.3, 0, 0.1]}
DISTURBED = {"initial.noise": 1e-5, "time.step": 0.5, "time.end": 80, "output.every": 0.5}
WANDERING = {"physics.peclet": 35, "initial.noise": 0.02, "time.end": 1500}
TRANSIENT = 100

out = Path(sys.argv[1])
is_root = MPI.COMM_WORLD.rank == 0


def say(text):
    if is_root:
        print(text, flush=True)


def simulation(settings, start=None):
    return Simulation(Case.load(None, SHARED | settings), start=start)


def steady(name, settings, start=None):
    """Return the result of a steady job, which is not done again if its folder has it."""
    if not (out / name / "final.h5").exists():
        simulation(settings | {"output.picture": False}, start).steady(out / name, resume=True)
    return Result(out / name)


def speeds_along(number, walls):
    """Return the onset and some higher Pe, with the steady speed at each."""
    resting = simulation(walls | COARSE | {"mesh.azimuthal_modes": 0, "physics.peclet": 0.02})
    branch = resting.continuation(
        "physics.peclet", 4, out / f"onset{number}", azimuthal=1, resume=True
    )
    onset = next(event["value"] for event in branch.events if event["m"] == 1)
    speeds = {onset: 0.0}
    for peclet in PECLETS:
        if peclet > onset:
            settings = walls | COARSE | SIDEWAYS | {"physics.peclet": peclet}
            speeds[peclet] = steady(f"steady{number}-{peclet}", settings).summary.absolute_speed
    return speeds


def speeds_in_the_open():
    """Return the same without walls, where the swimmer is axisymmetric."""
    case = Case.load(None, {"physics.peclet": 3, "mesh.outer_radius": 40, "mesh.degree": 6})
    branch = Simulation(case).continuation("physics.peclet", 10, False, switch=True, quiet=True)
    rows = branch.result.branch
    rows = rows[rows["peclet"] >= branch.events[0]["value"]]
    return dict(zip(rows["peclet"], rows["speed"], strict=True))


def growth_of(disturbed):
    """Return the rate and the angular frequency of a run's wobble, from its later half."""
    rows = disturbed.timeseries[len(disturbed.timeseries) // 2 :]
    turning = np.diff(np.unwrap(np.arctan2(rows["uy"], rows["ux"])))
    # Each value of a damped oscillation is a fixed combination of the two before it.
    before = np.column_stack([turning[1:-1], turning[:-2]])
    factors, *_ = np.linalg.lstsq(before, turning[2:])
    multiplier = max(np.roots([1, *-factors]), key=abs)
    eigenvalue = np.log(complex(multiplier)) / DISTURBED["output.every"]
    return eigenvalue.real, abs(eigenvalue.imag)


def draw_speeds(axes, curves):
    for number, (label, speeds) in enumerate(curves.items()):
        axes.plot(
            list(speeds), list(speeds.values()), label=label, **pen(number, marked=number > 0)
        )
    axes.set(xlabel="Pe", ylabel="speed $|U|$", xlim=(0, None), ylim=(0, None))
    axes.legend()


def draw_end(figure, rates, wandering):
    growth, heading, msd = figure.subplots(1, 3)
    growth.axhline(0, color="0.6", linewidth=0.7)
    growth.plot(NEAR_THE_END, rates, "o-")
    growth.set(xlabel="Pe", ylabel="growth rate of a wobble")
    rows = wandering.timeseries
    heading.plot(rows["time"], np.degrees(np.arctan2(rows["uy"], rows["ux"])), linewidth=0.8)
    heading.set(xlabel="time $t$", ylabel="heading, in degrees")
    heading.set_title(f"Pe = {WANDERING['physics.peclet']}")
    draw_msd(msd, analysis.Series.of_rows(rows).after(TRANSIENT))


def draw_trail(axes, wandering):
    """Draw the end of a run from above, as far as its trail is resolved."""
    rows = wandering.timeseries
    path = rows["x"] - rows["x"][-1] + 1j * (rows["y"] - rows["y"][-1])
    reach = wandering.summary.trail_length
    behind = path[np.abs(path) < reach][0]
    ahead = -behind / abs(behind)
    along, across = np.meshgrid(np.linspace(-reach, 5, 520), np.linspace(-5, 5, 200))
    points = ahead * (along + 1j * across)
    solute = wandering.sample("concentration", points.real, points.imag, 0, frame="laboratory")
    axes.imshow(solute, origin="lower", extent=(-reach, 5, -5, 5))
    axes.plot((path / ahead).real, (path / ahead).imag, color="w", linewidth=1)
    axes.add_patch(Circle((0, 0), 1, facecolor="0.9", edgecolor="0.15", zorder=3))
    axes.set(xlim=(-reach, 5), ylim=(-5, 5), xlabel="distance, in radii")


state = None
rates = []
for peclet in NEAR_THE_END:
    settings = NARROW | FINE | LEANING | {"physics.peclet": peclet}
    state = steady(f"straight-{peclet}", settings, state)
    disturbed = simulation(settings | DISTURBED, state).run(out / f"wobble-{peclet}", resume=True)
    rate, frequency = growth_of(disturbed.result)
    rates.append(rate)
    straight = state.summary
    say(f"Pe = {peclet}: |U| = {straight.absolute_speed:.5f}, force {straight.holding_force:.4f}")
    say(f"    a wobble has λ = {rate:.4f} ± {frequency:.3f} i")
say(f"straight swimming ends at Pe = {np.interp(0, rates, NEAR_THE_END):.1f}")

wandering = simulation(NARROW | FINE | WANDERING, state).run(out / "wandering", resume=True)
found = analyze(wandering.result, discard=TRANSIENT)
say(f"{found.motion}: mean |U| {found.mean_absolute_speed:.4f}, trail {wandering.trail_length:.0f}")
say(f"MSD exponent {found.msd_exponent_long:.2f}, VAC zero at {found.vac_zero_crossing}")

curves = {"the open fluid": speeds_in_the_open()}
curves |= {name: speeds_along(number, WALLS[name]) for number, name in enumerate(WALLS)}
for name, speeds in curves.items():
    say(f"{name}: onset at Pe = {min(speeds):.4f}, and |U| = {speeds[10]:.5f} at Pe = 10")

if is_root:
    with canvas() as figure:
        draw_speeds(figure.subplots(), curves)
        (out / "cell_speeds.png").write_bytes(render(figure, dpi=110))
    with canvas(12, 3.8) as figure:
        draw_end(figure, rates, wandering.result)
        (out / "hele_shaw.png").write_bytes(render(figure, dpi=110))
    with canvas(8, 3.4) as figure:
        draw_trail(figure.subplots(), wandering.result)
        (out / "trail.png").write_bytes(render(figure, dpi=110))
