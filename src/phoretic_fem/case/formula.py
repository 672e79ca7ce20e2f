"""Formulas in case files. They are checked against a fixed vocabulary, and never executed."""

import ast
import itertools
import keyword
import math
import re
import unicodedata
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from phoretic_fem.case import formula_advice
from phoretic_fem.case.typeset import as_typed
from phoretic_fem.case.values import excerpt

MAX_LENGTH = 2000
MAX_DEPTH = 150
# A short text can take many operations, since a chain of comparisons repeats its middle.
_MAX_OPERATIONS = 5000
# A number has to fit in a double.
_LARGEST_NUMBER = 1e308

CONSTANTS = {"pi": math.pi, "e": math.e}
_UNARY_NAMES = "sin cos tan asin acos atan sinh cosh tanh exp log log10 sqrt abs sign floor ceil"
# Each function, with NumPy's name for it and the number of its arguments.
FUNCTIONS = {
    **{name: (name, 1) for name in _UNARY_NAMES.split()},
    "min": ("minimum", 2),
    "max": ("maximum", 2),
    "mod": ("mod", 2),
    "where": ("where", 3),
}
# Other spellings of names and functions. They are not reserved: a case may have a parameter or a
# species called θ or ln, which then keeps its meaning.
_NAME_SPELLINGS = {"π": "pi", "θ": "theta", "ρ": "rho", "φ": "phi", "nρ": "nrho"}
_FUNCTION_SPELLINGS = {
    "ln": "log",
    "arcsin": "asin",
    "arccos": "acos",
    "arctan": "atan",
    "sgn": "sign",
}
_CALLABLE = (*FUNCTIONS, *_FUNCTION_SPELLINGS, "heaviside")
# A call of heaviside is built from this many levels of other operations.
_HEAVISIDE_DEPTH = 3
# NumPy's name for each operator.
_OPERATORS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "subtract",
    ast.Mult: "multiply",
    ast.Div: "divide",
    ast.Pow: "power",
    ast.Mod: "mod",
    ast.UAdd: "positive",
    ast.USub: "negative",
    ast.Not: "logical_not",
    ast.And: "logical_and",
    ast.Or: "logical_or",
    ast.Lt: "less",
    ast.LtE: "less_equal",
    ast.Gt: "greater",
    ast.GtE: "greater_equal",
}
_PIECEWISE_CONSTANT = ("less", "less_equal", "greater", "greater_equal", "sign", "floor", "ceil")

type Values = NDArray[np.float64]


class Formula:
    """An expression tree: an operation on other formulas, or a leaf.

    Attributes:
        head: NumPy's name for the operation. In a leaf it is a number, or a variable's name.
        operands: The formulas to which the operation applies. A leaf has none.
        names: The names of all the variables that the formula uses.
        size: The number of operations and leaves that an evaluation visits.
    """

    def __init__(self, head: str | float, *operands: "Formula") -> None:
        self.head = head
        self.operands = operands
        self.names: frozenset[str]
        if isinstance(head, str) and not operands:
            self.names = frozenset([head])
        else:
            self.names = frozenset[str]().union(*(operand.names for operand in operands))
        self.size: int = 1 + sum(operand.size for operand in operands)

    def __call__(self, /, **variables: ArrayLike) -> Values:
        """Evaluate at numbers or arrays, and return an array of the shape that they broadcast to.

        Where the formula is undefined, the value is NaN or infinite.
        """
        arrays = {name: np.asarray(value, dtype=float) for name, value in variables.items()}
        with np.errstate(all="ignore"):
            return np.broadcast_arrays(self._value(arrays), *arrays.values())[0]

    def at(self, numbers: Mapping[str, float]) -> float:
        """Evaluate at one number for each variable. Numbers for other names are ignored."""
        if isinstance(self.head, float):  # as most parts of a force are, in every iteration
            return self.head
        with np.errstate(all="ignore"):
            return float(self._value(numbers))

    def bound(self, replacements: Mapping[str, "float | str | Formula"]) -> "Formula":
        """Return the formula with numbers, names or formulas substituted for some variables."""
        if self.names.isdisjoint(replacements):
            return self
        if not self.operands:
            replacement = replacements[str(self.head)]
            return replacement if isinstance(replacement, Formula) else Formula(replacement)
        return Formula(self.head, *(operand.bound(replacements) for operand in self.operands))

    def parts(self, variables: Collection[str]) -> Iterator["Formula"]:
        """Yield the largest parts of the formula that vary with these variables and no others."""
        if self.names and self.names.issubset(variables):
            yield self
        else:
            for operand in self.operands:
                yield from operand.parts(variables)

    def branches(self) -> Iterator["Formula"]:
        """Yield a piecewise constant formula for each operation that can make this one jump.

        Such a branch changes its value just where that operation jumps.
        """
        for operand in self.operands:
            yield from operand.branches()
        if self.operands and self.head in _PIECEWISE_CONSTANT:
            yield self
        elif self.operands and self.head == "mod":
            yield Formula("floor_divide", *self.operands)

    def _value(self, variables: Mapping[str, Any]) -> Any:
        if not self.operands:
            return variables[self.head] if isinstance(self.head, str) else self.head
        operation = getattr(np, str(self.head))
        arguments = [operand._value(variables) for operand in self.operands]
        return np.asarray(operation(*arguments), dtype=float)


def folded(name: str) -> str:
    """Return a name as formulas compare it: in lower case, and normalised as Python's names are."""
    return unicodedata.normalize("NFKC", name.lower())


