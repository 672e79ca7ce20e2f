"""Whether a fluid without a reservoir fills up with a species, and so has no steady state."""

import numpy as np
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.errors import SolverError
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import Model
from phoretic_fem.parallel import Array, total

# A net source below this share of the natural one is the mesh's error.
_BALANCED = 1e-5
# A source is taken never to stop, if at so many times a species' natural size
_BRIMFUL = 100.0
# it still has this share of its strength.
_LASTING = 0.01
# The flow takes too little away if this share of the source stays in the fluid.
_KEPT = 0.2


def can_fill(model: Model) -> bool:
    """Tell whether no boundary holds the species at `far`, so that only a flow removes them."""
    return not model.surroundings.reservoirs


def filling(model: Model, state: Array, residual: Array | None = None) -> str:
    """Return why there is no steady state, if a source never stops and too little leaves.

    `residual` has this rank's shares of that in the state's flow. Without it there is no flow.
    All ranks call it.
    """
    if not can_fill(model):
        return ""
    numbers = model.numbers
    for unknown in model.layout.fluid:
        if unknown.name == "c" and (model.is_held or numbers["sink"] or numbers["damkohler"]):
            continue
        gain = _gain(model, unknown, state, rise=0.0)
        if not abs(gain) > _BALANCED:
            continue
        kept = gain if residual is None else _net(model, unknown.read(residual))
        lasting = _gain(model, unknown, state, rise=np.sign(gain) * _BRIMFUL)
        if lasting / gain > _LASTING and kept / gain > _KEPT:
            return _reason(unknown, gain, numbers["peclet"])
    return ""


def check_still(model: Model, state: Array) -> None:
    """Raise if there is no steady state at Pe = 0. A solve gives one anyway, by leaking."""
    if model.numbers["peclet"]:
        return
    reason = filling(model, state)
    if reason:
        raise SolverError(f"at Pe = 0 every state is steady, but {reason}")


def _gain(model: Model, unknown: Unknown, state: Array, rise: float) -> float:
    """Return a species' net source, once its level has risen by so many natural sizes."""
    model.enter(state + rise * model.unit * model.layout.indicator(unknown), model.no_flow())
    sources = compiled(model.equations.of(unknown).sources, model.domain.comm)
    return _net(model, fem.assemble_vector(sources).array)


def _net(model: Model, shares: Array) -> float:
    """Return the gain that all ranks' shares of a residual sum to, over the natural source."""
    (summed,) = total(model.domain.comm, shares.sum(keepdims=True))
    return -float(summed) / model.unit / model.surface.area


def _reason(unknown: Unknown, gain: float, peclet: float) -> str:
    change = "fills up with" if gain > 0 else "is drained of"
    cause = "the particle stays at rest in the fluid" if peclet else "at Pe = 0 no flow carries it"
    sink = "physics.sink" if unknown.name == "c" else f"species.{unknown.name}.reaction"
    return (
        f"there is none, since the tube {change} {unknown.label} without end: {cause}. "
        f"A steady state needs {sink}, or else Pe > 0 and a swimmer, a pull or tube.flow"
    )
