"""A drop's interface, which turns the phoretic drive into the slips of the flows on both sides."""

import numpy as np
import ufl

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.algebra.extended import Extended
from phoretic_fem.algebra.linear import LinearSolvers
from phoretic_fem.flow.stokes import StokesSystem
from phoretic_fem.forms import drop
from phoretic_fem.forms.stokes import surface_slip
from phoretic_fem.models.particle import Particle, flow_fields
from phoretic_fem.parallel import Array

_SLOTS = ("outer_speed", "inner_speed", "outer_Omega", "inner_Omega", "drive")
_OFF_POLES = slice(1, -1)


class Interface:
    """Each flow's Ω on the surface is linear in its slip, which leaves a small dense system.

    `outer_Omega` is the outer flow's, for each amplitude. Every rank has the whole inside.
    """

    def __init__(self, model: Particle, outer_Omega: Extended, solvers: LinearSolvers) -> None:
        domain, surface, within = model.domain, model.surface, model.within
        assert within is not None
        self._model, self._surface = model, surface
        self._outer_Omega = surface.join(outer_Omega[surface.owned])
        self._inner_flow = StokesSystem(within, solvers, around=None)
        psi, Omega = self._inner_flow.responses()
        self._inner_psi = psi.whole() if model.is_closed else np.empty((0, psi.shape[1]))
        self._inner_Omega = within.join(Omega[within.owned])

        # With one switch on, a condition's matrix is its dependence on that one field.
        trial, test = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space)
        self._switches, self._factors = domain.constant(np.zeros(5)), domain.constant(np.zeros(3))
        slots = {name: self._switches[k] * trial for k, name in enumerate(_SLOTS)}
        f = drop.InterfaceFields(**slots, w=test, rho=domain.rho, ds=domain.ds("particle"))
        viscosity_ratio, marangoni, phoretic = self._factors
        *self._conditions, load = compiled(
            [
                drop.stress_balance(f, viscosity_ratio, marangoni),
                drop.slip_jump(f, phoretic),
                surface_slip(flow_fields(domain, *[test] * 4), trial),
            ],
            domain.comm,
        )
        self._load_to_speed = np.linalg.inv(surface.matrix(load)[_OFF_POLES, _OFF_POLES])
        self._ratios: tuple[float, float] | None = None

    def outer(self) -> Array:
        """The matrix from the drive's loads, W and U to the outer flow's amplitudes."""
        return self._solved()[0]

    def inner(self) -> tuple[Array, Array]:
        """Those to ψ inside, and to the inner fluid's speed at the surface's nodes."""
        return self._solved()[2:]

    def inner_flow(self, amplitudes: Array) -> tuple[Array, Array]:
        """ψ and Ω inside, for the drive's loads, W and U."""
        return self._inner_flow.solve(self._solved()[1] @ amplitudes)

    def _solved(self) -> tuple[Array, Array, Array, Array]:
        ratios = self._model.numbers["viscosity_ratio"], self._model.numbers["slip_ratio"]
        if ratios != self._ratios:
            self._factors.value[:] = ratios[0], *drop.strengths(*ratios)
            outer, inner = self._solve()
            speeds = np.pad(-self._load_to_speed @ inner[1:-3], [(1, 1), (0, 0)])
            self._ratios, self._maps = ratios, (outer, inner, self._inner_psi @ inner, speeds)
        return self._maps

    def _solve(self) -> tuple[Array, Array]:
        size, free = self._surface.size, slice(1, self._surface.size - 1)
        on_outer, on_inner, on_outer_Omega, on_inner_Omega, on_drive = map(self._rows, np.eye(5))
        # The unknowns are the two loads. Inside, the normal is reversed, and with it the slip.
        speed = self._load_to_speed
        matrix = np.hstack(
            [
                on_outer @ speed + on_outer_Omega @ self._outer_Omega[free, free],
                -on_inner @ speed + on_inner_Omega @ self._inner_Omega[free, free],
            ]
        )
        given = np.zeros((len(matrix), size + 2))
        given[:, free] = on_drive @ speed
        given[:, size:] = on_outer_Omega @ self._outer_Omega[free, size:]
        outer, inner = np.zeros((2, size + 2, size + 2))
        outer[free], inner[free] = np.split(np.linalg.solve(matrix, -given), 2)
        outer[size:, size:] = np.eye(2)
        return outer, inner

    def _rows(self, switches: Array) -> Array:
        self._switches.value[:] = switches
        parts = [self._surface.matrix(form)[_OFF_POLES, _OFF_POLES] for form in self._conditions]
        return np.vstack(parts)
