"""Compiled forms and kernels in a cache that is damaged, deleted, unwritable, shared or stale."""

import errno
import os
import shutil
import tempfile
from contextlib import ExitStack
from pathlib import Path

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from phoretic_fem import InputError
from phoretic_fem.algebra import cache, form_cache, memoize, numba_kernels
from phoretic_fem.algebra.assembly import compiled, compiled_expression
from phoretic_fem.algebra.jit import compile_kernel
from support import ROOT, cli, environment, execute, python, started

DAMAGES = {
    "truncated": lambda data: data[: len(data) // 3],
    "empty": lambda data: b"",
    "zeros": lambda data: bytes(len(data)),
    "with a hole": lambda data: data[:500] + bytes(500) + data[1000:],
}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Give the test an empty cache, and return the folder for its temporary files."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(form_cache, "_loaded", {})
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


def form_is_compiled(is_new_process=True):
    """Integrate x over (0, 1), and return whether that took the compiler."""
    line = mesh.create_unit_interval(MPI.COMM_SELF, 2)
    compiler = form_cache._dolfinx_jit
    calls = []

    def counted(*arguments):
        calls.append(arguments)
        return compiler(*arguments)

    if is_new_process:
        form_cache._loaded.clear()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(form_cache, "_dolfinx_jit", counted)
        form = compiled(ufl.SpatialCoordinate(line)[0] * ufl.dx, line.comm)
    assert fem.assemble_scalar(form) == pytest.approx(0.5)
    return bool(calls)


def kernel_is_compiled():
    """Add up four arrays with a kernel, and return whether that took the compiler."""
    signature = ", ".join(["f8"] * 4 + ["f8[::1]"] * 5)
    kernel = compile_kernel(signature)(numba_kernels.combine.py_func)
    total = np.zeros(1)
    kernel(1.0, 2.0, 3.0, 4.0, *[np.ones(1)] * 4, total)
    assert total == 10
    return not kernel.stats.cache_hits


def table_is_made():
    """Ask for a table, and return whether it had to be made."""
    calls = []

    def make():
        calls.append(None)
        return np.arange(3)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(memoize, "_WORTHWHILE_SECONDS", -1)
        patch.delenv("PHORETIC_FEM_CACHE_MB", raising=False)
        assert memoize.disk_cached(MPI.COMM_SELF, make, "a table").tolist() == [0, 1, 2]
    return bool(calls)


def mount_read_only(folder, monkeypatch):
    """Refuse every change within a folder. Its permissions would not stop root."""

    def guard(owner, name, writes=lambda *_, **__: True):
        function = getattr(owner, name)

        def guarded(path, *arguments, **options):
            if str(path).startswith(str(folder)) and writes(*arguments, **options):
                raise OSError(errno.EROFS, os.strerror(errno.EROFS), str(path))
            return function(path, *arguments, **options)

        monkeypatch.setattr(owner, name, guarded)

    for name in ("mkdir", "replace", "unlink", "utime"):
        guard(os, name)
    guard(Path, "open", writes=lambda mode="r", *_, **__: mode not in ("r", "rb"))


def modification_times(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def damage_all(folder, damage):
    for path in folder.rglob("*"):
        if path.is_file():
            path.write_bytes(damage(path.read_bytes()))


@pytest.mark.parametrize("damage", DAMAGES)
def test_a_damaged_entry_is_never_read(scratch, damage):
    entry = cache.entry_for("things", 1)
    content = np.random.default_rng(0).bytes(3000)
    cache.write(entry, content)
    assert cache.read(entry) == content
    damage_all(cache.cache_folder(), DAMAGES[damage])
    assert cache.read(entry) is None


@pytest.mark.parametrize("is_compiled", [form_is_compiled, kernel_is_compiled])
def test_truncated_code_is_compiled_again_and_then_kept(scratch, is_compiled):
    assert [is_compiled(), is_compiled()] == [True, False]
    damage_all(cache.cache_folder(), DAMAGES["truncated"])
    assert [is_compiled(), is_compiled()] == [True, False]
    assert list(scratch.iterdir()) == []


@pytest.mark.slow
def test_doctor_repairs_a_truncated_cache(tmp_path):
    env = environment(XDG_CACHE_HOME=str(tmp_path))
    cli("doctor", env=env)
    damage_all(tmp_path, DAMAGES["truncated"])
    assert "All is well" in cli("doctor", env=env, ranks=2).stdout


@pytest.mark.parametrize("is_compiled", [form_is_compiled, kernel_is_compiled])
def test_the_cache_may_be_deleted_under_a_live_process(scratch, tmp_path, is_compiled):
    assert cache.is_writable()
    shutil.rmtree(tmp_path / "cache")
    assert [is_compiled(), is_compiled()] == [True, False]


def test_an_unwritable_cache_costs_a_process_one_compilation_and_leaves_nothing(scratch, tmp_path):
    (tmp_path / "cache").touch()  # not even root can make a folder in a file
    assert not cache.is_writable()
    assert form_is_compiled()
    assert not form_is_compiled(is_new_process=False)
    assert kernel_is_compiled()
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize("is_made", [form_is_compiled, kernel_is_compiled, table_is_made])
@pytest.mark.parametrize("is_damaged", [False, True])
def test_a_read_only_cache_serves_its_sound_entries_and_stays_as_it_is(
    scratch, tmp_path, monkeypatch, is_made, is_damaged
):
    folder = tmp_path / "cache"
    assert is_made()
    if is_damaged:
        damage_all(folder, DAMAGES["truncated"])
    before = modification_times(folder)
    mount_read_only(folder, monkeypatch)

    assert not cache.is_writable()
    assert [is_made(), is_made()] == [is_damaged, is_damaged]
    assert modification_times(folder) == before
    assert list(scratch.iterdir()) == []


def test_only_compiling_needs_a_temporary_folder(scratch):
    scratch.rmdir()
    with pytest.raises(InputError, match="TMPDIR"):
        form_is_compiled()
    scratch.mkdir()
    assert form_is_compiled()
    scratch.rmdir()
    assert not form_is_compiled()


def test_what_a_killed_writer_left_is_removed_once_it_is_old(scratch):
    partial = cache.cache_folder() / "partial"
    partial.mkdir(parents=True)
    (partial / "recent").touch()
    (partial / "old").touch()
    os.utime(partial / "old", (0, 0))
    cache.write(cache.entry_for("things", 1), b"content")
    assert [path.name for path in partial.iterdir()] == ["recent"]


def test_expressions_at_nearly_the_same_points_are_told_apart():
    line = mesh.create_unit_interval(MPI.COMM_SELF, 1)
    for place in (0.25, 0.25 + 1e-10):
        expression = compiled_expression(ufl.SpatialCoordinate(line)[0], np.array([[place]]))
        assert expression.X().item() == place


TWO_NODES = """
import fcntl, pathlib, sys, time
from mpi4py import MPI
import ffcx.compiler, ufl
from dolfinx import fem, mesh
from phoretic_fem.algebra.assembly import compiled

def meet_and_generate(*arguments, generate=ffcx.compiler.compile_ufl_objects, **options):
    pathlib.Path(f"{sys.argv[1]}.compiles").touch()
    while len(list(pathlib.Path().glob("*.compiles"))) < 2:
        time.sleep(0.01)
    return generate(*arguments, **options)

fcntl.flock = lambda *_: None
ffcx.compiler.compile_ufl_objects = meet_and_generate
line = mesh.create_unit_interval(MPI.COMM_SELF, 2)
print(fem.assemble_scalar(compiled(ufl.SpatialCoordinate(line)[0] * ufl.dx, line.comm)))
"""


def test_two_nodes_whose_locks_do_not_meet_compile_one_form_at_once(scratch, tmp_path):
    with ExitStack() as stack:
        nodes = [
            stack.enter_context(started(python("-c", TWO_NODES, name), cwd=tmp_path))
            for name in ("first", "second")
        ]
        for node in nodes:
            output, errors = node.communicate(timeout=120)
            assert node.returncode == 0, errors
            assert float(output) == pytest.approx(0.5)
    assert not form_is_compiled()


VERSIONED = """
from phoretic_fem.algebra.jit import compile_kernel

def table():
    return 1

def kernel(out):
    out[0] = 1
"""

UPGRADED_MEANWHILE = """
import pathlib, sys
from mpi4py import MPI
import numpy as np
from phoretic_fem.algebra import memoize

def upgrade(moment):
    if moment in sys.argv:
        source = pathlib.Path(memoize.__file__).with_name("versioned.py")
        source.write_text(source.read_text().replace("1", "22"))

memoize._WORTHWHILE_SECONDS = -1
memoize.disk_cached(MPI.COMM_SELF, lambda: 0, "an earlier job")
upgrade("before its import")
from phoretic_fem.algebra import versioned
upgrade("after its import")
out = np.zeros(1, dtype=int)
versioned.compile_kernel("i8[::1]")(versioned.kernel)(out)
print(memoize.disk_cached(MPI.COMM_SELF, versioned.table), out[0])
"""


@pytest.mark.parametrize(
    ("moment", "answer"), [("before its import", "22 22\n"), ("after its import", "1 1\n")]
)
def test_a_process_whose_source_changes_serves_no_other_version(tmp_path, moment, answer):
    source = shutil.copytree(ROOT / "src", tmp_path / "src")
    module = source / "phoretic_fem/algebra/versioned.py"
    module.write_text(VERSIONED)
    env = environment(PYTHONPATH=str(source), XDG_CACHE_HOME=str(tmp_path))

    def table_and_kernel(*upgrades):
        return execute(python("-c", UPGRADED_MEANWHILE, *upgrades), env=env).stdout

    assert table_and_kernel(moment) == answer
    assert table_and_kernel() == "22 22\n"
    module.write_text(VERSIONED)
    assert table_and_kernel() == "1 1\n"
