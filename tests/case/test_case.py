"""Reading cases: the forms in which people save them, and the mistakes they make."""

import contextlib
import pickle
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from phoretic_fem import Case, InputError
from phoretic_fem.case.reading import parse_assignment
from phoretic_fem.case.schema import KEYS
from support import ROOT

CLEAN = """\
# Péclet 12
[physics]
peclet = 12.5
force = "0.1*sin(t)"

[mesh]
degree = 6

[time]
coupling = "lagged"
damped_start = false
"""
MEANING = {
    "physics.peclet": 12.5,
    "physics.force": "0.1*sin(t)",
    "mesh.degree": 6,
    "time.coupling": "lagged",
    "time.damped_start": False,
}


def load(folder, content):
    path = folder / "case.toml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Case.load(path)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
        CLEAN.replace("Péclet", "Пекле").encode("cp1251"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\xa0"),
        CLEAN.replace("[physics]", "[Physics]").replace("peclet", "PECLET").replace("lag", "Lag"),
        CLEAN.replace("12.5", '"12.5"').replace("6", "' 6'").replace("false", '"False"'),
    ],
)
def test_a_file_means_the_same_however_it_was_saved(tmp_path, content):
    assert load(tmp_path, content).settings() == Case().settings() | MEANING


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[physics]\npeclet = 12,5\n", "line 2.*point"),
        ('[physics]\npeclet = "12,5"', "physics.peclet.*point"),
        ('[physics]\nforce = "0,01"', "physics.force.*point"),
        ("[physics]\npeclet = 1\npeclet = 2", "line 3.*twice"),
        ("[physics]\npeclet = 1\nPeclet = 2", "physics.peclet is given twice"),
        ("[physics]\npeclet = nan", "physics.peclet.*finite"),
        ("[physics]\nforce = -inf", "physics.force.*finite"),
        ('[time]\nend = "Infinity"', "time.end.*finite"),
        ("[time]\ncoupling = lagged", "line 2.*quotes"),
        ("[physics]\npecelt = 1", "'physics.pecelt'. Did you mean 'physics.peclet'"),
        ("[phisics]\npeclet = 1", "Did you mean 'physics.peclet'"),
        ("[mesh]\npeclet = 1", "Did you mean 'physics.peclet'"),
        ("peclet = 1", "Did you mean 'physics.peclet'"),
        ("[units]\ndiffusivity = 1×10⁻¹⁰", 'line 2.*write "1×10⁻¹⁰"'),
        ("physics = 3", "physics: expected a table"),
        ("#" * 1_000_001, "larger than the limit"),
        ("a = " + "[" * 4000, "nested too deeply"),
        ("a" + ".a" * 100_000 + " = 1", "line 1 is longer"),
    ],
    ids=lambda value: value[:30],
)
def test_a_faulty_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("physics.peclet", -1, "at least 0"),
        ("physics.peclet", 1e-300, "0 or at least"),
        ("physics.peclet", True, "expected a number, got true"),
        ("physics.peclet", "ten", "expected a number"),
        ("physics.peclet", 10**400, "too large"),
        ("physics.force", "1/t", "not finite at t = 0"),
        ("physics.force_box", 0, "more than 0"),
        ("physics.force_box", 1e-9, "switches"),
        ("mesh.scale", 0, "at least 1e-12"),
        ("mesh.scale", 1e13, "at most 1e"),
        ("mesh.degree", 13, "at most 12"),
        ("mesh.degree", 4.5, "whole number"),
        ("mesh.outer_radius", 1, "more than 1"),
        ("mesh.first_cell", 200, "does not fit"),
        ("flow.far_field", "stokslet", "Did you mean 'stokeslet'"),
        ("time.theta", 0.4, "at least 0.5"),
        ("time.step", 0, "more than 0"),
        ("time.step", "automatic", "a number or 'auto'"),
        ("time.step", 1e-12, "steps"),
        ("time.damped_start", 2, "true or false"),
        ("output.every", 1e-9, "rows"),
        ("output.fields_every", 1e-6, "snapshots"),
        ("output.average", [5, 2], "start < end"),
        ("output.average", [5, 2000], "after time.end"),
        ("solver.petsc", {"ksp_type": ["cg"]}, "must be text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_wrong_value_is_refused_with_its_key(key, value, cause):
    with pytest.raises(InputError, match=f"^{key}: .*{cause}"):
        Case.load(None, {key: value})


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("physics.velocity", 1),
        ("physics.temperature", 1),
        ("physics.mass", 1),
        ("species.f.charge", 1),
        ("species.f.solubility", 1),
        ("particle.kind", "rod"),
        ("physics.activity", "erf(z)"),
        ("physics.activity", "gamma(z)"),
        ("physics.activity", "rate"),
        ("physics.activity", "k"),
        ("physics.force", "height"),
    ],
)
def test_nothing_is_suggested_where_nothing_is_near(key, value):
    with pytest.raises(InputError) as refusal:
        Case.load(None, {key: value})
    assert "Did you mean" not in str(refusal.value)


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("species.f.diffusion", "species.f.diffusivity"),
        ("species.f.d", "species.f.diffusivity"),
        ("mesh.scaling", "mesh.scale"),
        ("mesh.modes", "mesh.azimuthal_modes"),
        ("time.tol", "time.tolerance"),
        ("physics.viscosity", "units.viscosity"),
    ],
)
def test_a_near_key_is_suggested(key, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'"):
        Case.load(None, {key: 1})


def test_a_printed_number_is_read_for_any_key():
    case = Case.load(None, {"physics.peclet": "2×10³", "initial.dipole": "−0.5"})
    assert (case.physics.peclet, case.initial.dipole) == (2000, -0.5)


def test_too_many_nodes_are_refused():
    with pytest.raises(InputError, match="nodes; the limit"):
        Case.load(None, {"mesh.radial_cells": 1000, "mesh.angular_cells": 1000})


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"nothing\.toml.*No such file"):
        Case.load(tmp_path / "nothing.toml")


