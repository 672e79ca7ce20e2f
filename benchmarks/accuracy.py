"""Errors in the steady speed U on several meshes, and whether the run warned.

    ./launch python benchmarks/accuracy.py

The reference speeds are from an independent Legendre × Chebyshev solver, good to 5e-7.
"""

import tempfile

from phoretic_fem import Case, Simulation

SPEEDS = {5: 0.0446026, 10: 0.0862668, 20: 0.0724610}
KEYS = ("degree", "radial_cells", "angular_cells", "first_cell")
MESHES = [
    (8, 15, 15, 0.388),
    (6, 10, 8, 0.3),
    (4, 10, 8, 0.3),
    (4, 6, 6, 0.388),
    (4, 15, 3, 0.388),
    (6, 5, 8, 3),
    (3, 6, 4, 0.5),
    (2, 15, 15, 0.388),
    (2, 4, 4, 0.388),
]


def outcome(mesh, peclet):
    settings = {"physics.peclet": peclet, "mesh": dict(zip(KEYS, mesh, strict=True))}
    settings |= {"time.end": 12_000, "output.every": 100, "output.picture": False}
    with tempfile.TemporaryDirectory() as folder:
        summary = Simulation(Case.load(None, settings)).run(folder, quiet=True)
    return f"{abs(summary.speed - SPEEDS[peclet]):.0e}" + ", warns" * bool(summary.warnings)


if __name__ == "__main__":
    print("| Degree | Cells | First cell |", " | ".join(f"Pe = {pe}" for pe in SPEEDS), "|")
    print("|---" * (3 + len(SPEEDS)) + "|")
    for mesh in MESHES:
        cells = " | ".join(outcome(mesh, peclet) for peclet in SPEEDS)
        print(f"| {mesh[0]} | {mesh[1]} × {mesh[2]} | {mesh[3]} | {cells} |", flush=True)
