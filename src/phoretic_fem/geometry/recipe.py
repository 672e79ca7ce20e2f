"""Describe a built-in mesh by its `.geo` file and parameters, so that it can be cached."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from phoretic_fem.algebra.memoize import disk_cached
from phoretic_fem.fields.reference import Array
from phoretic_fem.geometry.cells import Cells


@dataclass(frozen=True)
class Recipe:
    """The name of one of the package's `.geo` files, and the values of its parameters."""

    geo_file: str
    parameters: Mapping[str, ArrayLike]

    def mesh(self, curved: bool = True) -> tuple[Cells, Array]:
        """Return the cells, and the (z, ρ) of the vertices that their corners refer to.

        They come from the disk cache if it has them, and Gmsh is then not loaded. One rank may
        call this alone.
        """

        def generate() -> tuple[Cells, Array]:
            from phoretic_fem.geometry import generation  # Gmsh is slow to load

            return generation.generate_cells(self.geo_file, self.parameters, curved)

        names = list(self.parameters)
        values = [np.asarray(value, dtype=float) for value in self.parameters.values()]
        return disk_cached(MPI.COMM_SELF, generate, self.geo_file, curved, *names, *values)

    def write(self, path: Path, move: Callable[[Array], Array] | None = None) -> None:
        """Save the mesh as a Gmsh file, after `move` has mapped its nodes' (z, ρ)."""
        from phoretic_fem.geometry import generation  # Gmsh is slow to load

        generation.write_msh(self.geo_file, self.parameters, path, move)
