"""Species and parameters in a case file: their names, and where each may be used."""

from mpi4py import MPI

import pytest
from dolfinx import fem

from phoretic_fem import Case, InputError
from phoretic_fem.algebra.assembly import compiled
from phoretic_fem.case.formula import FUNCTIONS, parse
from phoretic_fem.models.coefficients import Coefficients
from support import DROP, VARIANTS, problem

FILM = {"species.g.lives": "surface"}
STORE = DROP | {"species.s.lives": "interior"}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"physics.reaction": "-k*c"}, r"physics\.reaction: unknown name 'k'"),
        ({"species.fuel.activity": "-fuell"}, r"species\.fuel\.activity.*mean 'fuel'"),
        ({"species.f.diffusivty": 1}, r"mean 'species\.f\.diffusivity'"),
        (FILM | {"physics.reaction": "g"}, r"physics\.reaction: g lives on the surface"),
        (STORE | {"species.s.reaction": "c"}, r"species\.s\.reaction: c lives in the fluid"),
        (STORE | {"physics.reaction": "s"}, "s lives inside the drop"),
        ({"species.s.lives": "interior"}, r"species\.s\.lives: a rigid particle"),
        ({"species.s.lives": "outside"}, r"species\.s\.lives"),
        (FILM | {"species.g.activity": 1}, r"species\.g\.activity"),
        ({"species.f.initial": "c"}, r"species\.f\.initial: it cannot depend on a species"),
        ({"species.f.diffusivity": 0}, r"species\.f\.diffusivity"),
        ({"species.f.diffusivity": -1}, r"species\.f\.diffusivity"),
        ({"physics.force": "c"}, r"physics\.force: it cannot depend on a species"),
        ({"physics.activity": "position"}, r"physics\.activity: unknown name"),
        ({"physics.reaction": "nz"}, r"physics\.reaction: unknown name"),
        ({"parameters.k": "2*t"}, r"parameters\.k"),
        ({"parameters.k": float("nan")}, r"parameters\.k"),
        ({"parameters.k": 0, "physics.activity": "1/k"}, r"physics\.activity.*not finite"),
        ({"parameters.f": 1, "species.f.far": 1}, r"parameters\.f: the name is taken"),
        ({"parameters": {"a b": 1}}, "letters, digits"),
        ({"species": {"$x$": {}}}, "letters, digits"),
        ({"parameters": {"a" * 41: 1}}, "at most 40"),
        ({f"species.s{k}.far": 1 for k in range(9)}, "the limit is 8"),
        ({f"parameters.k{k}": 1 for k in range(101)}, "the limit is 100"),
    ],
)
def test_bad_input_is_refused_with_its_key(settings, message):
    with pytest.raises(InputError, match=message):
        Case.load(None, settings)


@pytest.mark.parametrize("name", "c t x phi sin pi speed pressure c1 time Rho".split())  # noqa: SIM905
@pytest.mark.parametrize("key", ["parameters.{}", "species.{}.far"])
def test_a_taken_name_is_refused(key, name):
    with pytest.raises(InputError, match=f"{name}: the name is taken"):
        Case.load(None, {key.format(name): 1})


@pytest.mark.parametrize("name", VARIANTS)
def test_a_case_comes_back_from_its_own_file(tmp_path, name):
    case = Case.load(None, VARIANTS[name] | {"parameters": {"Kd": 1, "lambda": 2, "β": 3}})
    (tmp_path / "case.toml").write_text(case.to_toml())
    assert Case.load(tmp_path / "case.toml").settings() == case.settings()
    assert case.replace({"parameters.kd": 5}).parameters == {"Kd": 5, "lambda": 2, "β": 3}


def test_a_parameter_that_nothing_uses_is_doubted():
    assert "parameters.k has no effect" in "".join(Case.load(None, {"parameters.k": 1}).doubts())


def test_a_formula_has_the_same_values_as_ufl():
    arguments = {1: "c/3", 2: "c*7, 0.6", 3: "c > 2 or not 0 < c <= 1, c, -c^1.5"}
    calls = [f"{name}({arguments[count]})" for name, (_, count) in FUNCTIONS.items()]
    text = " + ".join(f"{k + 1}*{call}" for k, call in enumerate([*calls, "floor(-c)", "c % 0.5"]))
    with problem() as p:
        given = Coefficients(Case.load(None, {"physics.mobility": text}), p.domain)
        for value in (0.3, 1.0, 2.2):
            law = given.law("mobility", {"c": p.domain.constant(value)})
            found = scalar(law * p.domain.ds("particle")) / scalar(1 * p.domain.ds("particle"))
            assert found == pytest.approx(parse(text, ["c"])(c=value), rel=1e-12)


def scalar(form):
    return fem.assemble_scalar(compiled(form, MPI.COMM_SELF))
