"""A form's integrand as NumPy operations on all quadrature points at once.

FFCx multiplies each field by a cell's full tables. Here the caller samples the fields, which it can
do by sum factorisation, and all that does not change with them is worked out only once.
"""

import copy
import functools
import itertools
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any, Self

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
from phoretic_fem.quadrature.points import DERIVATIVES, VALUE, QuadraturePoints, Weights

# UFL's operators, by the names of their handlers.
_SAME_NAMES = "abs sqrt exp cos sin tan cosh sinh tanh acos asin atan atan2 power"
_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(np, name) for name in _SAME_NAMES.split()},
    "sum": np.add,
    "product": np.multiply,
    "division": np.divide,
    "ln": np.log,
    "erf": scipy.special.erf,
    "min_value": np.minimum,
    "max_value": np.maximum,
    "conditional": np.where,
    "lt": np.less,
    "le": np.less_equal,
    "gt": np.greater,
    "ge": np.greater_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and_condition": np.logical_and,
    "or_condition": np.logical_or,
    "not_condition": np.logical_not,
    "conj": np.positive,
    "real": np.positive,
}
# The nodes that do no arithmetic.
_STRUCTURE = (
    classes.Terminal,
    classes.Grad,
    classes.Indexed,
    classes.IndexSum,
    classes.ComponentTensor,
    classes.ListTensor,
)

type Sampler = Callable[[fem.Function, int], Array | float]
"""Returns one of the `DERIVATIVES` of a function at the points."""


def sample_zero(function: fem.Function, derivative: int) -> float:
    """Act as the `Sampler` of a state in which every field is 0."""
    return 0.0


def is_pointwise(integral: ufl.Integral, domain: Domain) -> bool:
    """Say whether an integral is elementary and over the domain's own `dx`."""
    return (
        integral.integral_type() == "cell"
        and integral.subdomain_id() == "everywhere"
        and integral.metadata() == domain.dx.metadata()
        and is_elementary(integral)
    )


def is_elementary(integral: ufl.Integral) -> bool:
    """Say whether an integrand has only first derivatives, and operations that NumPy has too."""
    for node in unique_pre_traversal(integral.integrand()):
        if not isinstance(node, _STRUCTURE) and node._ufl_handler_name_ not in _OPERATIONS:
            return False
        if isinstance(node, classes.Grad) and isinstance(node.ufl_operands[0], classes.Grad):
            return False
    return True


def factors_of(node: Expr) -> Iterator[Expr]:
    """Yield the factors of a nested product, or the node itself if it is no product."""
    if isinstance(node, classes.Product):
        for operand in node.ufl_operands:
            yield from factors_of(operand)
    else:
        yield node


