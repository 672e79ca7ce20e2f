"""The cache on disk."""

from mpi4py import MPI

import numpy as np
import pytest

from phoretic_fem import InputError
from phoretic_fem.algebra import cache, memoize


@pytest.fixture
def fetch(tmp_path, monkeypatch):
    """Gives an array of a megabyte, and whether it had to be made."""
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(memoize, "_WORTHWHILE_SECONDS", -1)

    def fetch(value):
        made = []
        found = memoize.disk_cached(
            MPI.COMM_SELF, lambda: made.append(1) or np.full(125_000, value), np.array([value])
        )
        assert (found == value).all()
        assert found.flags.writeable
        return bool(made)

    return fetch


def test_a_thing_is_made_once_for_its_inputs(fetch):
    assert [fetch(value) for value in (1.0, 2.0, 1.0, 2.0)] == [True, True, False, False]


@pytest.mark.parametrize("damage", [lambda x: x[:1000], lambda x: b"", lambda x: x[:-9] + bytes(9)])
def test_a_damaged_file_is_made_again(fetch, tmp_path, damage):
    fetch(1.0)
    (path,) = (tmp_path / "stock").iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert [fetch(1.0), fetch(1.0)] == [True, False]


def test_the_size_is_bounded(fetch, tmp_path, monkeypatch):
    monkeypatch.setenv("PHORETIC_FEM_CACHE_MB", "10")
    assert all(map(fetch, np.arange(16.0)))
    assert 9e6 < sum(path.stat().st_size for path in (tmp_path / "stock").iterdir()) <= 10e6
    monkeypatch.setenv("PHORETIC_FEM_CACHE_MB", "0")
    assert fetch(15.0)
    monkeypatch.setenv("PHORETIC_FEM_CACHE_MB", "2 GB")
    with pytest.raises(InputError, match="PHORETIC_FEM_CACHE_MB"):
        fetch(7.0)


def test_a_cache_that_cannot_be_written_does_no_harm(fetch, tmp_path):
    (tmp_path / "stock").touch()
    assert [fetch(1.0), fetch(1.0)] == [True, True]
