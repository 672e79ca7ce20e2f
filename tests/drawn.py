"""Whole cases, drawn across the features. Each new feature belongs in one of these tables.

As a script, this file runs the case in a JSON file, on any number of ranks.
"""

import json
import math
import sys
from dataclasses import dataclass

from hypothesis import strategies as st

TINY = {
    "mesh.degree": 4,
    "mesh.radial_cells": 5,
    "mesh.angular_cells": 4,
    "mesh.first_cell": 0.5,
    "output.picture": False,
}
SURROUNDINGS = {
    "open": {"mesh.outer_radius": 10},
    "own mesh": {"mesh.outer_radius": 10},
    "tube": {"tube.radius": 3, "tube.half_length": 12, "physics.sink": 0.2},
    "held cell": {"walls.height": 4, "walls.held": True, "mesh.outer_radius": 8, "mesh.degree": 3},
}
# These are chosen and never drawn, since a drawn force may end the run on a wall.
WALLS = {"cell": {"walls.height": 5, "mesh.outer_radius": 10, "mesh.degree": 3}}
BODIES = {
    "sphere": {},
    "spheroid": {"particle.aspect_ratio": 1.4},
    "drop": {"particle.kind": "drop"},
    "slipping drop": {"particle.kind": "drop", "particle.slip_ratio": 2},
}
# A formula has z only as up*z, and x only as cs*x + sn*y, so that it can be mirrored and turned.
CHEMISTRIES = {
    "plain": {},
    "kinetics": {"physics.damkohler": 0.2},
    "repelled": {"physics.mobility": -1},
    "held": {"physics.surface_concentration": 1},
    "cap": {"physics.activity": "where(up*z > 0.3, 1, 0.2)"},
    "pulsing": {"physics.activity": "1 + 0.3*sin(t/2)"},
    "reaction": {"physics.reaction": "-0.2*c^2", "physics.mobility": "1/(1 + 0.5*c)"},
    "fuel": {
        "physics.activity": "2*f",
        "species.f": {"diffusivity": 2, "far": 1, "activity": "-2*f", "mobility": -0.5},
    },
    "soluble": {
        "physics.activity": "1 - 0.5*(c - g)",
        "species.g": {
            "lives": "surface",
            "diffusivity": 0.5,
            "reaction": "0.5*(c - g)",
            "mobility": -0.05,  # four times that would outdo diffusion on a slipping drop
            "initial": "0.5 + 0.1*up*z",
        },
    },
}
ALONG_Z = {
    "steered": {"species.s": {"mobility": 1, "gradient": "0.02*up"}},
    "fed": {"physics.activity": "1 + tanh(s)/2", "species.s": {"far": 5, "gradient": "-0.05*up"}},
}
OF_DROPS = {
    "leaking": {
        "physics.activity": "2*(s - c)",
        "species.s": {
            "lives": "interior",
            "diffusivity": 0.5,
            "reaction": 3,
            "activity": "-2*(s - c)",
        },
    },
}
OFF_AXIS = {
    "twisted": {"physics.activity": "(2 + up*z)/3", "physics.mobility": "1 + (cs*x + sn*y)/2"},
    "led astray": {"species.s": {"mobility": 1, "gradient": ["-0.02*sn", "0.02*cs", 0]}},
}
FORCES = {
    "none": "0",
    "steady": "0.02",
    "swinging": "0.05*sin(t/3)",
    "pulse": "0.1*exp(-((t - 20)/0.3)^2)",
    "box": "0.05",
    "spring": "-0.02*up*position",
    "barrier": "0.1 - 0.6*exp(-((up*position - 2)/0.1)^2)",
    "step": "where(up*position < 1.5, 0.1, 0.03)",
    "wall": "where(up*position < 2, 0.1, -0.5)",
    "friction": "0.05 - 2*up*speed*abs(speed)",
}
# The positions at which those forces jump.
JUMPS = {"step": 1.5, "wall": 2}
SCHEMES = {"implicit": {}, "lagged": {"time.coupling": "lagged", "time.tolerance": 1e-3}}
UNITS = {"units.radius": "20 um", "units.diffusivity": 1e-10}


@dataclass(frozen=True)
class Drawn:
    surroundings: str
    body: str
    chemistry: str
    force: str
    scheme: str
    peclet: float
    seed: float
    modes: int
    lyapunov: int
    has_units: bool

    def settings(self, up=1, angle=0.0):
        """The case's keys, mirrored in z if `up` is −1, and turned about z by the angle."""
        cs, sn = math.cos(angle), math.sin(angle)
        sideways = 1.0 if self.modes else 0.0
        force = f"up*({FORCES[self.force]})"
        pull = 0.01 * sideways * (self.force != "none")
        found = TINY | (SURROUNDINGS | WALLS)[self.surroundings]
        found |= BODIES[self.body] | SCHEMES[self.scheme]
        found |= (CHEMISTRIES | ALONG_Z | OF_DROPS | OFF_AXIS)[self.chemistry]
        found |= {
            "parameters": {"up": up, "cs": cs, "sn": sn},
            "physics.peclet": self.peclet,
            "physics.force": [-pull * sn, pull * cs, force],
            "initial.dipole": [self.seed * x for x in (sideways * cs, sideways * sn, up)],
            "mesh.azimuthal_modes": self.modes,
        }
        if self.force == "box":
            found["physics.force_box"] = 7
        return found | (UNITS if self.has_units else {})


@st.composite
def cases(draw):
    """Every option is as likely as any other, since Hypothesis would favour the first ones."""
    random = draw(st.randoms(use_true_random=True))

    def one_of(options):
        return random.choice(list(options))

    modes = one_of([3, 0])
    surroundings = one_of(x for x in SURROUNDINGS if x != ("tube" if modes else "held cell"))
    is_open = surroundings != "held cell"
    body = one_of(x for x in BODIES if is_open or x != "spheroid")
    forces = [x for x, text in FORCES.items() if is_open or "up*" not in text]
    chemistries = CHEMISTRIES | (OF_DROPS if "drop" in body else {}) | (OFF_AXIS if modes else {})
    if is_open:
        chemistries |= ALONG_Z
    else:
        del chemistries["cap"]  # no cell edge can follow a jump that rolls
    return Drawn(
        surroundings=surroundings,
        body=body,
        chemistry=one_of(chemistries),
        force=one_of(forces),
        scheme=one_of(5 * ["implicit"] + ["lagged"]),
        peclet=one_of([8, 0.5, 3, 6]),
        seed=one_of([0.1, 0.05, 1e-6]),
        modes=modes,
        lyapunov=one_of([0, 0, 0, 1]),
        has_units=one_of([False, True]),
    )


if __name__ == "__main__":
    from pathlib import Path

    from phoretic_fem import Case, Simulation

    request = json.loads(Path(sys.argv[1]).read_text())
    simulation = Simulation(Case.load(None, request["settings"]))
    simulation.run(request["out"], lyapunov=request["lyapunov"], quiet=True)
