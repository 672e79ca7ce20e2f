"""Which of a case's formulas have no value in a state, and what would give them one."""

from collections.abc import Iterator

import numpy as np

from phoretic_fem.case import scope
from phoretic_fem.case.formula import Formula
from phoretic_fem.case.variables import place_variables
from phoretic_fem.fields.reference import gauss
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.models.model import Model
from phoretic_fem.models.sizes import name_of
from phoretic_fem.parallel import Array, largest

_ROOTS = ("sqrt", "log", "log10")


def undefined(model: Model, state: Array) -> str:
    """Name the formulas that are not finite somewhere in a state, if any. All ranks call it."""
    given = model.coefficients
    comm = model.domain.comm
    keys = []
    advice = ""
    state = model.background.added(state)
    for species, home in model.layout.own.items():
        for law in scope.LAWS:
            formula = given.formulas.get(name_of(species, law))
            if formula is None:
                continue
            is_bulk = law == "reaction" and home.lives != "surface"
            variables = _variables(model, state, formula, home.domain if is_bulk else None)
            is_finite = largest(comm, formula(**variables))[0] < np.inf
            lacking = _lacking(model, formula, variables, is_finite)
            if lacking or not is_finite:
                keys.append(f"{scope.table_of(species)}.{law}")
            if lacking and not advice:
                advice = (
                    f": a root, a fractional power or a logarithm meets {lacking} at or below 0, "
                    f"as a mesh allows where {lacking} is nearly 0. "
                    f"Write max({lacking}, 1e-12) for {lacking} in it"
                )
    return f"the formula of {' and '.join(keys)} stops being finite{advice}" if keys else ""


def _lacking(model: Model, formula: Formula, variables: dict[str, Array], is_finite: bool) -> str:
    """Return a species that is not positive where that leaves a root with no value or no slope."""
    for base, exponent in _roots(formula.bound(model.coefficients.variables)):
        if is_finite and exponent > 1:
            continue
        for name in sorted(base.names.intersection(model.layout.own)):
            is_lacking = (base(**variables) <= 0) & (variables[name] <= 0)
            if largest(model.domain.comm, is_lacking)[0]:
                return name
    return ""


def _roots(formula: Formula) -> Iterator[tuple[Formula, float]]:
    """Yield each part that has to be positive, with its power. That of a logarithm counts as 0."""
    for one in formula.operands:
        yield from _roots(one)
    if formula.operands and formula.head in _ROOTS:
        yield formula.operands[0], 0.0
    elif formula.operands and formula.head == "power":
        base, power = formula.operands
        exponent = 0.5 if power.names else power.at({})
        if not exponent.is_integer():
            yield base, exponent


def _variables(
    model: Model, state: Array, formula: Formula, bulk: Domain | None
) -> dict[str, Array]:
    """Return a formula's variables by point and angle: in the `bulk`, or else on the surface."""
    layout = model.layout
    domain = bulk or model.domain
    cell = domain.cell_fields({}).cell
    count = domain.degree + 2
    if bulk:
        places = cell.quadrature(count)[0]
        chosen = np.ones((len(domain.cell_nodes), len(places)), dtype=bool)
    else:
        places = np.vstack([cell.along(side, gauss(count)[0]) for side in range(len(cell.sides))])
        chosen = domain.sides_on("particle").repeat(count, axis=1)
    points = domain.cell_fields({}).positions(places)[chosen][:, None]
    angles = model.harmonics.angles
    to_angles = model.harmonics.to_angles
    variables = place_variables(points, points, angles)
    variables |= {name: np.array(x) for name, x in model.coefficients.variables.items()}
    for name in formula.names.intersection(layout.own):
        unknown = layout.own[name] if bulk else layout.outer[name]
        nodal = unknown.scale * unknown.read(model.table(state))
        factors = domain.cell_fields({name: nodal}).sample(name, places)[chosen]
        variables[name] = factors @ to_angles.T
    return variables
