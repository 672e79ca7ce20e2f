"""A form's integrand as NumPy operations on all quadrature points at once.

FFCx takes each cell's full tables for each field. Here the fields are sampled along the sides
of the cells, and all that does not change with them is worked out only once.
"""

import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import numpy as np
import scipy.special
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices
from ufl.core.expr import Expr
from ufl.corealg.traversal import unique_pre_traversal

from phoretic_fem.algebra.assembly import compiled_expression
from phoretic_fem.geometry.domain import Domain
from phoretic_fem.parallel import Array
from phoretic_fem.quadrature.points import Points, Weights

_SAME_NAMES = "abs sqrt exp cos sin tan cosh sinh tanh acos asin atan atan2 power"
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAMES.split()},
    "sum": np.add, "product": np.multiply, "division": np.divide, "ln": np.log,
    "erf": scipy.special.erf, "min_value": np.minimum, "max_value": np.maximum,
    "conditional": np.where, "lt": np.less, "le": np.less_equal, "gt": np.greater,
    "ge": np.greater_equal, "eq": np.equal, "ne": np.not_equal, "and_condition": np.logical_and,
    "or_condition": np.logical_or, "not_condition": np.logical_not,
    "conj": np.positive, "real": np.positive,
}  # fmt: skip
_STRUCTURE = (
    classes.Terminal, classes.Grad, classes.Indexed, classes.IndexSum, classes.ComponentTensor,
    classes.ListTensor,
)  # fmt: skip

type Sampler = Callable[[fem.Function, int], Array | float]


def is_pointwise(integral: ufl.Integral, domain: Domain) -> bool:
    """Whether it is over the domain's own `dx`, and made of values and first derivatives."""
    measure = integral.integral_type(), integral.subdomain_id(), integral.metadata()
    return measure == ("cell", "everywhere", domain.dx.metadata()) and is_elementary(integral)


def is_elementary(integral: ufl.Integral) -> bool:
    return all(
        (isinstance(node, _STRUCTURE) or node._ufl_handler_name_ in _OPERATIONS)
        and not (isinstance(node, classes.Grad) and isinstance(node.ufl_operands[0], classes.Grad))
        for node in unique_pre_traversal(integral.integrand())
    )


class Pointwise:
    """Gives a form's `Weights`. After any symbol but the `changing` ones has changed, `renew`."""

    def __init__(
        self, form: ufl.Form, points: Points, changing: Collection[Expr],
        arrays: Mapping[Expr, Array] | None = None,
    ) -> None:  # fmt: skip
        """Some constants may stand for `arrays`, which broadcast against the points."""
        self._arrays = arrays or {}
        self._points, self._changing, mesh = points, changing, points.domain.mesh
        inverse = ufl.JacobianInverse(mesh)
        self._fields: dict[Expr, tuple[fem.Function, int]] = {}
        changes: dict[Expr, Expr] = {}
        for function in filter(changing.__contains__, form.coefficients()):
            orders = [ufl.Constant(mesh) for _ in range(3)]  # mere symbols
            self._fields |= {symbol: (function, k) for k, symbol in enumerate(orders)}
            gradient = orders[1] * inverse[0, :] + orders[2] * inverse[1, :]
            changes |= {function: orders[0], ufl.grad(function): gradient}
        integrands = (one.integrand() for one in expand_derivatives(form).integrals())
        integrand = classes.QuadratureWeight(mesh) * sum(integrands)
        self._outputs = {}
        for key in itertools.product(range(3), repeat=len(form.arguments())):
            for argument, order in zip(form.arguments(), key, strict=True):
                gradient = inverse[order - 1, :] if order else ufl.zero(2)
                changes |= {argument: ufl.as_ufl(int(order == 0)), ufl.grad(argument): gradient}
            if not isinstance(part := ufl.replace(integrand, changes), classes.Zero):
                self._outputs[key] = expand_indices(part)
        self._foreign = functools.cache(
            functools.partial(compiled_expression, places=points.places)
        )
        self.renew()

    def renew(self) -> None:
        self._values: list[Any] = []
        self._slots: dict[Expr, int] = {}
        self._inputs: dict[int, Expr] = {}
        self._steps: dict[int, tuple[Callable[..., Any], list[int]]] = {}
        with np.errstate(all="ignore"):
            self._results = {key: self._slot(one) for key, one in self._outputs.items()}

    @property
    def is_constant(self) -> bool:
        return not self._inputs

    def __call__(self, sample: Sampler) -> Weights:
        values = self._values.copy()
        for slot, symbol in self._inputs.items():
            values[slot] = sample(*self._fields[symbol]) if symbol in self._fields else symbol.value
        with np.errstate(all="ignore"):
            for slot, (operation, operands) in self._steps.items():
                values[slot] = operation(*[values[k] for k in operands])
        return {key: values[slot] for key, slot in self._results.items()}

    def _slot(self, node: Expr) -> int:
        if node not in self._slots:
            self._slots[node] = self._new_slot(node)
        return self._slots[node]

    def _new_slot(self, node: Expr) -> int:
        if node in self._fields or node in self._changing:
            self._inputs[len(self._values)] = node
            return self._held(None)
        if isinstance(node, classes.Terminal | classes.Indexed):
            return self._held(self._leaf(node))
        if not isinstance(node, classes.Product):
            operands = list(map(self._slot, node.ufl_operands))
            return self._applied(_OPERATIONS[node._ufl_handler_name_], *operands)
        # With the constant factors first, they become one.
        factors = sorted(map(self._slot, factors_of(node)), key=lambda k: self._values[k] is None)
        return functools.reduce(functools.partial(self._applied, np.multiply), factors)

    def _applied(self, operation: Callable[..., Any], *operands: int) -> int:
        if any(self._values[k] is None for k in operands):
            self._steps[len(self._values)] = operation, list(operands)
            return self._held(None)
        return self._held(operation(*[self._values[k] for k in operands]))

    def _held(self, value: Any) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def _leaf(self, node: Expr) -> Array | float:
        points, index = self._points, tuple[int, ...]()
        if isinstance(whole := node, classes.Indexed):
            whole, index = node.ufl_operands[0], tuple(map(int, node.ufl_operands[1]))
        known: Mapping[type, Array] = {
            classes.SpatialCoordinate: points.coordinates, classes.QuadratureWeight: points.areas,
            classes.JacobianInverse: points.inverse_jacobian, classes.FacetNormal: points.normals,
        }  # fmt: skip
        if type(whole) in known:
            return known[type(whole)][index]
        if isinstance(whole, fem.Constant):
            return self._arrays[whole] if whole in self._arrays else float(whole.value[index])
        if isinstance(whole, classes.ConstantValue):
            return float(whole[index] if index else whole)
        values = self._foreign(node).eval(points.domain.mesh, points.cells.astype(np.int32))
        return values.reshape(points.areas.shape[::-1]).T.copy()


def factors_of(node: Expr) -> Iterator[Expr]:
    if isinstance(node, classes.Product):
        for operand in node.ufl_operands:
            yield from factors_of(operand)
    else:
        yield node
