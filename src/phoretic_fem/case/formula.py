"""Formulas in case files. They are checked against a fixed vocabulary, and never executed."""

import ast
import difflib
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

MAX_LENGTH = 2000
MAX_DEPTH = 150

_CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY_NAMES = "sin cos tan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
_FUNCTIONS: dict[str, tuple[Callable[..., Any], int]] = {
    **{name: (getattr(np, name), 1) for name in _UNARY_NAMES.split()},
    "asin": (np.arcsin, 1),
    "acos": (np.arccos, 1),
    "atan": (np.arctan, 1),
    "min": (np.minimum, 2),
    "max": (np.maximum, 2),
    "mod": (np.mod, 2),
    "where": (np.where, 3),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.Mod: np.mod,
    ast.UAdd: np.positive,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_STEPPED = (np.less, np.less_equal, np.greater, np.greater_equal, np.sign, np.floor, np.ceil)

type Values = NDArray[np.float64]
type Evaluator = Callable[[dict[str, Values]], Values]


class Formula:
    """An arithmetic expression in named variables. A bad one raises `ValueError`.

    `branches` holds a piecewise constant function for each place where the formula can jump.
    """

    def __init__(self, text: str, variables: Sequence[str]) -> None:
        if len(text) > MAX_LENGTH:
            raise ValueError(f"the formula is longer than {MAX_LENGTH} characters")
        self._variables = variables
        self.varies = False
        self.branches: list[Callable[..., Values]] = []
        # Python's ^ binds more loosely than +, so it has to be replaced before parsing.
        source = " ".join(text.lower().replace("^", "**").replace("−", "-").split())
        if "#" in source:
            raise ValueError("'#' is not allowed in a formula")
        try:
            with warnings.catch_warnings(action="ignore"):
                tree = ast.parse(source, mode="eval")
        except SyntaxError as error:
            raise ValueError(f"cannot read the formula {text[:80]!r}: {error.msg}") from None
        except (RecursionError, MemoryError):
            raise ValueError(f"the formula is nested more than {MAX_DEPTH} deep") from None
        self._evaluator = self._translate(tree.body, depth=0)

    def __call__(self, **variables: ArrayLike) -> Values:
        """Evaluate at numbers or arrays. Where it is undefined the value is NaN or infinite."""
        return _evaluate(self._evaluator, **variables)

    def _translate(self, node: ast.expr, depth: int) -> Evaluator:
        if depth > MAX_DEPTH:
            raise ValueError(f"the formula is nested more than {MAX_DEPTH} deep")

        def parts(*nodes: ast.expr) -> list[Evaluator]:
            return [self._translate(part, depth + 1) for part in nodes]

        match node:
            case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
                return _number(value)
            case ast.Name(id=name) if name in _CONSTANTS:
                return _number(_CONSTANTS[name])
            case ast.Name(id=name) if name in self._variables:
                self.varies = True
                return lambda variables: variables[name]
            case ast.Name(id=name):
                raise ValueError(_unknown("name", name, [*self._variables, *_CONSTANTS]))
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], parts(operand))
            case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
                return self._apply(_OPERATORS[type(op)], parts(left, right))
            case ast.BoolOp(op=op, values=values):
                return _joined(_OPERATORS[type(op)], parts(*values))
            case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
                pairs = itertools.pairwise(parts(node.left, *node.comparators))
                links = zip(ops, pairs, strict=True)
                tests = [self._apply(_OPERATORS[type(op)], pair) for op, pair in links]
                return _joined(np.logical_and, tests)
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in _FUNCTIONS:
                    raise ValueError(_unknown("function", name, list(_FUNCTIONS)))
                function, count = _FUNCTIONS[name]
                if len(arguments) != count:
                    raise ValueError(f"{name} takes {count} argument(s), not {len(arguments)}")
                return self._apply(function, parts(*arguments))
            case ast.Tuple():
                raise ValueError("a stray comma: write decimals with a point, as in 0.5")
        raise ValueError(f"{ast.unparse(node)[:80]!r} is not allowed in a formula")

    def _apply(self, function: Callable[..., Any], arguments: Sequence[Evaluator]) -> Evaluator:
        result = _call(function, arguments)
        if function in _STEPPED:
            self.branches.append(functools.partial(_evaluate, result))
        elif function is np.mod:
            self.branches.append(functools.partial(_evaluate, _call(np.floor_divide, arguments)))
        return result


def _evaluate(evaluator: Evaluator, /, **variables: ArrayLike) -> Values:
    arrays = {name: np.asarray(value, dtype=float) for name, value in variables.items()}
    with np.errstate(all="ignore"):
        result = evaluator(arrays)
    return np.broadcast_arrays(result, *arrays.values())[0]


def _call(function: Callable[..., Any], arguments: Sequence[Evaluator]) -> Evaluator:
    return lambda variables: np.asarray(function(*(a(variables) for a in arguments)), dtype=float)


def _joined(operator: Callable[..., Any], operands: Sequence[Evaluator]) -> Evaluator:
    return _call(lambda *values: functools.reduce(operator, values), operands)


def _number(value: float) -> Evaluator:
    if value > 1e308:
        raise ValueError("the formula holds a number that is too large")
    constant = np.asarray(float(value))
    return lambda _: constant


def _unknown(kind: str, name: str, known: list[str]) -> str:
    nearest = difflib.get_close_matches(name, known, n=1, cutoff=0.4)
    hint = f" Did you mean {nearest[0]!r}?" if nearest else ""
    return f"unknown {kind} {name[:80]!r} in the formula.{hint} Known: {', '.join(known)}"
