"""A case's formulas, translated into UFL."""

import operator
from collections.abc import Callable, Mapping

import ufl
from ufl.core.expr import Expr

from phoretic_fem.case.formula import Formula

# These powers are multiplied out, which is far quicker than a general one.
_WHOLE_POWERS = range(-99, 100)
# A double of this size has no room for a fraction.
_WHOLE_ONLY = 1.5 * 2**52


def translated(
    formula: Formula, symbols: Mapping[str, Expr], stand_in: Callable[[Formula], Expr | None]
) -> Expr:
    """Return a formula as UFL.

    Args:
        formula: The formula.
        symbols: What each of its variables stands for.
        stand_in: Is offered each part first, and may return an expression for the whole of it.
    """
    whole = stand_in(formula)
    if whole is not None:
        return whole
    if not formula.operands:
        return symbols[str(formula.head)]
    if formula.head == "power":
        base, exponent = formula.operands
        if not exponent.names and exponent.at({}) in _WHOLE_POWERS:
            return translated(base, symbols, stand_in) ** int(exponent.at({}))
    operands = [translated(operand, symbols, stand_in) for operand in formula.operands]
    return _OPERATIONS[str(formula.head)](*operands)


def _floor(x: Expr) -> Expr:
    """Return the floor, which UFL lacks, by way of the nearest integer.

    A large sum makes that integer exact. The `abs` keeps the compiler from cancelling it.
    """
    fraction = ufl.atan(ufl.tan(ufl.pi * x)) / ufl.pi
    nearest = abs(x - fraction + _WHOLE_ONLY) - _WHOLE_ONLY
    return ufl.conditional(nearest > x, nearest - 1, nearest)


def _truth(test: Callable[..., Expr]) -> Callable[..., Expr]:
    """Turn a condition into a function that gives 1 or 0."""
    return lambda *operands: ufl.conditional(test(*operands), 1.0, 0.0)


_SAME_NAMES = "sin cos tan asin acos atan sinh cosh tanh exp sqrt sign"
_OPERATIONS: dict[str, Callable[..., Expr]] = {
    **{name: getattr(ufl, name) for name in _SAME_NAMES.split()},
    "log": ufl.ln,
    "log10": lambda x: ufl.ln(x) / ufl.ln(10.0),
    "abs": abs,
    "floor": _floor,
    "ceil": lambda x: -_floor(-x),
    "mod": lambda x, y: x - y * _floor(x / y),
    "minimum": ufl.min_value,
    "maximum": ufl.max_value,
    "where": lambda test, x, y: ufl.conditional(ufl.ne(test, 0), x, y),
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "power": operator.pow,
    "positive": lambda x: x,
    "negative": operator.neg,
    "less": _truth(ufl.lt),
    "less_equal": _truth(ufl.le),
    "greater": _truth(ufl.gt),
    "greater_equal": _truth(ufl.ge),
    "logical_not": _truth(lambda x: ufl.eq(x, 0)),
    "logical_and": _truth(lambda x, y: ufl.And(ufl.ne(x, 0), ufl.ne(y, 0))),
    "logical_or": _truth(lambda x, y: ufl.Or(ufl.ne(x, 0), ufl.ne(y, 0))),
}
