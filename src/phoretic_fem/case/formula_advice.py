"""Says how to mend a formula that was written in the habits of algebra or of another language."""

import ast
import itertools
import keyword
import re
from collections.abc import Collection

from phoretic_fem.case.misspelling import nearest
from phoretic_fem.case.values import MAX_EXCERPT, excerpt

# A token is a number, a word or one sign.
_TOKEN = re.compile(r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|\w+|\S")
_CHOICE = "write a choice as where(test, value_if_true, value_if_false)"
# A pattern in the formula's text, and the advice that it calls for.
_HABITS = [
    (r"\b(if|else|iif|ifelse|piecewise)\b|\?.*:", _CHOICE),
    (r"\b(np|numpy|math|ufl)\.", "write a function or a constant with no module, as in sin(pi)"),
    (r"&|\|\||\) ?\| ?\(|[<>].* \| .*[<>]", "join tests with 'and' and 'or'"),
    (r"\|.*\|", "write an absolute value as abs(z)"),
    (r"[=!]=", "numbers are compared only with <, <=, > and >="),
]
# What other programs call a variable.
_OTHER_NAMES = {"time": "t"}


def for_syntax(source: str, functions: Collection[str]) -> str:
    """Return a sentence to append to the refusal of this formula, or "" if there is no advice."""
    advice = _for_habit(source)
    if advice is None:
        advice = _for_missing_sign(source, functions)
    if advice is None:
        return ""
    return f". {advice[0].upper()}{advice[1:]}"


def for_if_else(node: ast.IfExp) -> str:
    """Return the message that refuses Python's if-else, with the `where` to use in its place."""
    parts = ", ".join(ast.unparse(part) for part in (node.test, node.body, node.orelse))
    # The parser puts a name that is one of Python's keywords in upper case.
    remedy = f"write where({parts.lower()})" if len(parts) <= MAX_EXCERPT else _CHOICE
    return f"if-else is not allowed in a formula: {remedy}"


def for_unknown_name(name: str, names: Collection[str], functions: Collection[str]) -> str:
    """Return the message that refuses a name, which is none of `names`."""
    if name in functions:
        return f"{name} is a function, and needs brackets: write {name}(...)"
    meant = _OTHER_NAMES.get(name)
    if meant not in names:
        meant = nearest(name, names)
    hint = f" Did you mean {meant!r}?" if meant else ""
    if name == "gap":
        hint += " Only the force has a gap, and only with walls: see walls.gap and walls.height."
    return _unknown("name", name, names, hint)


def for_unknown_function(name: str, functions: Collection[str], is_value: bool) -> str:
    """Return the message that refuses a call. `is_value` says that the name is a number's."""
    if is_value:
        return f"{name} is not a function: write a product with *, as in {name}*(...)"
    habit = _for_habit(name)
    if habit:
        hint = f" Instead, {habit}."
    else:
        meant = nearest(name, functions)
        hint = f" Did you mean {meant!r}?" if meant else ""
    return _unknown("function", name, functions, hint)


def _unknown(kind: str, name: str, known: Collection[str], hint: str) -> str:
    listed = ", ".join(known)
    return f"unknown {kind} {excerpt(name)!r} in the formula.{hint} Known: {listed}"


def _for_habit(source: str) -> str | None:
    """Advise on the first habit of another language that a formula shows, if it shows one."""
    for pattern, advice in _HABITS:
        if re.search(pattern, source):
            return advice
    return None


def _for_missing_sign(source: str, functions: Collection[str]) -> str | None:
    """Advise on the first two operands that stand side by side, as in 2c or sin t."""
    tokens = [excerpt(token) for token in _TOKEN.findall(source)]
    for left, right in itertools.pairwise(tokens):
        if left in functions and right != "(":
            return f"a function needs brackets right after its name, as in {left}(...)"
        is_call = left.isidentifier() and right == "("
        ends_operand = left == ")" or _is_operand(left)
        starts_operand = right == "(" or _is_operand(right)
        if ends_operand and starts_operand and not is_call:
            first = "(...)" if left == ")" else left
            second = "(...)" if right == "(" else right
            return f"write a product with *, as in {first}*{second}"
    return None


def _is_operand(token: str) -> bool:
    return any(map(str.isalnum, token)) and not keyword.iskeyword(token)
