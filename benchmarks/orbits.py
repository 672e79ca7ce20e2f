"""What an orbit costs in periods of marching, and an exponent in plain runs.

    python benchmarks/orbits.py [--quick]

All times are CPU time on one rank, once the forms are compiled. An orbit's is that of the whole
job, with its set-up, its approach and its multipliers. A march's leaves the set-up out.
"""

import sys
import time

from phoretic_fem import Case, Simulation

COARSE = {"degree": 4, "radial_cells": 10, "angular_cells": 8, "first_cell": 0.3}
MESH = {"mesh": COARSE} if "--quick" in sys.argv else {}
SPRING = {"physics.peclet": 6, "physics.force": "-0.01*position"}
ORBITS = {
    "the spring": SPRING,
    "the on-off force at Pe = 10": {"physics.force": 0.1, "physics.force_box": 500},
}
# A burst costs more than a calm, so one course of a chaotic run says little.
CHAOS = [{"physics.peclet": 80, "initial.dipole": 0.1 + 0.01 * k} for k in range(5)]
EXPONENTS = {
    "the steady swimmer at Pe = 10": [{"time.end": 4000}],
    "the spring's orbit": [SPRING | {"time.end": 4000}],
    "chaos at Pe = 80": [start | {"time.end": 1500} for start in CHAOS],
    "the same, with steps of 0.1": [start | {"time.end": 600, "time.step": 0.1} for start in CHAOS],
}


def timed(job, settings, **options):
    simulation = Simulation(Case.load(None, MESH | settings))
    began = time.process_time()
    summary = getattr(simulation, job)(out=False, quiet=True, **options)
    return summary, time.process_time() - began


def marching(settings, **options):
    summary, seconds = timed("run", settings, **options)
    return summary, seconds - timed("run", settings | {"time.end": 1e-6})[1]


for name, settings in ORBITS.items():
    timed("orbit", settings)  # to compile
    orbit, seconds = timed("orbit", settings)
    period = marching(settings | {"time.end": 5 * orbit.period})[1] / 5
    print(f"{name:<32} orbit {seconds:6.1f} s = {seconds / period:4.1f} periods", end="")
    print(f"   period {orbit.period:.7g}, multiplier {complex(*orbit.multipliers[0]):.3g}")

for name, cases in EXPONENTS.items():
    plain = seconds = 0
    for settings in cases:
        base, (run, more) = marching(settings)[1], marching(settings, lyapunov=1)
        plain, seconds = plain + base, seconds + more
        print(f"{name:<32} run   {more:6.1f} s = {more / base:4.2f} plain runs", end="")
        print(f"   exponent {run.lyapunov[0]:+.2e} ± {run.lyapunov_error[0]:.0e}", flush=True)
    print(f"{name:<32} in all {seconds:5.1f} s = {seconds / plain:4.2f} plain runs")
