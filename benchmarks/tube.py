"""A step in a tube, against the free sphere's at about as many nodes.

Each pair is marched in turn for a while, in one process, so that a change in the machine's load
hits both. The time is the processor's.
"""

import time

from phoretic_fem import Case, Simulation

STEP, STRETCH, TURNS = 0.1, 10, 10
# The free sphere's mesh has the tube's 16 cells around it, and as many rings as make up the rest.
RINGS = {1.05: 11, 2: 10, 10: 12, 50: 17}


def stepper(settings):
    return Simulation(Case.load(None, settings | {"time.step": STEP})).stepper()


print("  Pe  radius    nodes: tube, free    ms a step: tube, free    ratio, per node")
for peclet in 6, 20, 80:
    for radius, rings in RINGS.items():
        free = {"mesh.radial_cells": rings, "mesh.angular_cells": 16}
        with (
            stepper({"physics.peclet": peclet, "tube.radius": radius}) as inside,
            stepper({"physics.peclet": peclet} | free) as outside,
        ):
            seconds = {inside: 0.0, outside: 0.0}
            for turn in range(1 + TURNS):
                for particle in seconds:
                    began = time.process_time()
                    particle.advance(STRETCH)
                    seconds[particle] += (time.process_time() - began) * (turn > 0)  # it compiles
            nodes = [len(particle.state.concentration.x.array) for particle in seconds]
        costs = [1e3 * total * STEP / (TURNS * STRETCH) for total in seconds.values()]
        ratio = costs[0] / nodes[0] / (costs[1] / nodes[1])
        print(
            f"{peclet:4}{radius:8}{nodes[0]:15,}{nodes[1]:7,}{costs[0]:19.3f}{costs[1]:6.3f}"
            f"{ratio:12.2f}",
            flush=True,
        )