def parse(text: str, variables: Iterable[str]) -> Formula:
    """Parse an arithmetic expression in the named variables. Raise `ValueError` for a bad one."""
    if len(text) > MAX_LENGTH:
        raise ValueError(f"the formula is longer than {MAX_LENGTH} characters")
    source, known = _as_python(text, variables)
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval")
    except SyntaxError as error:
        cause = _syntax_advice(source, known)
        if not cause:
            cause = f": {error.msg}"
        raise ValueError(f"cannot read the formula {excerpt(text)!r}{cause}") from None
    except (RecursionError, MemoryError):
        raise ValueError(f"the formula is nested more than {MAX_DEPTH} deep") from None
    formula = _translate(tree.body, known, depth=0)
    if formula.size > _MAX_OPERATIONS:
        raise ValueError(f"the formula takes more than {_MAX_OPERATIONS} operations")
    return formula


def _as_python(text: str, variables: Iterable[str]) -> tuple[str, dict[str, str]]:
    """Rewrite a formula for Python's parser.

    Return that source, and the variables' true names by the names that they have in it.
    """
    known = {folded(name): name for name in variables}
    typed = as_typed(text.lower(), keep="".join(known))  # a name may have a middle dot
    # Python's ^ binds more loosely than +, so it has to be replaced before parsing.
    source = " ".join(typed.replace("^", "**").split())
    if "#" in source:
        raise ValueError("'#' is not allowed in a formula")
    # A variable may be called lambda. In upper case it is no keyword, and meets no other name.
    for word in list(filter(keyword.iskeyword, known)):
        source = re.sub(rf"\b{word}\b", word.upper(), source)
        known[word.upper()] = known.pop(word)
    return source, known


def _syntax_advice(source: str, known: Mapping[str, str]) -> str:
    """Return a sentence to append to the refusal of a formula, or "" if there is no advice."""
    return formula_advice.for_syntax(source, set(_CALLABLE).difference(known))


def _translate(node: ast.expr, known: Mapping[str, str], depth: int) -> Formula:
    """Turn a node of Python's syntax tree into a formula, or refuse it with `ValueError`."""
    if depth > MAX_DEPTH:
        raise ValueError(f"the formula is nested more than {MAX_DEPTH} deep")

    def parts(*nodes: ast.expr) -> list[Formula]:
        return [_translate(part, known, depth + 1) for part in nodes]

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if value > _LARGEST_NUMBER:
                raise ValueError("the formula holds a number that is too large")
            return Formula(float(value))
        case ast.Name(id=name):
            return _named(name, known)
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            return Formula(_OPERATORS[type(op)], *parts(operand))
        case ast.BinOp(op=op, left=left, right=right) if type(op) in _OPERATORS:
            return Formula(_OPERATORS[type(op)], *parts(left, right))
        case ast.BoolOp(op=op, values=values):
            return _joined(_OPERATORS[type(op)], parts(*values))
        case ast.Compare(ops=ops) if all(type(op) in _OPERATORS for op in ops):
            pairs = itertools.pairwise(parts(node.left, *node.comparators))
            links = zip(ops, pairs, strict=True)
            tests = [Formula(_OPERATORS[type(op)], *pair) for op, pair in links]
            return _joined("logical_and", tests)
        case ast.Call(func=ast.Name(id="heaviside"), args=arguments, keywords=[]):
            deeper = depth + _HEAVISIDE_DEPTH
            return _heaviside([_translate(part, known, deeper) for part in arguments])
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            return Formula(_operation(name, len(arguments), known), *parts(*arguments))
        case ast.IfExp():
            raise ValueError(formula_advice.for_if_else(node))
        case ast.Tuple():
            raise ValueError("a stray comma: write decimals with a point, as in 0.5")
    source = ast.unparse(node)
    advice = _syntax_advice(source, known)
    raise ValueError(f"{excerpt(source)!r} is not allowed in a formula{advice}")


def _named(name: str, known: Mapping[str, str]) -> Formula:
    """Return the constant or the variable that a name stands for."""
    usual = name if name in known else _NAME_SPELLINGS.get(name, name)
    if usual in CONSTANTS:
        return Formula(CONSTANTS[usual])
    if usual in known:
        return Formula(known[usual])
    names = [*known.values(), *CONSTANTS]
    raise ValueError(formula_advice.for_unknown_name(name, names, _CALLABLE))


def _operation(name: str, count: int, known: Mapping[str, str]) -> str:
    """Return NumPy's name for a function that is called with `count` arguments."""
    usual = _FUNCTION_SPELLINGS.get(name, name)
    if usual not in FUNCTIONS:
        is_value = name in known or _NAME_SPELLINGS.get(name, name) in (*known, *CONSTANTS)
        raise ValueError(formula_advice.for_unknown_function(name, _CALLABLE, is_value))
    operation, wanted = FUNCTIONS[usual]
    if count != wanted:
        raise ValueError(f"{name} takes {wanted} argument(s), not {count}")
    return operation


def _heaviside(arguments: list[Formula]) -> Formula:
    """Build the unit step. Its value at 0 is a second argument, as in NumPy, or else 1/2."""
    zero = Formula(0.0)
    one = Formula(1.0)
    match arguments:
        case [x]:
            return Formula("multiply", Formula(0.5), Formula("add", one, Formula("sign", x)))
        case [x, at_zero]:
            up_to_zero = Formula("where", Formula("less", x, zero), zero, at_zero)
            return Formula("where", Formula("greater", x, zero), one, up_to_zero)
    raise ValueError(f"heaviside takes 1 or 2 arguments, not {len(arguments)}")


def _joined(operation: str, operands: list[Formula]) -> Formula:
    """Join formulas with an associative operation, by halves so that a long chain stays shallow."""
    if len(operands) == 1:
        return operands[0]
    half = len(operands) // 2
    left = _joined(operation, operands[:half])
    right = _joined(operation, operands[half:])
    return Formula(operation, left, right)
