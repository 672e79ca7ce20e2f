"""The imperfect bifurcation of a particle under a weak force, beside the asymptotic theory.

    ./launch python examples/forced.py runs/forced

The theory is that of Saha, Yariv and Schnitzer (2021). With χ = (Pe − 4)/√ε and u = U/√ε, it has
u (16 |u| − χ) = 2 near the onset, and U = ε (8 − Pe)/(2 (4 − Pe)) away from it.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

from phoretic_fem import Case, Simulation
from phoretic_fem.plots.branch import draw_branch
from phoretic_fem.plots.style import COLOURS, canvas, render

FORCE = 0.001
# Near the onset the solute's cloud is wide, and so must the domain be.
MESH = {"outer_radius": 1000, "tolerance": 1e-5}

out = Path(sys.argv[1])


def theory_near_onset(u):
    """Return the Pe and the U at which the theory has the scaled speed u."""
    chi = 16 * abs(u) - 2 / u
    return 4 + np.sqrt(FORCE) * chi, np.sqrt(FORCE) * u


def draw_theory(axes):
    """Draw the theory's two branches near the onset, and its one branch below it."""
    u = np.geomspace(0.02, 3, 200)
    axes.plot(*theory_near_onset(u), ":", color=COLOURS[1], label="theory near the onset")
    axes.plot(*theory_near_onset(-u), ":", color=COLOURS[1])
    peclet = np.linspace(3, 3.95, 100)
    speed = FORCE * (8 - peclet) / (2 * (4 - peclet))
    axes.plot(peclet, speed, "-.", color=COLOURS[2], label="theory away from it")


# One branch swims along the force, and the other against it.
case = Case.load(None, {"physics.force": FORCE, "mesh": MESH})
along = Simulation(case.replace({"physics.peclet": 3}))
along.continuation("physics.peclet", 5, out / "along", resume=True)
against = Simulation(case.replace({"physics.peclet": 5, "initial.dipole": -0.6}))
branch = against.continuation("physics.peclet", 3, out / "against", resume=True)
(fold,) = [event for event in branch.events if event["kind"] == "fold"]

if MPI.COMM_WORLD.rank == 0:
    with canvas() as figure:
        axes = figure.subplots()
        draw_theory(axes)
        draw_branch(axes, out / "along")
        draw_branch(axes, out / "against")
        axes.set(xlim=(3, 5), ylim=(-0.065, 0.065), title=rf"$\epsilon$ = {FORCE}")
        (out / "forced.png").write_bytes(render(figure, dpi=110))
    predicted_fold = 4 + 8 * np.sqrt(2 * FORCE)
    print(f"fold at Pe = {fold['value']:.4f}; the theory has {predicted_fold:.4f}")
