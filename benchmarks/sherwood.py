"""Our side of the Sherwood comparison. Each timed call meshes, solves and writes its folder."""

import argparse
import json
import tempfile
import time

from phoretic_fem import Case, Simulation

TOWED = {"mobility": 0, "force": 1, "surface_concentration": 1}
MESH = {"outer_radius": 4, "degree": 4, "radial_cells": 10, "angular_cells": 16, "first_cell": 0.05}
FINER = MESH | {"outer_radius": 8, "degree": 8, "radial_cells": 24, "angular_cells": 30}


def sherwood(peclet, mesh):
    settings = {"physics": TOWED | {"peclet": peclet}, "mesh": mesh, "output.picture": False}
    with tempfile.TemporaryDirectory() as folder:
        return Simulation(Case.load(None, settings)).steady(folder, quiet=True).sherwood


def measure(peclet, repeats):
    case = {"peclet": peclet, "converged": sherwood(peclet, FINER), "seconds": []}
    for _ in range(repeats):
        began = time.perf_counter()
        case["sherwood"] = sherwood(peclet, MESH)
        case["seconds"].append(time.perf_counter() - began)
    return case


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    repeats = parser.parse_args().repeats
    sherwood(1, MESH)  # warm up
    print(json.dumps({"cases": [measure(peclet, repeats) for peclet in (10, 100, 1000)]}))
