"""The particle's surface, which turns the phoretic slip into the flows on either side of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import ufl

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.extended import Extended
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.flow.amplitudes import Amplitudes
from phoretic_fem.flow.stokes import StokesSystem
from phoretic_fem.forms import drop
from phoretic_fem.forms.stokes import surface_slip
from phoretic_fem.models.form_fields import flow_fields
from phoretic_fem.models.layout import Index
from phoretic_fem.models.model import Model
from phoretic_fem.models.particles import Drop
from phoretic_fem.parallel import Array

# The fields on which a drop's conditions depend.
_FIELDS = ("outer_speed", "inner_speed", "outer_Omega", "inner_Omega", "drive")


class NodalResponses(NamedTuple):
    """A flow with a column for each amplitude, at those of a mesh's `size` nodes that have any."""

    nodes: Index
    matrix: Array
    size: int

    def flow(self, amplitudes: Array) -> Array:
        """Return the nodal flow for these amplitudes."""
        nodal = np.zeros(self.size)
        nodal[self.nodes] = self.matrix @ amplitudes
        return nodal


class Interface:
    """A rigid particle's surface, on which the outer fluid takes the phoretic slip as it is."""

    def outer_amplitudes(self, amplitudes: Array) -> Array:
        """Convert the amplitudes with the phoretic slip into those that drive the outer fluid."""
        return amplitudes

    def driven(self, responses: Array) -> Array:
        """Convert responses to the outer fluid's amplitudes into those to the phoretic ones."""
        return responses

    def closed_responses(self) -> dict[str, NodalResponses]:
        """Return, by place, the flows that carry the species on the surface and inside."""
        return {}

    def closed_flows(self, amplitudes: Array) -> dict[str, Array]:
        """Return the `closed_responses` to these amplitudes, as nodal arrays."""
        return {place: one.flow(amplitudes) for place, one in self.closed_responses().items()}

    def inner_flows(self, amplitudes: Array) -> dict[str, tuple[Array, Array]]:
        """Return, by place, the nodal ψ and Ω of any fluid within the particle."""
        return {}


@dataclass(frozen=True)
class _Transfer:
    """The matrices from the phoretic amplitudes to a drop's flows, at one pair of its ratios."""

    ratios: tuple[float, float]
    to_outer: Array
    to_inner: Array
    closed: dict[str, NodalResponses]


