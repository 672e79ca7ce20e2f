"""Formulas, and the force that is made of them."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phoretic_fem import Case, InputError
from phoretic_fem.case.formula import parse
from phoretic_fem.case.timeline import Timeline


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1*sin(pi*t/4)", 0.1),
        ("1 + t^3", 9),
        ("-t**2", -4),
        ("Exp(-T)", math.exp(-2)),
        ("where(1 < t <= 2, 5, 7)", 5),
        ("where(t > 1 and not t > 3, 5, 7)", 5),
        ("(t > 1) + (t > 0)", 2),
        ("max(t, 3) + 7 % t", 4),
        ("9**9**9**9", math.inf),
    ],
)
def test_values(text, value):
    assert parse(text, ["t"])(t=2) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "not allowed"),
        ("open('x')", "unknown function"),
        ("t.real", "not allowed"),
        ("[t][0]", "not allowed"),
        ("(lambda: 1)()", "not allowed"),
        ("'text'", "not allowed"),
        ("1j", "not allowed"),
        ("1 # + t", "not allowed"),
        ("sine(t)", "Did you mean 'sin'"),
        ("theta", "unknown name 'theta'"),
        ("sin(t, t)", "takes 1"),
        ("2 t", "cannot read"),
        ("", "cannot read"),
        ("1e999", "too large"),
        ("t+" * 2000 + "t", "longer than"),
        ("-" * 1000 + "t", "nested"),
        ("(" * 900 + "t" + ")" * 900, "nested"),
    ],
    ids=lambda value: value[:20],
)
def test_anything_outside_the_vocabulary_is_refused(text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text, ["t"])


def combined(inner):
    def binary(left, symbol, right):
        (a, x), (b, y) = left, right
        return f"({a} {symbol} {b})", {"+": x + y, "-": x - y, "*": x * y}[symbol]

    cosine = inner.map(lambda term: (f"cos({term[0]})", math.cos(term[1])))
    return st.builds(binary, inner, st.sampled_from("+-*"), inner) | cosine


leaves = st.just(("t", 0.7)) | st.floats(0, 3).map(lambda number: (repr(number), number))


@given(st.recursive(leaves, combined, max_leaves=10))
def test_a_random_formula_has_the_value_it_was_built_to_have(built):
    text, value = built
    assert parse(text, ["t"])(t=0.7) == pytest.approx(value, abs=1e-9)


@given(st.text("t01.e+-*/^%()<>=, '\\\0é", max_size=12) | st.text(max_size=8))
def test_any_text_is_refused_or_evaluates(text):
    try:
        formula = parse(text, ["t"])
    except ValueError:
        return
    assert formula(t=np.arange(3.0)).shape == (3,)


def force(**physics):
    return Timeline(Case.load(None, {"physics": physics, "time.end": 10}))


def test_the_box_is_off_and_then_on():
    box = force(force=2, force_box=0.1)
    times = 0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.6, 0.7
    assert [box(time)["force"] for time in times] == [0, 0, 2, 2, 0, 2, 0, 2]
    assert box.next_switch(0.3) == pytest.approx(0.4)
    assert box(0.2, (0.1, 0.2))["force"] == 2


@pytest.mark.parametrize(
    ("text", "switches"),
    [
        ("where(t > 2.345, 1, 0)", [2.345]),
        ("where(5 < t < 5.0001, 1, 0)", [5, 5.0001]),
        ("sign(sin(t))", [math.pi, 2 * math.pi, 3 * math.pi]),
        ("t % 4", [4, 8]),
        ("sin(t)", []),
    ],
)
def test_the_jumps_of_a_formula_are_found(text, switches):
    jumping, found = force(force=text), [0.0]
    while found[-1] < math.inf:
        found.append(jumping.next_switch(found[-1]))
    assert found[1:-1] == pytest.approx(switches, abs=1e-12)


def test_endless_jumps_are_refused():
    with pytest.raises(InputError, match="jumps more than"):
        Timeline(Case.load(None, {"physics.force": "floor(200*t)", "time.end": 15_000}))
