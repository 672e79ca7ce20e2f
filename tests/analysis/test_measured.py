"""Tracks as laboratories have them: with lost frames, noise, units and their trackers' headings."""

import numpy as np
import pandas as pd
import pytest

from phoretic_fem import InputError, analysis, analyze
from support import cli_json

FRAMES = np.arange(300)


def circle(times, radius=30, period=50):
    angle = 2 * np.pi * times / period
    return 300 + radius * np.cos(angle), 200 + radius * np.sin(angle)


@pytest.fixture
def table(tmp_path):
    def write(heading, *columns, form="{:.10g}", encoding="utf-8"):
        forms = form if isinstance(form, list) else [form] * len(columns)
        cells = (
            [x if isinstance(x, str) else one.format(x) for x in column]
            for one, column in zip(forms, columns, strict=True)
        )
        path = tmp_path / "track.csv"
        path.write_text("\n".join([heading, *map(",".join, zip(*cells, strict=True))]), encoding)
        return path

    return write


def noise(size, count=300, seed=0):
    return size * np.random.default_rng(seed).normal(size=count)


@pytest.mark.parametrize("share", [0.01, 0.3])
def test_the_statistics_of_a_circle_with_lost_frames_are_its_closed_forms(table, share):
    kept = np.random.default_rng(1).random(300) > share
    kept[[0, -1]] = True
    path = table("frame,x,y", FRAMES[kept], *circle(FRAMES[kept]))
    found = analyze(path)
    assert (found.rows, found.missing) == (kept.sum(), 300 - kept.sum())
    assert (found.regime, found.motion) == ("periodic", "circling")
    assert found.period == pytest.approx(50, rel=1e-3)
    assert found.curvature == pytest.approx(1 / 30, rel=2e-3)
    series = analysis.read_table(path)
    lag, msd = analysis.msd(series)
    assert msd == pytest.approx(4 * 30**2 * np.sin(np.pi * lag / 50) ** 2, abs=1e-4)
    lag, vac = analysis.vac(series)
    assert vac[:100] == pytest.approx(np.cos(2 * np.pi * lag[:100] / 50), abs=2e-3)


def test_the_msd_takes_the_pairs_that_exist_and_no_others(table):
    frames = np.array([0, 1, 2, 3, 8, 9, 10, 11])
    z = np.array([0, 1, 5, 2, 1e3, 7, 3, 4])
    lags, msd = analysis.msd(analysis.read_table(table("frame,z", frames, z)))
    spans = np.subtract.outer(frames, frames)
    expected = {n: np.mean(np.subtract.outer(z, z)[spans == n] ** 2) for n in {*spans[spans >= 0]}}
    assert 4 not in lags
    assert dict(zip(lags, msd, strict=True)) == pytest.approx(expected, abs=1e-6)


def test_an_empty_cell_is_a_missing_row_and_too_many_are_refused(table):
    x = [{5: "", 9: "NaN"}.get(frame, 2.0 * frame) for frame in FRAMES]
    found = analyze(table("frame,x,y", FRAMES, x, 0 * FRAMES))
    assert (found.missing, found.mean_speed) == (2, pytest.approx(2))
    with pytest.raises(InputError, match="the limit is 50%"):
        analyze(table("frame,x", [0, 1, 2, 3, 10**12], [0, 1, 2, 3, 4]))


@pytest.mark.parametrize(("length", "time"), [(1, 1), (1e-6, 1e-2), (1e-9, 1e3), (1e3, 1e-4)])
@pytest.mark.parametrize("seed", range(3))
def test_noise_is_no_chaos_in_any_units(table, length, time, seed):
    x = 0.8 * FRAMES + noise(0.2, seed=seed)
    y = 0.6 * FRAMES + noise(0.2, seed=seed + 10)
    for heading, *columns in ("t,x,y", x, y), ("t,z", x / 0.8):
        found = analyze(table(heading, time * FRAMES, *np.multiply(length, columns)))
        assert (found.regime, found.motion) == ("steady", "straight")
        assert found.mean_absolute_speed == pytest.approx(length / time, rel=0.01)
    assert found.noise == pytest.approx(0.25 * length, rel=0.2)
    found = analyze(table("t,x,y", time * FRAMES, length * noise(1), length * noise(1, seed=7)))
    assert (found.regime, found.motion) == ("quiescent", "resting")


def test_a_noisy_circle_is_periodic(table):
    x, y = circle(FRAMES)
    found = analyze(table("frame,x,y", FRAMES, x + noise(1), y + noise(1, seed=1)))
    assert (found.regime, found.motion) == ("periodic", "circling")
    assert found.period == pytest.approx(50, rel=0.01)


