"""The physics that a user's script brings, and what it must be like."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from phoretic_fem.case.scope import HOMES
from phoretic_fem.case.sections import Python
from phoretic_fem.errors import InputError
from phoretic_fem.forms.stokes import SlipFields, SlipLaw
from phoretic_fem.forms.transport import Term, TransportFields
from phoretic_fem.parallel import Array


@dataclass(frozen=True)
class Script:
    """A user's terms and slip law. Each is called once a mesh, as it may make coefficients."""

    terms: Sequence[Term] = ()
    slip: SlipLaw | None = None

    @property
    def record(self) -> Python:
        """The names of its functions, as a case stores them."""
        slip = None if self.slip is None else _name(self.slip)
        return Python(terms=tuple(map(_name, self.terms)), slip=slip)

    def forms(self, f: TransportFields, homes: Mapping[str, str]) -> Iterator[ufl.Form]:
        """Yield each term's form, or refuse it. `homes` says where each species lives."""
        for term in self.terms:
            form = term(f)
            if isinstance(form, ufl.Form):
                form = expand_derivatives(form)
            if not isinstance(form, ufl.Form) or not _is_linear(form, f):
                raise InputError(
                    f"the term {_name(term)} must return a UFL form that is linear in f.q or in "
                    "f.tests, such as f.rho * f.c * f.q * f.dx"
                )
            for integral in form.integrals():
                _check_place(term, integral, f, homes)
            yield form

    def slip_of(self, f: SlipFields) -> Expr:
        """Return what the slip law gives, or refuse it."""
        assert self.slip is not None
        slip = self.slip(f)
        if not isinstance(slip, Expr) or slip.ufl_shape not in ((), (3,)):
            raise InputError(
                f"the slip law {_name(self.slip)} must return a scalar UFL expression, "
                "such as f.mobility * ufl.dot(f.t, ufl.grad(f.c)), or a vector (z, ρ, φ)"
            )
        return slip


class Named(dict[str, Expr]):
    """Expressions by name, for a script. A name that it gets wrong raises `InputError`."""

    def __missing__(self, name: str) -> Expr:
        raise InputError(
            f"a script asks for {name!r}, but the case has: {', '.join(self) or 'none'}"
        )


class ChangeWatch:
    """Notices when a callback has changed a constant or a function that its script has made."""

    def __init__(self, symbols: Iterable[Expr], comm: MPI.Comm) -> None:
        self._comm = comm
        self._arrays: list[Array] = [
            one.value if isinstance(one, fem.Constant) else one.x.array for one in symbols
        ]
        self._seen = [array.copy() for array in self._arrays]

    def has_changed(self) -> bool:
        """Tell whether any has changed on any rank, since the last call."""
        if not self._arrays:
            return False
        changed = not all(map(np.array_equal, self._arrays, self._seen))
        if changed:
            self._seen = [array.copy() for array in self._arrays]
        return self._comm.allreduce(changed, op=MPI.LOR) if self._comm.size > 1 else changed


def symbols_in(*parts: ufl.Form | Expr) -> set[Expr]:
    """Return the functions, the constants and all other leaves of some forms and expressions."""
    forms = [one for one in parts if isinstance(one, ufl.Form)]
    expressions = [integral.integrand() for form in forms for integral in form.integrals()]
    expressions += [one for one in parts if isinstance(one, Expr)]
    return {leaf for one in expressions for leaf in traverse_unique_terminals(one)}


def _is_linear(form: ufl.Form, f: TransportFields) -> bool:
    try:
        for integral in form.integrals():
            alike = ufl.replace(integral.integrand(), dict.fromkeys(f.tests.values(), f.q))
            check_integrand_arity(expand_derivatives(alike), (f.q,))
    except ArityMismatch:
        return False
    return True


def _check_place(
    term: Term, integral: ufl.Integral, f: TransportFields, homes: Mapping[str, str]
) -> None:
    """Refuse an integral over a place where one of its species does not live."""
    measure = (integral.integral_type(), integral.subdomain_id())
    if measure == ("exterior_facet", f.ds.subdomain_id()):
        return
    if measure[0] not in ("cell", "exterior_facet"):
        raise InputError(f"the term {_name(term)} must be over f.dx, f.ds or f.dx_inside")
    where = "interior" if measure == ("cell", f.dx_inside.subdomain_id()) else "fluid"
    used = symbols_in(integral.integrand())
    for name, lives in homes.items():
        if lives != where and used & {f.species[name], f.tests[name]}:
            raise InputError(
                f"the term {_name(term)} uses {name} {HOMES[where]}, but it lives {HOMES[lives]}"
            )


def _name(function: object) -> str:
    return getattr(function, "__name__", type(function).__name__)
