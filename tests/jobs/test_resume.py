"""Checkpoints: a resumed run is the uninterrupted one."""

import errno
import os
import shutil

import numpy as np
import pytest

from phoretic_fem import Case, InputError, Interrupted, Result, Simulation
from phoretic_fem.cli import main
from phoretic_fem.installation import load_h5py
from support import QUICK, ROOT, assert_same_rows, cli, flags, table

CASE = {
    "physics.peclet": 15,
    "physics.force": 0.02,
    "physics.force_box": 10,
    "time.end": 40,
    "time.step": 0.3,
    "output.every": 0.5,
}
OFTEN = {"output.checkpoint_seconds": 0}
STORED = ROOT / "tests/data/format-1"


def stop_at(time):
    return {"callbacks": [lambda state: state.time >= time and state.stop()]}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("settings", "tolerance"),
    [({}, 1e-7), ({"solver.path": "plain", "time.end": 25}, 1e-7), ({"time.step": "auto"}, 3e-5)],
)
def test_a_run_in_pieces_is_the_whole_run(run, tmp_path, settings, tolerance):
    whole, out = run(CASE | settings), tmp_path / "pieces"
    for time in (0, 0.5, 10, 17):
        piece = run(CASE | settings, out=out, resume=True, **stop_at(time)).summary
        assert (piece.status, piece.time) == ("stopped", pytest.approx(time + 1, abs=1))
    last = run(CASE | settings, out=out, resume=True).summary
    assert last.steps < 0.7 * whole.summary.steps
    assert_same_rows(out, whole.folder, tolerance)


@pytest.mark.parametrize(
    ("peclet", "step"), [(20, 1), (10, 2), pytest.param(20, 0.1, marks=pytest.mark.slow)]
)
def test_pieces_agree_at_the_default_tolerance_whatever_the_step(run, tmp_path, peclet, step):
    case = {"physics.peclet": peclet, "time.step": step, "time.end": 300}
    for time in (7, 41, 300):
        run(case, out=tmp_path / "pieces", resume=True, **stop_at(time))
    assert_same_rows(tmp_path / "pieces", run(case).folder, 1e-7)


def test_each_job_may_have_other_ranks(run, tmp_path):
    out = tmp_path / "moved"
    run(CASE, out=out, **stop_at(7))
    cli("run", "--resume", "--out", out, "--set", "time.end=20", ranks=3)
    cli("run", *flags(QUICK | CASE), "--resume", "--out", out, ranks=2)
    assert_same_rows(out, run(CASE).folder, 1e-7)


@pytest.mark.parametrize("step", [0.3, "auto"])
@pytest.mark.parametrize("first_end", [10, 13.01])
def test_the_end_may_be_raised(run, tmp_path, step, first_end):
    case, out = CASE | {"time.step": step}, tmp_path / "longer"
    # A run that ends on a switch ends before the force has changed.
    assert run(case | {"time.end": first_end}, out=out).timeseries["force"][20] == 0.02 * (
        first_end > 10
    )
    assert run(case, out=out, resume=True).case.time.end == 40
    assert_same_rows(out, run(case).folder, 3e-5)


def test_resuming_a_finished_run_changes_no_result(run):
    done = run(CASE)
    rows = table(done.folder)
    again = run(CASE, out=done.folder, resume=True).summary
    assert (again.status, again.steps, again.speed) == ("done", 0, done.summary.speed)
    np.testing.assert_array_equal(table(done.folder), rows)


def test_a_job_with_no_time_left_still_takes_a_step(run, tmp_path):
    for steps in (1, 2):
        with pytest.raises(Interrupted, match="wall-time") as stop:
            run(CASE, out=tmp_path / "out", resume=True, wall_time=0.001)
        assert stop.value.summary.time == pytest.approx(0.3 * steps)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"physics.peclet": 16}, "physics.peclet is 15.0 there and 16.0 here.*--from"),
        ({"mesh.degree": 6}, "mesh.degree.*--from"),
        ({"output.every": 1}, "output.every"),
        ({"output.average": [1, 40]}, "output.average"),
        ({"time.end": 2}, "already reached"),
    ],
)
def test_other_settings_are_refused_and_change_nothing(run, change, message):
    folder = run(CASE, **stop_at(5)).folder
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        run(CASE | change, out=folder, resume=True)
    assert contents(folder) == before