def test_rounded_times_may_lack_rows(table):
    for frames in np.array([0, 1, 2, 4, 5]), np.delete(FRAMES, [7, 90, 91, 92]):
        path = table("t,U", frames / 60, 1 + 0 * frames, form="{:.3f}")
        assert analysis.read_table(path).missing == frames[-1] + 1 - len(frames)


def test_times_of_four_digits_are_even(table):
    times = np.arange(450) / 30
    path = table("t,x,y", times, *circle(times, 12, 3), form=["{:.3E}", "{:.2f}", "{:.2f}"])
    assert analyze(path).period == pytest.approx(3, rel=1e-3)


def test_a_bare_integer_among_three_decimals_is_no_sign_of_thousands(table):
    x, y = (np.round(part, 3) for part in circle(FRAMES, 45, 70))
    found = analyze(table("frame,x,y", FRAMES, x, y))
    assert found.curvature == pytest.approx(1 / 45, rel=1e-3)


@pytest.mark.parametrize(
    ("heading", "speed_si"),
    [
        ("time_s,x_um,y_um,track", 5e-6),
        ("t [ms],x [µm],y [µm],TID", 5e-3),
        ("Time (min),X (mm),Y (mm),particle", 5e-3 / 60),
        ("t/s,centroid_x_um,centroid_y_um,track_id", 5e-6),
        ("Slice n°,X,Y,Track n°", None),
        ("frame,x_px,y_px,particle", None),
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_headings_are_read_with_their_units(table, heading, speed_si, encoding):
    found = analyze(table(heading, FRAMES, 3 * FRAMES, 4 * FRAMES, 0 * FRAMES, encoding=encoding))
    assert (found.motion, found.mean_speed, found.warnings) == ("straight", pytest.approx(5), [])
    assert (found.si or {}).get("mean_speed") == (speed_si and pytest.approx(speed_si))


def test_imaris_has_its_unit_in_a_column_and_counts_frames(table):
    heading = (
        "\nPosition\n ==================== \nPosition X,Position Y,Position Z,Unit,Time,TrackID"
    )
    path = table(heading, 2 * FRAMES, FRAMES, 2 * FRAMES, 300 * ["µm"], FRAMES + 1, 300 * ["1000"])
    assert analyze(path, frame_rate="10 Hz").si["mean_speed"] == pytest.approx(30e-6)


def test_deeplabcut_has_a_track_for_each_part_and_doubts_some_places(table):
    heading = "scorer" + 6 * ",net" + "\nbodyparts,a,a,a,b,b,b\ncoords" + 2 * ",x,y,likelihood"
    likelihood = np.where(FRAMES == 7, 0.1, 0.99)
    x = np.where(FRAMES == 7, 999, 2 * FRAMES)
    path = table(heading, FRAMES, x, 0 * x, likelihood, FRAMES, 0 * x, 1 + 0 * x)
    found = analyze(path, track="a", pixel_size="0.5 um", frame_rate=4)
    assert (found.missing, found.si["mean_speed"]) == (1, pytest.approx(4e-6))
    assert analyze(path, track="b", pixel_size=3).mean_speed == pytest.approx(3)


@pytest.mark.parametrize("name", ["TID", "id"])
def test_two_tracks_are_never_merged(table, name, tmp_path):
    second = FRAMES >= 150
    path = table(
        f"t,x,y,{name}", FRAMES, np.where(second, 900 + FRAMES, 2 * FRAMES), 0 * FRAMES, second * 1
    )
    with pytest.raises(InputError, match="it holds 2 tracks"):
        analyze(path)
    found = cli_json("analyze", path, "--track", "all", "--out", tmp_path / "out")
    assert [one["mean_speed"] for one in found["tracks"]] == pytest.approx([2, 1])
    rows = np.genfromtxt(tmp_path / "out/msd.csv", delimiter=",", names=True)
    assert rows["msd"] == pytest.approx(2.5 * rows["lag"] ** 2)
    assert rows["msd_spread"] == pytest.approx(1.5 * 2**0.5 * rows["lag"] ** 2)


def test_what_is_not_read_is_warned_of(table):
    x = np.where(FRAMES >= 150, 900, 0) + FRAMES
    first, second = analyze(table("t,x,y_smoothed,which", FRAMES, x, x, x // 900)).warnings[:2]
    assert "'y_smoothed' looks like a position" in first
    assert "jumps after t = 149" in second


def test_a_data_frame_and_a_series_are_taken():
    x, y = circle(FRAMES)
    frame = pd.DataFrame({"frame": FRAMES, "x": x, "y": y}).drop(index=[3, 4])
    found = analyze(frame, frame_rate=10, discard="2 s")
    assert (found.period, found.start) == (pytest.approx(5, rel=1e-3), pytest.approx(2))
    assert analyze(analysis.Series.of(FRAMES, position=2 * FRAMES)).mean_speed == pytest.approx(2)
