"""The preconditioner in three dimensions: each azimuthal mode's own Jacobian, with no flow."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from phoretic_fem.algebra.mode_simd import SIDES
from phoretic_fem.algebra.mode_solver import Factors, ModeSolver
from phoretic_fem.parallel import Array
from phoretic_fem.transport.spatial.integrals import AveragedJacobian, SpatialAssembler

KEPT_FACTORS = 3  # each for its own span. This bounds their memory.

# The matrix of the mode m is the sum of three: PLAIN + m² AROUND + inertia × STORAGE.
_PLAIN = 0
_AROUND = 1
_STORAGE = 2


class ModalPreconditioner:
    """The Jacobian of all species together, averaged around the axis so that no modes couple.

    All ranks must construct it, and call `solve`, together.
    """

    def __init__(self, assembler: SpatialAssembler) -> None:
        self._assembler = assembler
        model = assembler.model
        layout = model.layout
        size = layout.length

        # An entry of the matrix is known by a key, which sorts it by its row and its column.
        no_entry = size**2
        self._blocks: list[tuple[int, AveragedJacobian]] = []
        keys = []
        for matrix, block, (rows, columns) in _blocks(assembler):
            self._blocks.append((matrix, block))
            keys.append(np.where((rows < 0) | (columns < 0), no_entry, rows * size + columns))
        pattern, slots = np.unique(np.concatenate(keys), return_inverse=True)
        pattern = pattern[pattern < no_entry]
        # Each block's values are added up in these slots. The one past the end is discarded.
        self._slots = np.split(slots.astype(np.int32), np.cumsum(list(map(len, keys)))[:-1])
        entries = np.array(np.divmod(pattern, size))

        # The pose is not solved for, and nor are the modes m > 0 on the axis.
        is_species = layout.join(lambda _: 1.0) > 0
        free = np.tile(is_species & ~model.fixed, (assembler.harmonics.highest + 1, 1))
        free[1:] &= ~layout.on_axis()
        numbers = layout.numbered(np.ones(size, bool))
        self._solver = ModeSolver(model.domain.comm, entries, numbers, free.T, model.is_closed)

        self._species = list(layout.own.values())
        species_numbers = layout.join(self._species.index)
        smallest_type = np.min_scalar_type(len(self._species))
        self._species_of_entry = species_numbers.astype(smallest_type)[entries[0]]
        # The factors are kept by the species' inertias, with the latest used at the end.
        self._factors: dict[tuple[float, ...], Factors] = {}

    def linearise(self, table: Array, assembler: SpatialAssembler) -> None:
        """Assemble the Jacobian at this state and in this assembler's shape, for later solves."""
        if assembler is not self._assembler:
            self._assembler = assembler
            self._blocks = [(matrix, block) for matrix, block, _ in _blocks(assembler)]
        fields = self._assembler.fields(table)
        count = len(self._species_of_entry)
        self._matrices = np.zeros((3, count))
        for (matrix, block), slots in zip(self._blocks, self._slots, strict=True):
            self._matrices[matrix] += np.bincount(slots, block.values(fields), count + 1)[:count]
        self._factors.clear()

    def solve(self, loads: Array, rate: float) -> Array:
        """Overwrite this rank's share of the loads with the solution, and return that.

        The `rate` is the factor on a change of the state in its time derivative.
        """
        model = self._assembler.model
        inertias = tuple(model.inertia(unknown, rate) for unknown in self._species)
        factors = self._factors.pop(inertias, None)
        if factors is None:
            if len(self._factors) >= KEPT_FACTORS:
                longest_unused = next(iter(self._factors))
                del self._factors[longest_unused]
            factors = self._factorise(inertias)
        self._factors[inertias] = factors
        # A mode's two right sides are those of its cosine and its sine.
        by_side = loads.reshape(len(loads), SIDES, -1)
        return self._solver.solve(factors, by_side).reshape(loads.shape)

    def _factorise(self, inertias: tuple[float, ...]) -> Factors:
        storage = self._matrices[_STORAGE] * np.array(inertias)[self._species_of_entry]
        return self._solver.factorise(self._matrices[_PLAIN] + storage, self._matrices[_AROUND])


def _blocks(assembler: SpatialAssembler) -> Iterator[tuple[int, AveragedJacobian, NDArray]]:
    """Yield the Jacobian's blocks, each with the matrix that it is part of, and with its places.

    The places are its rows and columns among a state's entries, or −1 where a node has none.
    """
    model = assembler.model
    forms = assembler.forms
    all_entries = np.arange(model.layout.length)
    for equation in model.equations.mine:
        row = equation.unknown
        rows = row.read(all_entries, elsewhere=-1)
        steady = forms.sources[row] + forms.transport[row]
        for column in model.layout.unknowns:
            if column.domain is not row.domain:
                continue
            columns = column.read(all_entries, elsewhere=-1)
            derivatives = (
                (_PLAIN, steady, column.function),
                (_AROUND, steady, forms.turned[column]),
                (_STORAGE, equation.storage, column.rate),
            )
            for matrix, form, function in derivatives:
                if function in form.coefficients():
                    turned = matrix == _AROUND
                    block = AveragedJacobian(assembler, form, row.domain, function, turned)
                    yield matrix, block, block.places(rows, columns)
