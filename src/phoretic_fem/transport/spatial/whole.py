"""The transport of a whole state in three dimensions, with the particle's pose."""

import numpy as np

from phoretic_fem.flow.spatial import Movement, SpatialMotion
from phoretic_fem.models.pose import turned_on
from phoretic_fem.parallel import Array, total
from phoretic_fem.results.fields.pose import ORIENTATION, PLACE
from phoretic_fem.transport.spatial.integrals import Loads, Space
from phoretic_fem.transport.spatial.kernel import BulkTerms
from phoretic_fem.transport.spatial.modal import ModalSolver

# The slopes of reactions are taken anew after this change in a state, as a share of its unit.
_AGED = 0.1


class SpatialTransport:
    """A `Transport`. If it is `tuned`, a kernel takes the fluid's built-in terms."""

    exact = False

    def __init__(self, space: Space, tuned: bool) -> None:
        self._space, self._model, forms = space, (model := space.model), space.forms
        self._solver, self._kernels, self._loads = ModalSolver(space), {}, {}
        for equation in model.equations.mine:
            one, form = equation.unknown, forms.sources[equation.unknown]
            if tuned and one.lives == "fluid" and one.domain.is_quadrilateral:
                self._kernels[one] = BulkTerms(*space.grids(one.domain, False))
            else:
                form += equation.storage + forms.transport[one]
            self._loads[one] = Loads(space, form, one.domain)
        self._slips = [Loads(space, form, model.domain) for form in forms.slips]
        self._is_linear, self._version = model.equations.are_linear(), -1
        self._linearised: Array = np.empty(0)

    def begin(self, old: Array, span: float) -> None:
        self._old, self._span = old.reshape(-1, self._model.width), span

    def improve(self, guess: Array, motion: SpatialMotion) -> Array:
        model, table = self._model, guess.reshape(self._old.shape)
        if self._version != model.version or self._has_aged(table):
            self._solver.linearise(table)
            self._version, self._linearised = model.version, table
        rate, species = 1 / self._span, list(model.layout.own.values())
        closed = max(species, key=lambda one: one.lives != "fluid")
        inertias = model.inertia(species[0], rate), model.inertia(closed, rate)
        image = self._solver.solve(self.shares(table, motion, self._old, rate), inertias)
        np.subtract(table, image, out=image)
        self._move(motion.movement, image)
        return image.ravel()

    def refresh(self) -> None:
        if not self._is_linear:
            self._version = -1

    def shares(self, table: Array, motion: SpatialMotion, old: Array, rate: float) -> Array:
        """The integrals over this rank's cells. The state's rate of change is rate × (it − old)."""
        model, shares = self._model, np.zeros(table.shape)
        more = {
            function: flow[:, k].T
            for place, flow in motion.flows.items()
            for k, function in enumerate(self._space.forms.flows[place])
        }
        for one in self._loads.keys() - self._kernels.keys():
            more[one.rate] = model.inertia(one, rate) * one.read(table - old)
        fields = self._space.fields(table, more)
        for one, loads in self._loads.items():
            is_view = isinstance(one.nodes, slice) and isinstance(one.entries, slice)
            nodal = one.read(shares) if is_view else np.zeros((len(one.domain.nodes), model.width))
            loads.add(fields, nodal)
            if one in self._kernels:
                factors = (
                    model.inertia(one, rate),
                    model.numbers["peclet"],
                    model.number(one, "diffusivity"),
                )
                flow = motion.flows[one.lives]
                self._kernels[one].add(one.read(table), one.read(old), flow, factors, nodal)
            if not is_view:
                one.add(nodal, shares)
        return shares

    def slip_moments(self, table: Array) -> list[Array]:
        """Toward growing θ and φ, by surface node and harmonic."""
        surface, fields = self._model.surface, self._space.fields(table)
        found = np.zeros((2, surface.size, table.shape[1]))
        for moments, loads in zip(found, self._slips, strict=True):
            nodal = loads.add(fields, np.zeros((len(surface.domain.nodes), table.shape[1])))
            moments[surface.numbers] = nodal[surface.nodes]
        return list(total(surface.domain.comm, found))

    def _has_aged(self, table: Array) -> bool:
        if self._is_linear:
            return False
        change = np.abs(table[:, 0] - self._linearised[:, 0]).max() > _AGED * self._model.unit
        return bool(total(self._model.domain.comm, np.array([float(change)]))[0])

    def _move(self, movement: Movement, image: Array) -> None:
        pose = self._model.layout.pose
        turning, moving = ([pose[name][0] for name in names] for names in (ORIENTATION, PLACE))
        image[turning, 0] = turned_on(self._old[turning, 0], movement.own_spin, self._span)
        step = self._span * movement.velocity / pose["position"][1]
        image[moving, 0] = self._old[moving, 0] + step
