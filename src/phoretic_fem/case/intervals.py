"""Bounds on a formula over boxes of its variables, by interval arithmetic.

Samples can miss a narrow feature, but the bounds always include it. They may be too wide.
An interval is a pair of arrays, the lower and the upper ends, with an entry for each box.
"""

import math
from collections.abc import Callable, Mapping

import numpy as np

from phoretic_fem.case.formula import Formula, Values

type Interval = tuple[Values, Values]

# These functions of one operand have their extremes at the ends of an interval.
_MONOTONE = "asin acos atan sinh tanh exp log log10 sqrt sign floor ceil positive negative"
# With one operand fixed these are monotone in the other, so their extremes lie at the corners.
_BY_CORNERS = "add subtract multiply minimum maximum less less_equal greater greater_equal"
_DOMAINS = {
    "asin": (-1, 1),
    "acos": (-1, 1),
    "log": (0, None),
    "log10": (0, None),
    "sqrt": (0, None),
}
# This stands for an infinite or undefined bound, so that a product of two stays finite.
_LARGEST = 1e100


def bounds(formula: Formula, boxes: Mapping[str, Interval]) -> Interval:
    """Return a lower and an upper bound for each box, given those of each variable."""
    if not formula.operands:
        head = formula.head
        return boxes[head] if isinstance(head, str) else (np.array(head), np.array(head))
    operands = [bounds(operand, boxes) for operand in formula.operands]
    with np.errstate(all="ignore"):
        low, high = _apply(str(formula.head), operands)
    low = np.nan_to_num(low, nan=-_LARGEST).clip(-_LARGEST, _LARGEST)
    high = np.nan_to_num(high, nan=_LARGEST).clip(-_LARGEST, _LARGEST)
    return low, high


def _apply(operation: str, operands: list[Interval]) -> Interval:
    """Bound the result of an operation, which goes by NumPy's name."""
    if operation in _MONOTONE.split():
        return _monotone(operation, *operands)
    if operation in _BY_CORNERS.split():
        return _corners(getattr(np, operation), *operands)
    return _RULES[operation](*operands)


def _monotone(name: str, x: Interval) -> Interval:
    """Bound a monotone function over the part of an interval that lies in its domain."""
    function = getattr(np, name)
    low, high = x
    if name in _DOMAINS:
        low = np.clip(low, *_DOMAINS[name])
        high = np.clip(high, *_DOMAINS[name])
    return _hull(function(low), function(high))


def _hull(*values: Values) -> Interval:
    """Return the least interval that holds all these values."""
    stacked = np.array(np.broadcast_arrays(*values), dtype=float)
    return stacked.min(axis=0), stacked.max(axis=0)


def _corners(operation: Callable[..., Values], x: Interval, y: Interval) -> Interval:
    """Bound an operation by its values at the four pairs of its operands' ends."""
    return _hull(*(operation(a, b) for a in x for b in y))


def _unbounded_where(has_pole: Values, x: Interval) -> Interval:
    """Widen an interval to all numbers in the boxes that have a pole."""
    return np.where(has_pole, -math.inf, x[0]), np.where(has_pole, math.inf, x[1])


def _has_zero(x: Interval) -> Values:
    """Return 1 where an interval holds 0, and 0 elsewhere."""
    return ((x[0] <= 0) & (x[1] >= 0)).astype(float)


def _passes(x: Interval, place: float, period: float) -> Values:
    """Count how often an interval passes a place that recurs with this period."""
    return np.floor((x[1] - place) / period) - np.floor((x[0] - place) / period)


def _absolute(x: Interval) -> Interval:
    low, high = _hull(*map(np.abs, x))
    return np.where(_has_zero(x), 0.0, low), high


def _hyperbolic_cosine(x: Interval) -> Interval:
    return _hull(*map(np.cosh, _absolute(x)))


def _cosine(x: Interval) -> Interval:
    low, high = _hull(*map(np.cos, x))
    low = np.where(_passes(x, math.pi, math.tau), -1.0, low)
    high = np.where(_passes(x, 0, math.tau), 1.0, high)
    return low, high


def _sine(x: Interval) -> Interval:
    return _cosine((x[0] - math.pi / 2, x[1] - math.pi / 2))


def _tangent(x: Interval) -> Interval:
    return _unbounded_where(_passes(x, math.pi / 2, math.pi), _hull(*map(np.tan, x)))


def _divide(x: Interval, y: Interval) -> Interval:
    return _unbounded_where(_has_zero(y), _corners(np.divide, x, y))


def _power(base: Interval, exponent: Interval) -> Interval:
    """Bound a power, whose only extreme within an interval can lie at a base of 0.

    A negative base counts only for a whole exponent, since it has no other powers.
    """
    is_whole = (exponent[0] == exponent[1]) & (exponent[0] == np.round(exponent[0]))
    low, high = (np.where(is_whole, end, np.maximum(end, 0)) for end in base)
    nearest_to_zero = np.clip(0.0, low, high)
    extremes = [np.power(a, b) for a in (low, nearest_to_zero, high) for b in exponent]
    has_pole = np.logical_and(_has_zero(base), exponent[0] < 0)
    return _unbounded_where(has_pole, _hull(*extremes))


def _modulo(x: Interval, y: Interval) -> Interval:
    """Bound x − y ⌊x/y⌋, which also lies between 0 and y."""
    turns = _hull(*map(np.floor, _divide(x, y)))
    remainder = _corners(np.subtract, x, _corners(np.multiply, y, turns))
    widest = _hull(*y, np.array(0.0))
    return np.maximum(remainder[0], widest[0]), np.minimum(remainder[1], widest[1])


def _truth(x: Interval) -> Interval:
    """Bound the truth of a value, which is 1 unless the value is 0."""
    is_sure = 1 - _has_zero(x)
    is_possible = ((x[0] != 0) | (x[1] != 0)).astype(float)
    return is_sure, is_possible


def _where(test: Interval, x: Interval, y: Interval) -> Interval:
    """Bound a choice by x or y where the test is decided, and elsewhere by both."""
    is_sure, is_possible = _truth(test)
    x_if_possible = (np.where(is_possible, a, b) for a, b in zip(x, y, strict=True))
    x_if_sure = (np.where(is_sure, a, b) for a, b in zip(x, y, strict=True))
    return _hull(*x_if_possible, *x_if_sure)


def _not(x: Interval) -> Interval:
    is_sure, is_possible = _truth(x)
    return _hull(1 - is_sure, 1 - is_possible)


def _and(x: Interval, y: Interval) -> Interval:
    return _corners(np.minimum, _truth(x), _truth(y))


def _or(x: Interval, y: Interval) -> Interval:
    return _corners(np.maximum, _truth(x), _truth(y))


_RULES: dict[str, Callable[..., Interval]] = {
    "abs": _absolute,
    "cosh": _hyperbolic_cosine,
    "cos": _cosine,
    "sin": _sine,
    "tan": _tangent,
    "divide": _divide,
    "power": _power,
    "mod": _modulo,
    "where": _where,
    "logical_not": _not,
    "logical_and": _and,
    "logical_or": _or,
}
