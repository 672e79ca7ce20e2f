"""Formulas in case files. They are checked against a fixed vocabulary, and never executed."""

import ast
import difflib
import functools
import itertools
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_LENGTH = 2000
MAX_DEPTH = 150
_MAX_OPERATIONS = 5000

CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY_NAMES = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
# Each function with the number of its arguments, and each operator. They go by NumPy's names.
FUNCTIONS = {
    **{name: (name, 1) for name in _UNARY_NAMES.split()},
    "min": ("minimum", 2), "max": ("maximum", 2), "mod": ("mod", 2), "where": ("where", 3),
}  # fmt: skip
_OPERATORS: dict[type, str] = {
    ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide", ast.Pow: "power",
    ast.Mod: "mod", ast.UAdd: "positive", ast.USub: "negative",
    ast.Not: "logical_not", ast.And: "logical_and", ast.Or: "logical_or",
    ast.Lt: "less", ast.LtE: "less_equal", ast.Gt: "greater", ast.GtE: "greater_equal",
}  # fmt: skip
_STEPPED = ("less", "less_equal", "greater", "greater_equal", "sign", "floor", "ceil")

type Values = NDArray[np.float64]


class Formula:
    """An operation on other formulas, or a leaf: a number, or a variable's name."""

    def __init__(self, head: str | float, *operands: "Formula") -> None:
        self.head, self.operands = head, operands
        own = [head] if isinstance(head, str) and not operands else []
        self.names: frozenset[str] = frozenset(own).union(*(one.names for one in operands))
        self.size: int = 1 + sum(one.size for one in operands)

    def __call__(self, /, **variables: ArrayLike) -> Values:
        """Evaluate at numbers or arrays. Where it is undefined the value is NaN or infinite."""
        arrays = {name: np.asarray(value, dtype=float) for name, value in variables.items()}
        with np.errstate(all="ignore"):
            return np.broadcast_arrays(self._value(arrays), *arrays.values())[0]

    def at(self, numbers: Mapping[str, float]) -> float:
        """The same at numbers alone, of which there may be more than it needs."""
        with np.errstate(all="ignore"):
            return float(self._value(numbers))

    def bound(self, numbers: Mapping[str, float | str]) -> "Formula":
        """With these numbers, or other names, in place of their names."""
        if self.names.isdisjoint(numbers):
            return self
        if not self.operands:
            return Formula(numbers[str(self.head)])
        return Formula(self.head, *(one.bound(numbers) for one in self.operands))

    def parts(self, variables: Collection[str]) -> Iterator["Formula"]:
        """Its largest parts that vary with these variables, and with nothing else."""
        if self.names and self.names.issubset(variables):
            yield self
        else:
            for one in self.operands:
                yield from one.parts(variables)

    def branches(self) -> Iterator["Formula"]:
        """A piecewise constant formula for each place where this one can jump."""
        for one in self.operands:
            yield from one.branches()
        if self.operands and self.head in _STEPPED:
            yield self
        elif self.operands and self.head == "mod":
            yield Formula("floor_divide", *self.operands)

    def _value(self, variables: Mapping[str, Any]) -> Any:
        if not self.operands:
            return variables[self.head] if isinstance(self.head, str) else self.head
        operation = getattr(np, str(self.head))
        return np.asarray(operation(*[one._value(variables) for one in self.operands]), dtype=float)


def folded(name: str) -> str:
    """A name as formulas tell it from others, which is without regard to letter case."""
    return unicodedata.normalize("NFKC", name.lower())


def parse(text: str, variables: Iterable[str]) -> Formula:
    """An arithmetic expression in named variables. A bad one raises `ValueError`."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the formula is longer than {MAX_LENGTH} characters")
    # Python's ^ binds more loosely than +, so it has to be replaced before parsing.
    source = " ".join(text.lower().replace("^", "**").replace("−", "-").split())
    if "#" in source:
        raise ValueError("'#' is not allowed in a formula")
    known = {folded(name): name for name in variables}
    for word in list(filter(keyword.iskeyword, known)):  # such as lambda
        source = re.sub(rf"\b{word}\b", word.upper(), source)
        known[word.upper()] = known.pop(word)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except SyntaxError as error:
        raise ValueError(f"cannot read the formula {text[:80]!r}: {error.msg}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"the formula is nested more than {MAX_DEPTH} deep") from None
    formula = _translate(tree.body, known, depth=0)
    if formula.size > _MAX_OPERATIONS:  # a chain of comparisons repeats its middle
        raise ValueError(f"the formula takes more than {_MAX_OPERATIONS} operations")
    return formula


def _translate(node: ast.expr, known: Mapping[str, str], depth: int) -> Formula:
    if depth > MAX_DEPTH:
        raise ValueError(f"the formula is nested more than {MAX_DEPTH} deep")

    def parts(*nodes: ast.expr) -> list[Formula]:
        return [_translate(part, known, depth + 1) for part in nodes]

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if value > 1e308:
                raise ValueError("the formula holds a number that is too large")
            return Formula(float(value))
        case ast.Name(id=name) if name in CONSTANTS:
            return Formula(CONSTANTS[name])
        case ast.Name(id=name) if name in known:
            return Formula(known[name])
        case ast.Name(id=name):
            raise ValueError(_unknown("name", name, [*known.values(), *CONSTANTS]))
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return Formula(_OPERATORS[type(op)], *parts(operand))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return Formula(_OPERATORS[type(op)], *parts(left, right))
        case ast.BoolOp(op=op, values=values):
            return _joined(functools.partial(Formula, _OPERATORS[type(op)]), parts(*values))
        case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
            links = zip(ops, itertools.pairwise(parts(node.left, *node.comparators)), strict=True)
            tests = [Formula(_OPERATORS[type(op)], *pair) for op, pair in links]
            return _joined(functools.partial(Formula, "logical_and"), tests)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name not in FUNCTIONS:
                raise ValueError(_unknown("function", name, list(FUNCTIONS)))
            operation, count = FUNCTIONS[name]
            if len(arguments) != count:
                raise ValueError(f"{name} takes {count} argument(s), not {len(arguments)}")
            return Formula(operation, *parts(*arguments))
        case ast.Tuple():
            raise ValueError("a stray comma: write decimals with a point, as in 0.5")
    raise ValueError(f"{ast.unparse(node)[:80]!r} is not allowed in a formula")


def _joined(join: Callable[..., Formula], operands: list[Formula]) -> Formula:
    """By halves, so that a long chain stays shallow."""
    if not (half := len(operands) // 2):
        return operands[0]
    return join(_joined(join, operands[:half]), _joined(join, operands[half:]))


def _unknown(kind: str, name: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {kind} {name[:80]!r} in the formula.{hint} Known: {', '.join(known)}"