class PointwiseForm:
    """Evaluates a form's `Weights`, by a short program of NumPy operations.

    Each subexpression has a slot in a list of values. Those that depend on nothing `changing` are
    computed beforehand, so call `renew` after any other symbol has changed.

    Args:
        form: A linear or bilinear form, with elementary integrands.
        points: Where it is evaluated. The form's own measures are ignored.
        changing: The functions and constants that are read anew in each call.
        arrays: For constants that stand for arrays, values that broadcast against the points.
    """

    def __init__(
        self,
        form: ufl.Form,
        points: QuadraturePoints,
        changing: Collection[Expr],
        arrays: Mapping[Expr, Array] | None = None,
    ) -> None:
        self._points = points
        self._changing = changing
        self._arrays = arrays or {}
        mesh = points.domain.mesh
        inverse = ufl.JacobianInverse(mesh)

        # Each derivative of a changing function becomes a symbol of its own.
        self._sampled: dict[Expr, tuple[fem.Function, int]] = {}
        replacements: dict[Expr, Expr] = {}
        for function in form.coefficients():
            if function not in changing:
                continue
            symbols = [ufl.Constant(mesh) for _ in DERIVATIVES]
            for derivative, symbol in zip(DERIVATIVES, symbols, strict=True):
                self._sampled[symbol] = (function, derivative)
            value, d_xi, d_eta = symbols
            replacements[function] = value
            replacements[ufl.grad(function)] = d_xi * inverse[0, :] + d_eta * inverse[1, :]

        # A term's weight is the integrand with 1 for that derivative of each argument, and 0 for
        # the argument's other two.
        integrands = (integral.integrand() for integral in expand_derivatives(form).integrals())
        integrand = classes.QuadratureWeight(mesh) * sum(integrands)
        self._weights = {}
        for term in itertools.product(DERIVATIVES, repeat=len(form.arguments())):
            for argument, derivative in zip(form.arguments(), term, strict=True):
                if derivative == VALUE:
                    replacements[argument] = ufl.as_ufl(1)
                    replacements[ufl.grad(argument)] = ufl.zero(2)
                else:
                    replacements[argument] = ufl.as_ufl(0)
                    replacements[ufl.grad(argument)] = inverse[derivative - 1, :]
            weight = ufl.replace(integrand, replacements)
            if not isinstance(weight, classes.Zero):
                self._weights[term] = expand_indices(weight)

        self._compiled = functools.cache(
            functools.partial(compiled_expression, places=points.places)
        )
        self.renew()

    def at(self, points: QuadraturePoints) -> Self:
        """Return this form on the same cells in another shape. It spares all symbolic work."""
        other = copy.copy(self)
        other._points = points
        other.renew()
        return other

    def renew(self) -> None:
        """Write the program anew, with the present values of all that is not `changing`."""
        self._values: list[Any] = []  # by slot. None marks one that each call computes.
        self._slots: dict[Expr, int] = {}
        self._inputs: dict[int, Expr] = {}
        self._steps: dict[int, tuple[Callable[..., Any], list[int]]] = {}
        with np.errstate(all="ignore"):
            self._outputs = {term: self._slot(weight) for term, weight in self._weights.items()}

    @property
    def is_constant(self) -> bool:
        return not self._inputs

    def __call__(self, sample: Sampler) -> Weights:
        """Return the weights for the fields that `sample` gives. Don't change them in place."""
        values = self._values.copy()
        for slot, symbol in self._inputs.items():
            if symbol in self._sampled:
                values[slot] = sample(*self._sampled[symbol])
            else:
                values[slot] = symbol.value
        with np.errstate(all="ignore"):
            for slot, (operation, operands) in self._steps.items():
                values[slot] = operation(*[values[k] for k in operands])
        return {term: values[slot] for term, slot in self._outputs.items()}

    def _slot(self, node: Expr) -> int:
        """Return the slot of a subexpression, which is added to the program if it is new."""
        if node not in self._slots:
            self._slots[node] = self._translate(node)
        return self._slots[node]

    def _translate(self, node: Expr) -> int:
        if node in self._sampled or node in self._changing:
            slot = self._append(None)
            self._inputs[slot] = node
            return slot
        if isinstance(node, classes.Terminal | classes.Indexed):
            return self._append(self._leaf_value(node))
        if isinstance(node, classes.Product):
            factors = [self._slot(factor) for factor in factors_of(node)]
            factors.sort(key=self._varies)  # the constant ones come first, and so become one
            return functools.reduce(functools.partial(self._apply, np.multiply), factors)
        operands = [self._slot(operand) for operand in node.ufl_operands]
        return self._apply(_OPERATIONS[node._ufl_handler_name_], *operands)

    def _apply(self, operation: Callable[..., Any], *operands: int) -> int:
        """Return the slot of an operation's result, which is computed now if it is constant."""
        if not any(map(self._varies, operands)):
            return self._append(operation(*[self._values[k] for k in operands]))
        slot = self._append(None)
        self._steps[slot] = (operation, list(operands))
        return slot

    def _varies(self, slot: int) -> bool:
        return self._values[slot] is None

    def _append(self, value: Any) -> int:
        self._values.append(value)
        return len(self._values) - 1

    def _leaf_value(self, node: Expr) -> Array | float:
        """Evaluate a terminal, or one component of a tensor, at the points."""
        points = self._points
        tensor = node
        index: tuple[int, ...] = ()
        if isinstance(node, classes.Indexed):
            tensor, indices = node.ufl_operands
            index = tuple(map(int, indices))
        geometry: Mapping[type, Array] = {
            classes.SpatialCoordinate: points.coordinates,
            classes.QuadratureWeight: points.areas,
            classes.JacobianInverse: points.inverse_jacobian,
            classes.FacetNormal: points.normals,
        }
        if type(tensor) in geometry:
            return geometry[type(tensor)][index]
        if isinstance(tensor, fem.Constant):
            return self._arrays[tensor] if tensor in self._arrays else float(tensor.value[index])
        if isinstance(tensor, classes.ConstantValue):
            return float(tensor[index] if index else tensor)
        # FFCx evaluates anything else, such as a script's own function.
        values = self._compiled(node).eval(points.domain.mesh, points.cells.astype(np.int32))
        return values.reshape(points.areas.shape[::-1]).T.copy()
