"""Each pair of features does what the manual's table says, alone and on two ranks.

As a script, this file tries them all in a folder, and prints the speeds as JSON.
"""

import itertools
import json
import sys
from pathlib import Path

from mpi4py import MPI

import pytest

from phoretic_fem import Case, InputError, Interrupted, Simulation

FEATURES = {
    "Drop": {"particle.kind": "drop"},
    "Spheroid": {"particle.aspect_ratio": 1.5},
    "Own mesh": {},
    "Species": {"species.f.far": 1, "species.f.activity": "-f", "physics.activity": "f"},
    "Tube": {"tube.radius": 3, "tube.half_length": 12},
    "Walls": {"walls.height": 3, "mesh.outer_radius": 8},
    "3D": {"mesh.azimuthal_modes": 2, "initial.dipole": [0.1, 0, 0]},
    "Gradient": {"species.s.gradient": 0.1, "species.s.mobility": 1},
    "Orbit": {"physics.force": "0.1*sin(pi*t)"},
    "Units": {"units.radius": "20 um", "units.diffusivity": 1e-10},
}
SMALL = {
    "mesh.degree": 4, "mesh.radial_cells": 4, "mesh.angular_cells": 4, "mesh.outer_radius": 5,
    "physics.peclet": 1, "physics.sink": 1, "time.step": 0.25, "time.end": 1,
    "output.picture": False,
}  # fmt: skip


def speed_of(pair, folder):
    """The job is stopped at once, and resumed."""
    settings = SMALL | FEATURES[pair[0]] | FEATURES[pair[1]]
    if "Own mesh" in pair:
        shape = SMALL | (FEATURES["Tube"] if "Tube" in pair else {})
        Simulation(Case.load(None, shape)).write_mesh(folder.with_suffix(".msh"))
        settings["mesh.file"] = folder.with_suffix(".msh")
    try:
        simulation = Simulation(Case.load(None, settings))
        job = simulation.orbit if "Orbit" in pair else simulation.run
        with pytest.raises(Interrupted):
            job(folder, wall_time=1e-3, quiet=True)
    except InputError:
        return None
    return job(folder, resume=True, quiet=True).speed


def table_of_the_manual():
    """Return the cell of each pair, from the page's first table."""
    from support import ROOT

    paragraphs = (ROOT / "docs/together.md").read_text().split("\n\n")
    lines = next(text for text in paragraphs if text.startswith("|")).splitlines()
    (_, *heading), _, *rows = ([x.strip() for x in line.split("|")[1:-1]] for line in lines)
    return {f"{a}, {b}": x for a, *cells in rows for b, x in zip(heading, cells, strict=True) if x}


def test_the_manual_has_each_pair():
    pairs = itertools.combinations(FEATURES, 2)
    assert table_of_the_manual().keys() == {", ".join(pair) for pair in pairs}


@pytest.mark.slow
def test_each_pair_works_or_is_refused_as_the_manual_says(tmp_path):
    from support import execute, python

    table = table_of_the_manual()
    alone, shared = (
        json.loads(execute(python(__file__, tmp_path / str(n), ranks=n), timeout=1800).stdout)
        for n in (1, 2)
    )
    assert {pair: speed is not None for pair, speed in alone.items()} == {
        pair: cell == "yes" for pair, cell in table.items()
    }
    assert shared == pytest.approx(alone, abs=1e-6)


if __name__ == "__main__":
    pairs = enumerate(itertools.combinations(FEATURES, 2))
    speeds = {", ".join(pair): speed_of(pair, Path(sys.argv[1], str(k))) for k, pair in pairs}
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(speeds))
