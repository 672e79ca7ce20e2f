"""Find a drop's tension slope and its solute's diffusivity from speeds at several radii.

    ./launch mpirun -n 2 python examples/fit_radius.py runs/fit

The table is synthetic: the script makes it from known constants, and adds noise of 2%. It stands
in for your own measurement.
"""

import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

from phoretic_fem import Case, Simulation

TRUE = {"units.tension_slope": 8e-6, "units.diffusivity": 1e-10}
GUESS = {"units.tension_slope": 1.2e-5, "units.diffusivity": 0.9e-10}
RADII = [18e-6, 20e-6, 22e-6, 25e-6, 28e-6, 32e-6, 36e-6, 40e-6]
NOISE = 0.02

out = Path(sys.argv[1])
is_root = MPI.COMM_WORLD.rank == 0
case = Case.load(Path(__file__).with_name("droplet.toml"), TRUE)

exact = Simulation(case).sweep({"units.radius": RADII}, out=False, steady=True, quiet=True)
speeds = np.array([row["speed_si"] for row in exact.cases])
errors = NOISE * speeds
measured = np.random.default_rng(0).normal(speeds, errors)
if is_root:
    out.mkdir(parents=True, exist_ok=True)
    table = np.column_stack([RADII, measured, errors])
    heading = "Synthetic speeds, and no measurement.\nunits.radius,speed_si,error"
    np.savetxt(out / "speeds.csv", table, "%.4e", ",", header=heading)

fit = Simulation(case.replace(GUESS)).fit(out / "speeds.csv", GUESS, out / "fit", resume=True)

if is_root:
    fit.result.plot().savefig(out / "fit_radius.png", dpi=110)
    for key, found in fit.fitted.items():
        print(f"{key}: {found['value']:.3e} ± {found['error']:.1e}, and truly {TRUE[key]:.3e}")
