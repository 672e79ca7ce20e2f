"""States as fields that are free of the mesh's partition, which is how they are stored."""

from collections.abc import Mapping

import numpy as np

from phoretic_fem.fields.cellwise import CellFields
from phoretic_fem.fields.species import CONCENTRATION
from phoretic_fem.models.model import Model
from phoretic_fem.models.storing import gathered, taken_over
from phoretic_fem.parallel import Array


class Archive:
    """Packs and unpacks one model's states. All ranks call each method."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._domain = model.domain
        self._length = model.layout.length * model.width

    def pack(self, states: Mapping[str, Array], shaped_as: Array) -> CellFields | None:
        """Gather states by their labels on rank 0, on the mesh of one state. Others get None."""
        self._model.frame.follow(shaped_as)
        return gathered(self._model, states)

    def share(self, state: Array) -> CellFields:
        """Gather one state on every rank, so that a system on another mesh can `unpack` it."""
        return self._domain.comm.bcast(self.pack({CONCENTRATION: state}, state))

    def unpack(
        self, fields: CellFields, label: str = CONCENTRATION, lacking: Array | None = None
    ) -> Array:
        """Return a packed state: bit for bit from this very mesh, and else interpolated.

        What the fields lack, or do not reach, is taken from the state `lacking`, or else is 0.
        """
        if lacking is None:
            lacking = np.zeros(self._length)
        return taken_over(self._model, fields, label, lacking)

    def is_on_this_mesh(self, fields: CellFields) -> bool:
        """Tell whether fields were packed on this very mesh, at this degree."""
        self._model.frame.follow_stored(fields)
        is_same = self._domain.is_mesh_of(fields)
        self._model.frame.follow(None)
        return is_same
