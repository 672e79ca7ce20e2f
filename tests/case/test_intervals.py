"""A formula's bounds over a box hold every value that it has there."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phoretic_fem.case.formula import FUNCTIONS, parse
from phoretic_fem.case.intervals import bounds

TEXTS = [
    f"{name}({', '.join(['a', 'b', 'a - b'][:count])})" for name, (_, count) in FUNCTIONS.items()
]
TEXTS += [f"a {operator} b" for operator in [*"+-*/^%<>", "<=", ">=", "and", "or"]]
TEXTS += ["-a", "+a", "not a", "a^2", "a^3", "a^-2", "a^-1", "a^0.5", "2^a", "where(a < b, a, 3)"]
ENDS = st.lists(st.floats(-8, 8).map(lambda x: round(x, 2)), min_size=2, max_size=2).map(sorted)


@pytest.mark.parametrize("text", TEXTS)
@given(ENDS, ENDS)
def test_the_bounds_hold_every_sample(text, a, b):
    formula = parse(text, "ab")
    low, high = bounds(formula, {"a": tuple(np.array(a)), "b": tuple(np.array(b))})
    values = formula(a=np.linspace(*a, 41)[:, None], b=np.linspace(*b, 37))
    if text == "a ^ b":  # a negative base has powers only at isolated exponents
        values = values[np.linspace(*a, 41) >= 0]
    values = values[np.abs(values) < 1e50]
    slack = 1e-9 * (1 + np.abs(values))
    assert ((low <= values + slack) & (values - slack <= high)).all()


def test_they_are_exact_where_a_variable_occurs_once():
    formula = parse("1 + 100*exp(-((a - 1.2)/0.001)^2)", "a")
    low, high = bounds(formula, {"a": (np.array([0.0, 1.0]), np.array([1.0, 2.0]))})
    assert (low.tolist(), high.tolist()) == ([1, 1], [1, 101])