def test_a_path_in_a_file_is_relative_to_that_file(tmp_path):
    folder = tmp_path / "mes études"
    folder.mkdir()
    case = load(folder, '[initial]\nfrom = "../été 1"'.encode("cp1252"))
    assert case.initial.from_ == tmp_path.resolve() / "été 1"


def test_the_radial_cells_grow_with_the_outer_radius_unless_set():
    far = Case().replace({"mesh.outer_radius": 1000})
    assert Case().settings()["mesh.radial_cells"] == 15
    assert far.settings()["mesh.radial_cells"] == 22
    assert far.replace({"mesh.radial_cells": 9}).settings()["mesh.radial_cells"] == 9


def test_a_case_keeps_its_doubts_and_its_given_keys_when_pickled():
    overrides = {"units": {"radius": 1e-6, "diffusivity": 1e-9, "activity": -1}}
    case = Case.load(None, overrides).doubted("a doubt")
    copy = pickle.loads(pickle.dumps(case))
    assert copy == case
    assert copy.doubts() == ["a doubt"]
    assert copy.physics.activity == -1
    assert "physics.activity" not in copy.given()


def test_overrides_take_numpy_numbers_tables_and_none():
    case = Case.load(None, {"mesh.degree": np.int64(5), "time": {"end": np.float32(2)}})
    assert (case.mesh.degree, case.time.end) == (5, 2.0)
    assert case.replace({"mesh.degree": None}).mesh.degree == 8


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("time.step=0.5", 0.5),
        ("time.step=auto", "auto"),
        ('time.step="auto"', "auto"),
        ("physics.force=where(t >= 1, 1, 0)", "where(t >= 1, 1, 0)"),
        ("output.average=[1, 2]", [1, 2]),
        ("initial.from=1.50", "1.50"),
        ("time.end=1\nother=2", "1\nother=2"),
    ],
)
def test_an_assignment_is_toml_or_else_text(text, value):
    assert parse_assignment(text)[1] == value


def test_every_key_is_documented():
    documented = re.findall(r"`(\w+\.[\w.]+)`", (ROOT / "docs/case.md").read_text())
    assert set(KEYS) <= set(documented)


anything = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=12),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=5), inner),
    max_leaves=4,
)


@given(key=st.sampled_from(KEYS), value=anything | st.floats(0.5, 1) | st.integers(2, 12))
def test_any_value_is_refused_or_survives_being_stored(tmp_path_factory, key, value):
    with contextlib.suppress(InputError):
        case = Case.load(None, {key: value})
        stored = case.to_toml()
        try:
            assert load(tmp_path_factory.getbasetemp(), stored).settings() == case.settings()
        except InputError as error:
            pytest.fail(f"{stored} does not load: {error}")


@given(start=st.integers(0, len(CLEAN)), cut=st.integers(0, 5), junk=st.binary(max_size=6))
def test_a_damaged_file_gives_a_case_or_a_message(tmp_path_factory, start, cut, junk):
    content = CLEAN.encode()[:start] + junk + CLEAN.encode()[start + cut :]
    try:
        outcome = load(tmp_path_factory.getbasetemp(), content)
    except InputError as error:
        outcome = str(error)
    assert isinstance(outcome, Case) or re.search(r"case\.toml|\w+\.\w+: ", outcome)
