"""What corrects a state in three dimensions: each mode's own matrix, with no flow in it."""

import numpy as np

from phoretic_fem.algebra.family import Factors, Family
from phoretic_fem.parallel import Array
from phoretic_fem.transport.spatial.integrals import Slopes, Space

KEPT_FACTORS = 3


class ModalSolver:
    """The slopes of all species together, averaged around the axis so that no modes couple."""

    def __init__(self, space: Space) -> None:
        self._space, model, forms = space, space.model, space.forms
        layout, size = model.layout, model.layout.length
        self._slopes: list[tuple[int, Slopes]] = []  # each of the plain, m² or storage's matrix
        places = []
        for equation in model.equations.mine:
            row, d = equation.unknown, equation.unknown.domain
            steady = forms.sources[row] + forms.transport[row]
            for column in (one for one in layout.unknowns if one.domain is d):
                kinds = (
                    (steady, column.function),
                    (steady, forms.turned[column]),
                    (equation.storage, column.rate),
                )
                for kind, (form, function) in enumerate(kinds):
                    if function in form.coefficients():
                        self._slopes.append((kind, Slopes(space, form, d, function, kind == 1)))
                        ends = (one.read(np.arange(size), elsewhere=-1) for one in (row, column))
                        places.append(self._slopes[-1][1].places(*ends))
        keys = [
            np.where(ends.min(axis=0) < 0, size**2, ends[0] * size + ends[1]) for ends in places
        ]
        every = np.unique(np.concatenate(keys))
        every = every[every < size**2]
        self._slots = [np.searchsorted(every, some).astype(np.int32) for some in keys]
        free = np.tile(layout.join(lambda _: 1.0) * ~model.fixed, (space.waves.highest + 1, 1)) > 0
        free[1:] &= ~layout.on_axis()
        entries, numbers = np.array(np.divmod(every, size)), layout.numbered(np.ones(size, bool))
        self._family = Family(model.domain.comm, entries, numbers, free.T, model.is_closed)
        self._is_closed = layout.join(lambda one: one.lives != "fluid")[entries[0]] > 0
        self._factors: dict[tuple[float, float], Factors] = {}  # the last used last

    def linearise(self, table: Array) -> None:
        fields, count = self._space.fields(table), len(self._is_closed)
        self._matrices = matrices = np.zeros((3, count))
        for (kind, slopes), slots in zip(self._slopes, self._slots, strict=True):
            matrices[kind] += np.bincount(slots, slopes.values(fields), count + 1)[:count]
        self._factors.clear()

    def solve(self, loads: Array, inertias: tuple[float, float]) -> Array:
        """In the place of this rank's shares. The `inertias` are the fluid's and the closed."""
        if (factors := self._factors.pop(inertias, None)) is None:
            if len(self._factors) >= KEPT_FACTORS:
                del self._factors[next(iter(self._factors))]
            plain, around, storage = self._matrices
            stored = storage * np.where(self._is_closed, inertias[1], inertias[0])
            factors = self._family.factorise(plain + stored, around)
        self._factors[inertias] = factors
        return self._family.solve(factors, loads.reshape(len(loads), 2, -1)).reshape(loads.shape)
