"""The sources and the slip that a case's numbers and formulas give, as a script would see them."""

import functools
from collections.abc import Iterator
from dataclasses import replace

import ufl
from ufl.core.expr import Expr

from phoretic_fem.forms import azimuthal, stokes, transport
from phoretic_fem.forms.transport import TransportFields
from phoretic_fem.models.coefficients import Coefficients
from phoretic_fem.models.layout import Layout
from phoretic_fem.models.script import Script
from phoretic_fem.models.sizes import name_of


def built_in_sources(
    layout: Layout, given: Coefficients, fields: TransportFields
) -> Iterator[ufl.Form]:
    """Yield the reaction, the sink, the emission and the kinetics of each species."""
    for name, unknown in layout.own.items():
        key = functools.partial(name_of, name)
        measure = fields.dx_inside if unknown.lives == "interior" else fields.dx
        f = replace(fields, c=fields.species[name], q=fields.tests[name], dx=measure)
        gain = given.law(key("reaction"), f.species)
        if unknown.lives == "surface":
            yield transport.emission(f, gain)
            continue
        yield transport.reaction(f, gain)
        if key("sink") in given.numbers:
            yield transport.sink(f, given.number(key("sink")))
        if key("surface_concentration") in given.numbers:
            continue
        yield transport.emission(f, given.law(key("activity"), f.species))
        if key("damkohler") in given.numbers:
            yield transport.kinetics(f, given.number(key("damkohler")))


def surface_slips(given: Coefficients, script: Script, f: TransportFields) -> tuple[Expr, Expr]:
    """Return the slip toward growing θ and φ: a script's, or the sum of each species'."""
    law = stokes.SlipFields(
        c=f.c,
        mobility=given.law("mobility", f.species),
        z=f.z,
        rho=f.rho,
        n=f.n,
        species=f.species,
        parameters=f.parameters,
        gradient=f.gradient,
        axes=f.axes,
    )
    if script.slip:
        slip = script.slip_of(law)
        if not slip.ufl_shape:
            return slip, ufl.zero()
        return slip[0] * f.t[0] + slip[1] * f.t[1], slip[2]
    laws = [
        replace(law, c=c, mobility=given.law(name_of(name, "mobility"), f.species))
        for name, c in f.species.items()
    ]
    along = sum(stokes.phoretic_slip(one) for one in laws)
    around = sum(azimuthal.phoretic_slip(one)[2] for one in laws)
    return along, around


def anchor(given: Coefficients, species: str, has_terms: bool) -> Expr:
    """Return a number that is 0 unless something in a species' equation feels its level.

    Storage does, and so do a sink, kinetics, a held surface, and a gain that may depend on it.
    `has_terms` tells whether a script adds any, since those may too.
    """
    key = functools.partial(name_of, species)
    laws = [given.formulas.get(key(law)) for law in ("activity", "reaction")]
    is_anchored = (
        has_terms
        or key("surface_concentration") in given.numbers
        or any(law and species in law.names for law in laws)
    )
    rates = [x for x in ("peclet", key("sink"), key("damkohler")) if x in given.numbers]
    return sum(map(given.number, rates)) + float(is_anchored)
