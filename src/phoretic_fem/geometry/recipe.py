"""One of the package's `.geo` files with its parameters. A cached mesh needs no Gmsh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike

from phoretic_fem.algebra.stock import stocked
from phoretic_fem.geometry.cells import Cells
from phoretic_fem.parallel import Array

type Parameters = Mapping[str, ArrayLike]


@dataclass(frozen=True)
class Recipe:
    geometry: str
    parameters: Parameters

    def meshed(self, curved: bool = True) -> tuple[Cells, Array]:
        """The cells, and the places of the vertices that their corners name."""

        def make() -> tuple[Cells, Array]:
            from phoretic_fem.geometry import session

            return session.cells_of(self.geometry, self.parameters, curved)

        values = (np.asarray(value, dtype=float) for value in self.parameters.values())
        return stocked(MPI.COMM_SELF, make, self.geometry, curved, *self.parameters, *values)

    def write(self, path: Path, move: Callable[[Array], Array] | None = None) -> None:
        from phoretic_fem.geometry import session

        session.write(self.geometry, self.parameters, path, move)
