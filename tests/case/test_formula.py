"""Formulas, and the force that is made of them."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phoretic_fem import Case, InputError
from phoretic_fem.case import scope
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
        ("ln(t)", math.log(2)),
        ("arctan(t) + arcsin(1) + arccos(0) + sgn(-t)", math.atan(2) + math.pi - 1),
        ("cos(π*t)", 1),
        ("3×t² − t⁻¹ + 2·t", 15.5),
        ("1×10⁻³", 0.001),
        ("(t ≥ 2) + (t ≤ 1)", 1),
        ("Heaviside(t - 1) + 10*heaviside(t - 2) + 100*heaviside(t - 3)", 6),
        ("heaviside(t - 1, 7) + 10*heaviside(t - 2, 7) + 100*heaviside(t - 3, 7)", 71),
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
        ("t²5", "cannot read"),
        ("θ", "unknown name 'θ'"),
        ("heaviside()", "takes 1 or 2"),
        ("heaviside(" * 100 + "t" + ")" * 100, "nested"),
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


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        ("2c", "as in 2*c"),
        ("1 + 0.5e-3c^2", "as in 0.5e-3*c"),
        ("sin(2πt)", "as in 2*πt"),
        ("2 sin(t)", "as in 2*sin"),
        ("2(1 + c)", "as in 2*(...)"),
        ("(1 + c)(1 - c)", "as in (...)*(...)"),
        ("c(1 - c)", "as in c*(...)"),
        ("sin t", "as in sin(...)"),
        ("2*exp", "write exp(...)"),
        ("1 if t > 2 else c", "write where(t > 2, 1, c)"),
        ("if t > 2 then 1 else 0", "where(test, "),
        ("if(t > 2, 1, 0)", "where(test, "),
        ("ifelse(t > 2, 1, 0)", "where(test, "),
        ("t > 2 ? 1 : 0", "where(test, "),
        ("t > 1 && t < 2", "'and'"),
        ("(t > 1) | (c > 1)", "'or'"),
        ("|t|", "abs("),
        ("t == 1", "only with <"),
        ("np.sin(t)", "no module"),
        ("time", "Did you mean 't'"),
        ("cso(t)", "Did you mean 'cos'"),
        ("heavyside(t)", "Did you mean 'heaviside'"),
    ],
)
def test_a_habit_from_elsewhere_gets_advice(text, advice):
    with pytest.raises(ValueError, match=re.escape(advice)):
        parse(text, ["t", "c"])


def test_greek_letters_name_the_place():
    formula = parse("θ + 10*ρ + 100*φ + 1000*ϕ + nρ/10", ["theta", "rho", "phi", "nrho"])
    assert formula(theta=1, rho=2, phi=3, nrho=4) == pytest.approx(3321.4)


@pytest.mark.parametrize("name", ["ln", "heaviside", "sgn", "θ", "π", "ρ", "φ", "a·b"])
def test_a_cases_own_name_keeps_its_meaning(name):
    law = f"{name}*ln(e)*heaviside(1)"
    for own in ({"parameters": {name: 7}}, {"species": {name: {}}}):
        formula = scope.formulas(Case.load(None, own | {"physics.activity": law}))
        assert formula["physics.activity"].at({name: 7}) == pytest.approx(7)


def test_the_new_spellings_give_a_caps_speed(steady):
    """At Pe = 0, a hemisphere of unit activity has c₁ = 3/8, and so U = −(2/3) c₁ = −1/4."""
    cap = {"physics.peclet": 0, "physics.activity": "ln(e)*heaviside(π/2 - θ)"}
    assert steady(cap).summary.speed == pytest.approx(-1 / 4, abs=1e-5)


def combined(inner):
    def binary(left, symbol, right):
        left_text, x = left
        right_text, y = right
        return f"({left_text} {symbol} {right_text})", {"+": x + y, "-": x - y, "*": x * y}[symbol]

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
        ("heaviside(t - 5) - heaviside(t - 7.123)", [5, 7.123]),
        ("heaviside(t - 5, 1)", [5]),
        ("sin(t)", []),
    ],
)
def test_the_jumps_of_a_formula_are_found(text, switches):
    jumping = force(force=text)
    found = [0.0]
    while found[-1] < math.inf:
        found.append(jumping.next_switch(found[-1]))
    assert found[1:-1] == pytest.approx(switches, abs=1e-12)


def test_endless_jumps_are_refused():
    with pytest.raises(InputError, match="jumps more than"):
        Timeline(Case.load(None, {"physics.force": "floor(200*t)", "time.end": 15_000}))