class DropInterface(Interface):
    """The surface of a drop, across which the stress and the velocity jump.

    Each fluid's Ω on the surface is linear in its own slip, which leaves a small dense system.
    `outer_Omega` is the outer fluid's, for each amplitude. Every rank has the whole inside.
    """

    def __init__(
        self,
        model: Model,
        particle: Drop,
        amplitudes: Amplitudes,
        outer_Omega: Extended,
        solvers: LinearSolvers,
    ) -> None:
        self._model = model
        self._amplitudes = amplitudes
        self._surface = surface = particle.surface
        self._off_poles = slice(1, surface.size - 1)
        self._transfer: _Transfer | None = None

        inner_surface = particle.inner_surface
        self._inner_system = StokesSystem(
            inner_surface, inner_surface.domain.nodes, (), amplitudes, solvers
        )
        psi, Omega = self._inner_system.unit_flows()
        self._inner_psi = psi.whole() if model.is_closed else np.empty((0, amplitudes.count))
        self._inner_Omega = inner_surface.join(Omega[inner_surface.owned])
        self._outer_Omega = surface.join(outer_Omega[surface.owned])

        # With one switch on, a condition's matrix is its dependence on that one field.
        domain = model.domain
        trial = ufl.TrialFunction(domain.space)
        test = ufl.TestFunction(domain.space)
        self._switches = domain.constant(np.zeros(len(_FIELDS)))
        self._factors = domain.constant(np.zeros(3))
        fields = {name: self._switches[index] * trial for index, name in enumerate(_FIELDS)}
        f = drop.InterfaceFields(**fields, w=test, rho=domain.rho, ds=domain.ds("particle"))
        viscosity_ratio, marangoni, phoretic = self._factors
        forms = [
            drop.stress_balance(f, viscosity_ratio, marangoni),
            drop.slip_jump(f, phoretic),
            surface_slip(flow_fields(domain, phi=test), trial),
        ]
        *self._conditions, load = compiled(forms, domain.comm)
        self._load_to_speed = np.linalg.inv(surface.matrix(load)[self._off_poles, self._off_poles])

    def outer_amplitudes(self, amplitudes: Array) -> Array:
        return self._present().to_outer @ amplitudes

    def driven(self, responses: Array) -> Array:
        return responses @ self._present().to_outer

    def closed_responses(self) -> dict[str, NodalResponses]:
        """Return ψ in the `interior`, and the inner fluid's speed along the `surface`."""
        return self._present().closed

    def inner_flows(self, amplitudes: Array) -> dict[str, tuple[Array, Array]]:
        return {"interior": self._inner_system.solve(self._present().to_inner @ amplitudes)}

    def _present(self) -> _Transfer:
        """Return the matrices for the ratios that the model has now."""
        numbers = self._model.numbers
        ratios = (numbers["viscosity_ratio"], numbers["slip_ratio"])
        if self._transfer is None or self._transfer.ratios != ratios:
            self._factors.value[:] = [numbers["viscosity_ratio"], *drop.strengths(*ratios)]
            to_outer, to_inner = self._solve()
            speeds = np.pad(-self._load_to_speed @ to_inner[self._off_poles], [(1, 1), (0, 0)])
            surface = self._surface
            inner_psi = self._inner_psi @ to_inner
            node_count = len(surface.domain.nodes)
            closed = {
                "interior": NodalResponses(slice(None), inner_psi, len(inner_psi)),
                "surface": NodalResponses(surface.nodes, speeds[surface.numbers], node_count),
            }
            self._transfer = _Transfer(ratios, to_outer, to_inner, closed)
        return self._transfer

    def _solve(self) -> tuple[Array, Array]:
        """Return the matrices from the phoretic amplitudes to the outer and the inner fluid's."""
        free = self._off_poles
        named = self._amplitudes.named
        count = self._amplitudes.count
        slopes = {name: self._slopes_in(name) for name in _FIELDS}

        # The unknowns are the two fluids' loads. Inside, the normal is reversed, and so the slip.
        in_outer = slopes["outer_speed"] @ self._load_to_speed
        in_outer += slopes["outer_Omega"] @ self._outer_Omega[free, free]
        in_inner = -slopes["inner_speed"] @ self._load_to_speed
        in_inner += slopes["inner_Omega"] @ self._inner_Omega[free, free]
        given = np.zeros((len(in_outer), count))
        given[:, free] = slopes["drive"] @ self._load_to_speed
        given[:, named] = slopes["outer_Omega"] @ self._outer_Omega[free, named]
        loads = np.linalg.solve(np.hstack([in_outer, in_inner]), -given)

        to_outer = np.zeros((count, count))
        to_inner = np.zeros((count, count))
        to_outer[free], to_inner[free] = np.split(loads, 2)
        to_outer[named, named] = np.eye(len(self._amplitudes.names))
        return to_outer, to_inner

    def _slopes_in(self, field: str) -> Array:
        """Return the derivatives of both conditions by one field's values on the surface."""
        self._switches.value[:] = [name == field for name in _FIELDS]
        free = self._off_poles
        return np.vstack([self._surface.matrix(form)[free, free] for form in self._conditions])


def interface_of(
    model: Model,
    amplitudes: Amplitudes,
    outer_Omega: Callable[[], Extended],
    solvers: LinearSolvers,
) -> Interface:
    """Return the interface of a model's particle. Only a drop's asks for the `outer_Omega`."""
    if isinstance(model.particle, Drop):
        return DropInterface(model, model.particle, amplitudes, outer_Omega(), solvers)
    return Interface()
