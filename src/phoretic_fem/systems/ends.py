"""What a state shows of a tube's ends: that they are too near, or that nothing leaves by them."""

import numpy as np
from dolfinx import fem

from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.errors import SolverError
from phoretic_fem.geometry.clearance import too_short
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.particle import Motion, Particle
from phoretic_fem.models.sizes import name_of
from phoretic_fem.models.surroundings import IMPOSED
from phoretic_fem.parallel import Array, largest, total

# Of a species, what one end sends back to the particle is about the product of its shares at both.
_ECHO = 1e-5
# A source that is still there at so many times a species' natural size is taken never to stop.
_BRIMFUL = 100.0
# A net source below this share of the natural one is the mesh's error.
_BALANCED = 1e-5


def echoes(model: Particle, state: Array, is_steady: bool, has_start: bool = False) -> list[str]:
    """A warning if the ends are felt. A state that `has_start` may keep its 1/r there."""
    domain, nodes = model.domain, model.domain.nodes_on(*model.surroundings.ends)
    for one in model.layout.fluid if model.surroundings.ends else ():
        if is_steady and _is_only_carried(model, one):
            continue
        excess = np.abs(one.read(state) - model.number(one, "far") / one.scale)
        z = domain.nodes[nodes, 0]
        left = np.maximum(excess[nodes] - has_start * 1.5 * model.unit / np.abs(z), 0)
        peak, front, rear = largest(domain.comm, excess, left[z > 0], left[z < 0])
        if front * rear > _ECHO * max(peak, 0.1 * model.unit) ** 2:
            return [too_short(f"{_called(one)} reaches both ends", domain.body.is_from_file)]
    return []


def filling(model: Particle, state: Array, residual: Array | None = None) -> str:
    """Why there is no steady state, if a source never stops and the flow takes too little off.

    `residual` has this rank's shares of that in the state's flow. Without it there is no flow.
    """
    if not model.surroundings.ends:
        return ""
    layout, numbers = model.layout, model.numbers
    still = Motion(np.zeros(len(model.domain.nodes)), 0.0, np.empty(0))

    def net(shares: Array) -> float:
        summed = total(model.domain.comm, shares.sum(keepdims=True))
        return -float(summed[0]) / model.unit / model.surface.area

    def gain(one: Unknown, rise: float) -> float:
        model.enter(state + rise * model.unit * layout.join(lambda x: float(x is one)), still)
        sources = compiled(model.equations.of(one).sources, model.domain.comm)
        return net(fem.assemble_vector(sources).array)

    for one in layout.fluid:
        if one.name == "c" and (model.is_held or numbers["sink"] or numbers["damkohler"]):
            continue
        if not abs(now := gain(one, 0.0)) > _BALANCED:
            continue
        kept = now if residual is None else net(one.read(residual))
        if gain(one, np.sign(now) * _BRIMFUL) / now > 0.01 and kept / now > 0.2:
            change = "fills up with" if now > 0 else "is drained of"
            cause = "the particle stays at rest in the fluid"
            sink = "physics.sink" if one.name == "c" else f"species.{one.name}.reaction"
            return (
                f"there is none, since the tube {change} {_called(one)} without end: "
                f"{cause if numbers['peclet'] else 'at Pe = 0 no flow carries it'}. "
                f"A steady state needs {sink}, or else Pe > 0 and a swimmer, a pull or tube.flow"
            )
    return ""


def check_still(model: Particle, state: Array) -> None:
    """At Pe = 0 a solve gives a state even if there is none, by letting the surplus out."""
    if not model.numbers["peclet"] and (reason := filling(model, state)):
        raise SolverError(f"at Pe = 0 every state is steady, but {reason}")


def _is_only_carried(model: Particle, one: Unknown) -> bool:
    """If so, and in a plug flow, the ends' condition is exact for its steady state."""
    reaction = name_of(one.name, "reaction")
    numbers = (model.numbers.get(x) for x in (IMPOSED, reaction, name_of(one.name, "sink")))
    return not (any(numbers) or reaction in model.coefficients.formulas or model.script.terms)


def _called(one: Unknown) -> str:
    return "the solute" if one.name == "c" else f"the species {one.name}"
