"""March a free particle in NGSolve, with our mesh, scheme and tolerance, and print the cost.

    python benchmarks/peers/ngsolve_step.py --end 500

The output is one JSON object. Its `speeds` are U at t = 0, 1, 2 and so on.
"""

import argparse
import json
import math
import time

import ngsolve as ng
import numpy as np
from ngsolve_flow import DEGREE, OUTER, OUTER_RADIUS, Flow, array, half_annulus, r, z
from ngsolve_transport import REST, Transport
from threadpoolctl import threadpool_limits

DIPOLE = 0.1
START_SUBSTEPS = 8
PREDICTOR_STATES = 4
MAX_ITERATIONS = 60
# A factorisation is renewed once it has wasted as many iterations as a new one costs.
FACTORISATION_COST, FAIR_ITERATIONS = 40, 2
ANDERSON_DEPTH = 12
# Fainter disturbances than this are followed to an absolute accuracy.
FAINTEST = 1e-5


class Anderson:
    """Mixes the latest images so as to cancel their residuals."""

    def __init__(self, size):
        self._residuals, self._images = np.empty((2, ANDERSON_DEPTH, size))
        self._gram = np.empty((ANDERSON_DEPTH, ANDERSON_DEPTH))
        self.restart(keep=False)

    def restart(self, keep):
        """Begin a step, with or without the directions of the step before."""
        self._last = None
        if not keep:
            self._count = 0

    def mix(self, image, residual):
        if self._last:
            slot = self._count % ANDERSON_DEPTH
            self._count += 1
            change = residual - self._last[1]
            length = np.linalg.norm(change)
            self._residuals[slot] = change / length
            self._images[slot] = (image - self._last[0]) / length
            products = self._residuals[: self._count] @ self._residuals[slot]
            self._gram[slot, : self._count] = self._gram[: self._count, slot] = products
        self._last = image, residual
        if not (n := min(self._count, ANDERSON_DEPTH)):
            return image
        gram = self._gram[:n, :n] + 1e-10 * np.eye(n)
        return image - np.linalg.solve(gram, self._residuals[:n] @ residual) @ self._images[:n]


class March:
    """The implicit midpoint rule, from a first step of backward-Euler substeps."""

    def __init__(self, peclet, step):
        space = ng.H1(half_annulus(), order=DEGREE, dirichlet=OUTER)
        self._flow = Flow(space)
        self._transport = Transport(space, self._flow, peclet)
        self._anderson = Anderson(space.ndof)
        self._step = step
        # What a long step leaves unconverged weighs more. At Δt = 0.1 this is 1e-6.
        self._tolerance = float(f"{1e-9 / min(max(step, 0.1), 2) ** 3:.0e}")

        start = ng.GridFunction(space)
        start.Set(REST - DIPOLE * z / r * (1 / r**2 - 1 / OUTER_RADIUS**2), dual=True)
        self._state = array(start.vec).copy()
        self._past = np.zeros((PREDICTOR_STATES, space.ndof))
        self._times = []
        self._span, self._waste, self._hard = None, 0, False
        self.steps = self.iterations = self.factorisations = 0

    @property
    def speed(self):
        return self._flow.speed(self._state)

    def advance(self):
        if self.steps:
            middle = self._solve((self.steps + 0.5) * self._step, self._step / 2)
            self._state = 2 * middle - self._state
        else:
            span = self._step / START_SUBSTEPS
            for substep in range(1, START_SUBSTEPS + 1):
                self._state = self._solve(substep * span, span)
            # So close together, the substeps would extrapolate badly.
            self._times.clear()
        self.steps += 1

    def _solve(self, when, span):
        """The state at `when`, a backward-Euler span after the present one."""
        transport, guess = self._transport, self._predict(when)
        renew = span != self._span or self._waste >= FACTORISATION_COST
        if renew:
            transport.factorise(guess, span)
            self._span, self._waste = span, 0
            self.factorisations += 1
        enough = self._tolerance * max(transport.begin(self._state), FAINTEST)
        # A hard step is much like the hard step before it.
        self._anderson.restart(keep=self._hard and not renew)
        for iteration in range(1, MAX_ITERATIONS + 1):
            image = transport.improve(guess)
            residual = image - guess
            if transport.largest(residual) <= enough:
                self.iterations += iteration
                self._hard = iteration > FAIR_ITERATIONS
                self._waste += max(iteration - FAIR_ITERATIONS, 0)
                self._remember(when, image)
                return image
            guess = self._anderson.mix(image, residual)
        raise SystemExit(f"the iteration does not converge at t = {when:g}; lower --step")

    def _predict(self, when):
        """The polynomial through the last few solutions."""
        if not (times := self._times):
            return self._state
        weights = [math.prod((when - b) / (a - b) for b in times if b != a) for a in times]
        return weights @ self._past[: len(times)]

    def _remember(self, when, state):
        if len(self._times) < PREDICTOR_STATES:
            self._times.append(-math.inf)
        oldest = self._times.index(min(self._times))
        self._times[oldest], self._past[oldest] = when, state


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--end", type=int, default=500)
    parser.add_argument("--peclet", type=float, default=80)
    parser.add_argument("--step", type=float, default=0.1)
    options = parser.parse_args()
    per_unit = round(1 / options.step) if options.step > 0 else 0
    if not math.isclose(per_unit * options.step, 1):
        parser.error("--step must divide 1, since U is recorded at whole times")
    if options.end < 1 or not options.peclet > 0:
        parser.error("--end and --peclet must be positive")
    ng.SetNumThreads(1)
    threadpool_limits(1)

    start = time.perf_counter()
    march = March(options.peclet, options.step)
    ready, cpu_ready = time.perf_counter(), time.process_time()
    speeds = [march.speed]
    for _ in range(options.end):
        for _ in range(per_unit):
            march.advance()
        speeds.append(march.speed)
    report = {
        "version": ng.__version__,
        "steps": march.steps,
        "iterations": march.iterations,
        "factorisations": march.factorisations,
        "setup_seconds": ready - start,
        "stepping_seconds": time.perf_counter() - ready,
        "stepping_cpu_seconds": time.process_time() - cpu_ready,
        "speeds": speeds,
    }
    print(json.dumps(report))


if __name__ == "__main__":
    main()
