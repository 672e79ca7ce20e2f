"""How near a swimmer comes to a floor, and what a heavy particle does above one.

    ./launch python examples/walls.py runs/walls

The first figure has the least gap of a rebound against Pe. The second says whether a heavy
particle hovers, bounces or sets off along the floor, for each Pe and each gap that it may rest at.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

from phoretic_fem import Case, Simulation
from phoretic_fem.plots.style import COLOURS, canvas, render

MESH = {"mesh.degree": 5}
REBOUND = {"walls.gap": 4, "initial.dipole": -0.3, "time.end": 110}
REBOUND_PECLETS = [6, 8, 10, 13, 16, 20]
REBOUNDS = {
    "a sphere and a floor": {},
    "two spheres": {"walls.kind": "mirror"},
    "a drop and a floor": {"particle.kind": "drop"},
}
HOVERING_PECLETS = [2, 3, 4, 5, 6, 7, 8]
HOVERING_GAPS = [0.5, 1, 1.5, 2, 3, 4]
MARKERS = {"hovers": "o", "sets off sideways": ">", "bounces": "D", "rises or sinks": "x"}

out = Path(sys.argv[1])


def simulation(settings):
    """Return the simulation of a case with these settings, on this script's mesh."""
    return Simulation(Case.load(None, MESH | settings))


def least_gap(peclet, settings):
    """Return the gap at which a particle that swims toward the floor turns back."""
    rebound = simulation(REBOUND | settings | {"physics.peclet": peclet})
    return rebound.run(out=False, quiet=True).least_gap


def fate_of(state):
    """Return what a steady state does if it is disturbed. A growth on the axis counts first."""
    growth_rate, frequency = state.eigenvalues[0]
    if growth_rate > 0:
        return "bounces" if frequency else "rises or sinks"
    sideways_rate, _ = state.azimuthal[0]["eigenvalues"][0]
    return "sets off sideways" if sideways_rate > 0 else "hovers"


def hovering(peclet, gap):
    """Return the weight under which a particle rests at a gap, and what it does if disturbed."""
    case = {"physics.peclet": peclet, "walls.gap": gap}
    held = simulation(case | {"walls.held": True}).steady(out=False, quiet=True)
    free = simulation(case | {"physics.force": held.holding_force})
    state = free.stability(out=False, count=2, azimuthal=1, quiet=True)
    fate = fate_of(state)
    if MPI.COMM_WORLD.rank == 0:
        print(f"Pe = {peclet}, gap {gap}: weight {-held.holding_force:.5f}, {fate}", flush=True)
    return -held.holding_force, fate


def draw_least_gaps(axes, least_gaps):
    """Draw one curve of the least gap against Pe for each kind of rebound."""
    for (label, gaps), colour in zip(least_gaps.items(), COLOURS, strict=False):
        axes.plot(REBOUND_PECLETS, gaps, "o-", color=colour, label=label)
    axes.set(xlabel="Pe", ylabel="least gap", ylim=(0, None))
    axes.legend()


def draw_fates(axes, states):
    """Mark each state by its fate, over lines of equal weight."""
    peclets, gaps = np.meshgrid(HOVERING_PECLETS, HOVERING_GAPS, indexing="ij")
    weights = np.array([[weight for weight, _ in row] for row in states])
    fates = np.array([[fate for _, fate in row] for row in states])
    lines = axes.contour(peclets, gaps, weights, [0.05, 0.1, 0.2, 0.4], colors="0.6")
    axes.clabel(lines, fmt=lambda weight: rf"$\epsilon$ = −{weight:g}")
    for (fate, marker), colour in zip(MARKERS.items(), COLOURS, strict=False):
        chosen = fates == fate
        if chosen.any():
            axes.plot(peclets[chosen], gaps[chosen], marker, color=colour, label=fate)
    axes.use_sticky_edges = False
    axes.set(xlabel="Pe", ylabel="gap")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1.02), ncols=len(MARKERS))


def save(name, draw, data):
    """Write one figure into the output folder."""
    with canvas() as figure:
        draw(figure.subplots(), data)
        (out / name).write_bytes(render(figure, dpi=110))


least_gaps = {
    label: [least_gap(peclet, settings) for peclet in REBOUND_PECLETS]
    for label, settings in REBOUNDS.items()
}
states = [[hovering(peclet, gap) for gap in HOVERING_GAPS] for peclet in HOVERING_PECLETS]

if MPI.COMM_WORLD.rank == 0:
    for label, gaps in least_gaps.items():
        print(f"least gaps of {label}:", *[f"{gap:.4f}" for gap in gaps])
    out.mkdir(parents=True, exist_ok=True)
    save("rebounds.png", draw_least_gaps, least_gaps)
    save("hovering.png", draw_fates, states)
