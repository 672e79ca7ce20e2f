"""A step with the user's own physics, against the plain sphere's. It prints ms a step as JSON.

The additions are faint, so that all cases follow one motion and take as many iterations. Each
is marched in turn for a while, in one process, so that a change in the machine's load hits all.
"""

import json
import sys
import time
from contextlib import ExitStack

import ufl

from phoretic_fem import Case, Simulation

BASE = {"physics.peclet": 20, "time.step": 0.1, "time.end": 1000}
STRETCH, TURNS = 10, 10


def linear(f):
    return 1e-3 * f.rho * ((f.c + f.c.dx(0)) * f.q + f.c.dx(0) * f.q.dx(0)) * f.dx


def cubic(f):
    return 1e-3 * f.rho * f.c**3 * f.q * f.dx


def crowding(f):
    return 1e-3 * f.rho * f.c * ufl.dot(ufl.grad(f.c), ufl.grad(f.q)) * f.dx


def others(count):
    made = {"far": 1, "activity": -1, "mobility": 1e-3}
    return {f"species.s{k}": made | {"diffusivity": 1 + k / 8} for k in range(count)}


FUEL = {"physics.activity": "1 + 1e-3*f", "species.f": {"far": 1, "activity": "-f"}}
FILM = {"lives": "surface", "initial": 1, "reaction": "c - g", "mobility": -1e-3}
STORE = {"lives": "interior", "reaction": 1, "activity": "c - s"}
CASES = {
    "plain sphere": ({}, []),
    "2 species": (others(1), []),
    "2 species, tied on the surface": (FUEL, []),
    "4 species": (others(3), []),
    "9 species": (others(8), []),
    "reaction -k c^2": ({"physics.reaction": "-1e-3*c^2"}, []),
    "reaction -k c/(1 + c)": ({"physics.reaction": "-1e-3*c/(1 + c)"}, []),
    "mobility 1/(1 + k c)": ({"physics.mobility": "1/(1 + 1e-3*c)"}, []),
    "linear term": ({}, [linear]),
    "term in c^3": ({}, [cubic]),
    "term in c grad c": ({}, [crowding]),
    "spring": ({"physics.force": "-1e-6*position"}, []),
    "drop with a surface species": ({"particle.kind": "drop", "species.g": FILM}, []),
    "drop with an interior species": ({"particle.kind": "drop", "species.s": STORE}, []),
}

with ExitStack() as stack:
    particles = {
        name: stack.enter_context(Simulation(Case.load(None, BASE | case), terms=terms).stepper())
        for name, (case, terms) in CASES.items()
    }
    seconds = dict.fromkeys(CASES, 0.0)
    for turn in range(1 + TURNS):
        for name, particle in particles.items():
            began = time.perf_counter()
            particle.advance(STRETCH)
            seconds[name] += (time.perf_counter() - began) * (turn > 0)  # the first one compiles
steps = TURNS * STRETCH / BASE["time.step"]
json.dump({name: 1e3 * total / steps for name, total in seconds.items()}, sys.stdout)
