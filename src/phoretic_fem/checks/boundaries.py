"""Whether a state feels a boundary that it should not. Each boundary judges that for itself."""

from collections.abc import Iterator

import numpy as np

from phoretic_fem.models.boundaries.boundary import SpeciesProfile
from phoretic_fem.models.layout import Unknown
from phoretic_fem.models.model import Model
from phoretic_fem.models.sizes import name_of
from phoretic_fem.parallel import Array


def boundary_warnings(model: Model, state: Array, is_steady: bool, has_start: bool) -> list[str]:
    """Return all boundaries' warnings about an axisymmetric state. All ranks call it."""
    warnings = []
    for boundary in model.surroundings:
        warnings += boundary.species_warnings(_profiles(model, state), is_steady, has_start)
    return warnings


def _profiles(model: Model, state: Array) -> Iterator[SpeciesProfile]:
    for unknown in model.layout.fluid:
        far = model.number(unknown, "far") / unknown.scale
        excess = np.abs(unknown.read(state) - far) / model.unit
        yield SpeciesProfile(unknown.label, excess, _is_inert(model, unknown))


def _is_inert(model: Model, unknown: Unknown) -> bool:
    """Tell whether nothing in the bulk makes or removes a species."""
    reaction = name_of(unknown.name, "reaction")
    sink = name_of(unknown.name, "sink")
    has_rate = model.numbers.get(reaction) or model.numbers.get(sink)
    return not (has_rate or reaction in model.coefficients.formulas or model.script.terms)