def test_terms_from_a_script_are_recorded_and_needed(run, capsys):
    def decay(f):
        return 0.04 * f.rho * f.c * f.q * f.dx

    folder = run(CASE, terms=[decay], **stop_at(5)).folder
    for arguments in (
        [folder / "case.toml", "--out", folder.parent / "again"],
        ["--resume", "--out", folder],
        [*flags(QUICK | CASE), "--resume", "--out", folder],
    ):
        assert main(["run", *map(str, arguments)]) == 2
        assert "decay" in capsys.readouterr().err
    run(CASE, terms=[decay], out=folder, resume=True)
    assert_same_rows(folder, run(CASE, terms=[decay]).folder, 1e-7)


def flip(data):
    return data[:40_000] + bytes([data[40_000] ^ 1]) + data[40_001:]


@pytest.mark.parametrize("damage", [flip, lambda data: data[: len(data) // 2], lambda data: b""])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(run, damage):
    folder = run(CASE | OFTEN, **stop_at(3)).folder
    newest = folder / "checkpoint.h5"
    newest.write_bytes(damage(newest.read_bytes()))
    (warning,) = run(CASE, out=folder, resume=True).summary.warnings
    assert "damaged" in warning
    assert_same_rows(folder, run(CASE).folder, 1e-7)


def cut_the_rows(folder):
    (folder / "timeseries.csv").write_text("time,speed\n")


def break_both(folder):
    for path in folder.glob("checkpoint*.h5"):
        path.write_bytes(b"junk")


def remove_both(folder):
    for path in folder.glob("checkpoint*.h5"):
        path.unlink()


def date_from_the_future(folder):
    with load_h5py().File(folder / "checkpoint.h5", "r+") as file:
        file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("harm", "message"),
    [
        (cut_the_rows, "has lost"),
        (break_both, "every checkpoint"),
        (remove_both, "no checkpoint"),
        (date_from_the_future, "later phoretic-fem"),
    ],
)
def test_what_cannot_be_resumed_is_left_alone(run, harm, message):
    folder = run(CASE | OFTEN, **stop_at(1)).folder
    harm(folder)
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        run(CASE, out=folder, resume=True)
    assert contents(folder) == before


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EROFS])
def test_a_disk_that_takes_no_more_spares_the_checkpoint(run, tmp_path, monkeypatch, code):
    out, kept = tmp_path / "out", {}

    def refuse(descriptor):
        raise OSError(code, os.strerror(code))

    def fill_the_disk(state):
        if state.time == 3:
            kept.update({path: path.read_bytes() for path in out.glob("checkpoint*")})
            patch.setattr(os, "fsync", refuse)

    with monkeypatch.context() as patch, pytest.raises(InputError, match=os.strerror(code)):
        run(CASE | OFTEN, out=out, callbacks=[fill_the_disk])
    assert kept == {path: path.read_bytes() for path in out.glob("*checkpoint*")} != {}
    run(CASE, out=out, resume=True)
    assert_same_rows(out, run(CASE).folder, 1e-7)


def test_an_error_in_a_callback_is_raised_and_the_run_can_go_on(run, tmp_path):
    with pytest.raises(ZeroDivisionError):
        run(CASE, out=tmp_path / "out", callbacks=[lambda state: 1 / (state.time - 6)])
    run(CASE, out=tmp_path / "out", resume=True)
    assert_same_rows(tmp_path / "out", run(CASE).folder, 1e-7)


def test_a_folder_of_format_1_opens_resumes_and_seeds_a_run(run, tmp_path):
    """It holds the first 5 time units at Pe = 7, on a mesh that is good to 1e-4 in U."""
    folder = shutil.copytree(STORED, tmp_path / "stored")
    stored = Result(folder)
    assert stored.summary.speed == stored.timeseries["speed"][-1]
    for averaged in (False, True):
        equator = stored.evaluate("concentration", 0, 1, averaged=averaged)
        assert equator == pytest.approx(0.99, abs=5e-3)

    seeded = run({"physics.peclet": 7, "initial.from": folder, "time.end": 20})
    assert seeded.summary.speed == pytest.approx(0.0312642, abs=1e-4)
    Simulation(Case.load(folder / "case.toml", {"time.end": 25})).run(folder, resume=True)
    assert table(folder)[[10, 25], 1] == pytest.approx([0.0240730, 0.0312642], abs=1e-4)
