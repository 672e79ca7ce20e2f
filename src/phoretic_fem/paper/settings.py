"""The forces, the meshes and the method that the paper's runs share, as settings of a case."""

import math
from typing import Any

type Settings = dict[str, Any]

# These are the paper's two values of the external force ε.
WEAK_FORCE = 0.01
STRONG_FORCE = 0.1
# The paper starts a run from a dipole of this strength δ, unless it goes on from another run.
DIPOLE = 0.1
# The paper's time step in its chaotic runs.
PAPER_STEP = 0.1

# This mesh is good to 1e-6 for the steady states up to Pe = 26, at a third of the default's nodes.
LIGHT_MESH: Settings = {"mesh.degree": 6, "mesh.radial_cells": 12, "mesh.angular_cells": 12}
# This one resolves the spikes at Pe = 53 and 55, and is small enough for long runs.
SPIKE_MESH: Settings = {
    "mesh.degree": 6,
    "mesh.radial_cells": 10,
    "mesh.angular_cells": 14,
    "mesh.first_cell": 0.3,
}
# The default mesh at a higher degree checks the chaotic runs at Pe = 80.
FINE_MESH: Settings = {"mesh.degree": 10}

# The paper's own method. Its mesh is the default one, and its steps are set run by run.
PAPER_METHOD: Settings = {
    "flow.far_field": "paper",
    "initial.form": "paper",
    "time.damped_start": False,
    "time.coupling": "lagged",
    "mesh.radial_cells": 15,
}


def coarsened(settings: Settings) -> Settings:
    """Return a run's settings with the coarse mesh of `--quick` in place of its own.

    A run on the fine mesh stays one degree finer than the others.
    """
    is_fine = settings.get("mesh.degree") == FINE_MESH["mesh.degree"]
    decades = math.log10(settings.get("mesh.outer_radius", 100))
    return settings | {
        "mesh.degree": 5 if is_fine else 4,
        "mesh.radial_cells": round(5 * decades),
        "mesh.angular_cells": 8,
        "mesh.first_cell": 0.3,
    }
