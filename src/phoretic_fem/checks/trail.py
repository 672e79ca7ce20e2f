"""How far behind a particle between walls the mesh still resolves its trail of solute."""

import numpy as np

from phoretic_fem.fields.roughness import Roughness
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array, largest

# The trail is lost where its last mode, or its highest polynomial in a cell, has this share of it.
_BLURRED = 0.05
# It is looked for within this distance of the particle's plane, and down to this share of its peak.
_DEPTH = 1.5
_FAINTEST = 1e-3
_NO_TRAIL = 1e-9  # of the natural size


class TrailGauge:
    """Measures the states of one model. All ranks call it.

    A trail lies at one azimuth, so it needs more modes the further it is followed. The cells grow
    with the distance too, and the outer boundary wipes it out.
    """

    def __init__(self, model: Model) -> None:
        self._model = model
        model.frame.follow(None)
        self._roughness = Roughness(model.domain.cell_fields({}), model.domain.body.outline)

    def __call__(self, state: Array) -> float:
        """Return the distance from the axis up to which a state's trail is resolved."""
        model = self._model
        domain = model.domain
        model.frame.follow(state)
        z, rho = model.frame.node_places().T
        table = model.layout.own["c"].read(model.table(state))
        cosines, sines = np.split(table, 2, axis=1)
        heights = np.hypot(cosines, sines)[:, 1:]
        strongest = heights.max(axis=1)
        peak, radius = largest(domain.comm, strongest, rho)
        is_trail = (abs(z) < _DEPTH) & (strongest > max(_FAINTEST * peak, _NO_TRAIL * model.unit))
        is_lost = heights[:, -1] > _BLURRED * strongest

        first_mode = [domain.cell_fields({"c": part[:, 1]}) for part in (cosines, sines)]
        tails = np.max([self._roughness.tails(part, "c") for part in first_mode], axis=(0, 1))
        is_rough = tails > _BLURRED * strongest[domain.cell_nodes].max(axis=1)
        is_lost[domain.cell_nodes[is_rough]] = True
        nearest = rho[is_trail & is_lost].min(initial=radius)
        return max(min(domain.comm.allgather(float(nearest))), 1.0)
