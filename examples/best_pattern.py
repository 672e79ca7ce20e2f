"""The pattern of activity that swims fastest for its total emission.

    ./launch python examples/best_pattern.py runs/best

The activity is the square of a cubic in z, so it is nowhere negative, and it is scaled to the mean
1. SciPy's optimiser changes the cubic, with the slopes of each steady state as its gradient.

At Pe = 0 the speed is the mean of −z, weighted by the activity. Its greatest value among such
patterns is the largest root of the Legendre polynomial P₄.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np
from scipy.optimize import minimize

from phoretic_fem import Case, Simulation
from phoretic_fem.plots.style import canvas, pen, render

# The Legendre polynomials are orthogonal, so the cubic's mean square is a plain sum.
CUBIC = "(1 + a1*z + a2*(3*z^2 - 1)/2 + a3*(5*z^3 - 3*z)/2)"
MEAN_SQUARE = "(1 + a1^2/3 + a2^2/5 + a3^2/7)"
KEYS = ["parameters.a1", "parameters.a2", "parameters.a3"]
PECLETS = [0, 2, 10]

out = Path(sys.argv[1])
settings = {"physics.activity": f"{CUBIC}^2/{MEAN_SQUARE}", "mesh.degree": 6}


def fastest(peclet, guess):
    """Return SciPy's result for the coefficients that give the greatest speed."""
    last = None

    def slowness(coefficients):
        nonlocal last
        values = dict(zip(KEYS, coefficients, strict=True))
        case = Case.load(None, settings | values | {"physics.peclet": peclet})
        state = Simulation(case, start=last).steady(out=False, slopes=KEYS, quiet=True)
        last = state.result
        return -state.speed, -np.array([state.slopes[key] for key in KEYS])

    return minimize(slowness, guess, jac=True, method="BFGS", options={"gtol": 1e-6})


found = {}
guess = [-1, 0, 0]
for peclet in PECLETS:
    found[peclet] = fastest(peclet, guess)
    guess = found[peclet].x

if MPI.COMM_WORLD.rank == 0:
    theta = np.linspace(0, np.pi, 181)
    with canvas() as figure:
        axes = figure.subplots()
        for number, (peclet, best) in enumerate(found.items()):
            print(f"Pe = {peclet}: U = {-best.fun:.6f}, after {best.nfev} solves")
            cubic = np.polynomial.Legendre([1, *best.x])
            activity = cubic(np.cos(theta)) ** 2 / (1 + np.sum(best.x**2 / [3, 5, 7]))
            label = f"Pe = {peclet}, $U$ = {-best.fun:.4f}"
            axes.plot(np.degrees(theta), activity, label=label, **pen(number))
        axes.set(xlabel="angle from the front, in degrees", ylabel="activity $A$")
        axes.legend()
        out.mkdir(parents=True, exist_ok=True)
        (out / "best_pattern.png").write_bytes(render(figure, dpi=110))
    print(f"The closed form at Pe = 0 is {np.polynomial.Legendre.basis(4).roots().real.max():.6f}")
