"""Paths whose shape is known: lying anywhere, in any units, and with a tracker's noise."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from phoretic_fem import InputError, analysis, analyze
from phoretic_fem.analysis import Series

TIME = np.arange(1500) / 10
TILT = Rotation.from_rotvec([0.4, -0.9, 0.3])


def helix(radius, rise, t=TIME, rate=1.0):
    return np.c_[radius * np.cos(rate * t), radius * np.sin(rate * t), rise * t]


def integrated(velocity):
    return np.cumsum(velocity, axis=0) / 10


def steered(angle):
    return integrated(np.c_[np.cos(angle), np.sin(angle), 0 * angle])


def lorenz(t=TIME / 3):
    def rates(_, u):
        return [10 * (u[1] - u[0]), u[0] * (28 - u[2]) - u[1], u[0] * u[1] - 8 / 3 * u[2]]

    return (solve_ivp(rates, t[[0, -1]], [-6, -7, 22], t_eval=t, rtol=1e-6).y.T - [0, 0, 24]) / 10


def wandering(strength, seed=1):
    return np.cumsum(np.random.default_rng(seed).normal(0, strength * 0.1**0.5, len(TIME)))


def track(path, noise=0.0, seed=0):
    path = TILT.apply(path + np.random.default_rng(seed).normal(0, noise, path.shape)) + 50
    time = np.arange(len(path)) / 10
    return Series.of(time, position=path[:, 2]).along(path)


SHAPES = {
    "line": ("straight", helix(0, 1)),
    "line, with a start": ("straight", integrated(helix(np.exp(-TIME / 8), 0) + np.eye(3)[2])),
    "line, at a changing speed": ("straight", helix(0, 1, TIME + np.sin(TIME) / 2)),
    "line, jostled": ("straight", helix(0, 1) + np.c_[[wandering(0.1, k) for k in range(3)]].T),
    "circle": ("circling", helix(1, 0)),
    "circle, twice round": ("circling", helix(12, 0, rate=1 / 12)),
    "circle, wavering": ("circling", steered(TIME + wandering(0.08))),
    "helix": ("helical", helix(1, 0.3)),
    "helix, flat": ("helical", helix(1, 0.03)),
    "helix, thin": ("helical", helix(0.5, 2)),
    "meander": ("regular", steered(np.sin(TIME / 2))),
    "figure of eight": ("regular", np.c_[2 * np.sin(TIME / 2), np.sin(TIME), 0 * TIME]),
    "rosette": ("regular", helix(1, 0) + helix(2, 0, rate=-(0.1**0.5))),
    "Lorenz's": ("chaotic", integrated(lorenz())),
    "Lorenz's, towed": ("chaotic", integrated(lorenz() + 3 * np.eye(3)[1])),
    "persistent walk": ("chaotic", steered(wandering(0.7))),
    "arc": ("undecided", helix(100, 0, rate=0.01)),
    "Lorenz's, briefly": ("undecided", integrated(lorenz(TIME / 30))),
    "random walk": ("undecided", np.c_[[wandering(1, k) for k in range(3)]].T),
}


@pytest.mark.parametrize("noise", [0, 0.01, 0.1])
@pytest.mark.parametrize("shape", SHAPES)
def test_a_shape_is_told_through_noise_of_up_to_a_whole_stride(shape, noise):
    name, path = SHAPES[shape]
    series = track(path, noise)
    assert analysis.motion(series).name == name
    assert analysis.motion(series.scaled(1e-6, 30)).name == name


def test_noise_alone_is_rest_and_a_few_rows_say_nothing():
    assert analysis.motion(track(helix(0, 0), 0.1)).name == "resting"
    assert analysis.motion(track(helix(1, 0)[:19])).name == "undecided"


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-3), (0.03, 0.03)])
@pytest.mark.parametrize("rise", [0.5, -0.5])
def test_a_helix_has_its_speed_curvature_and_hand(rise, noise, tolerance):
    series = track(helix(2, rise), noise)
    assert analysis.mean_absolute_speed(series) == pytest.approx(4.25**0.5, rel=tolerance)
    assert analysis.curvature(series) == pytest.approx(2 / 4.25, rel=tolerance)
    reason = analysis.motion(series).reason
    assert "once in 6.28" in reason
    assert f"{'right' if rise > 0 else 'left'}-handed helix of the pitch 3.14" in reason


def test_noise_does_not_bend_a_line():
    assert analysis.curvature(track(helix(0, 1), 0.1)) < 1e-3


def write_run(folder, time, path, velocity, spin=(0, 0, 0)):
    turned = Rotation.from_rotvec(np.outer(time, spin)) * TILT
    rows = np.c_[time, path, velocity, turned.as_quat(scalar_first=True)]
    heading = "time,x,y,position,ux,uy,speed,qw,qx,qy,qz"
    np.savetxt(folder / "timeseries.csv", rows, delimiter=",", header=heading, comments="")


def test_a_run_and_its_track_have_the_same_statistics(tmp_path):
    path = TILT.apply(helix(2, 0.5))
    velocity = TILT.apply(np.c_[-2 * np.sin(TIME), 2 * np.cos(TIME), 0.5 + 0 * TIME])
    write_run(tmp_path, TIME, path, velocity, spin=TILT.apply([0, 0, 1]))
    np.savetxt(tmp_path / "track.csv", np.c_[TIME, path], header="t x y z")
    run, measured = analyze(tmp_path), analyze(tmp_path / "track.csv")
    for report in run, measured:
        assert (report.motion, report.warnings) == ("helical", [])
        assert report.direction == pytest.approx(TILT.apply([0, 0, 1]), abs=2e-3)
        assert (report.mean_speed, report.curvature) == pytest.approx((0.5, 2 / 4.25), rel=2e-3)
        assert report.vac_zero_crossing == pytest.approx(np.arccos(-1 / 16), rel=1e-3)
    assert (*run.spin, run.spin_rate) == pytest.approx([*TILT.apply([0, 0, 1]), 1])
    assert measured.spin is None
    assert "helical: it turns steadily" in run.to_text()

    write_run(tmp_path, TIME[::15], path[::15], velocity[::15])
    assert "output.every" in analyze(tmp_path).warnings[0]
    write_run(tmp_path, TIME, path, np.where(TIME[:, None] > 1, [np.nan, 0, 0], velocity))
    with pytest.raises(InputError, match="row 13: the ux is nan"):
        analyze(tmp_path)


@pytest.mark.parametrize(("rate", "name"), [(-0.1, "resting"), (0.01, "undecided")])
def test_a_slow_run_rests_unless_it_gathers_speed(tmp_path, rate, name):
    velocity = 1e-4 * np.outer(np.exp(rate * TIME), [1, 1, 0])
    write_run(tmp_path, TIME, velocity / rate, velocity)
    assert analyze(tmp_path).motion == name


def test_a_run_in_3d_that_keeps_to_z_keeps_its_sign(tmp_path):
    write_run(tmp_path, TIME, helix(1e-15, -0.1), np.outer(1 + 0 * TIME, [0, 0, -0.1]))
    report = analyze(tmp_path)
    assert (report.motion, report.direction, report.curvature) == ("straight", None, None)
    assert (report.mean_speed, report.mean_absolute_speed) == pytest.approx((-0.1, 0.1))


@pytest.mark.parametrize(
    ("speed", "lyapunov", "name"),
    [
        (lorenz()[:, 0], None, "chaotic"),
        (lorenz()[:, 0], (0.3, 0.02), "chaotic"),
        (lorenz()[:, 0], (0.03, 0.02), "transient"),
        (lorenz()[:, 0], (-0.1, 0.01), "transient"),
        (lorenz(TIME / 20)[:, 2], None, "transient"),
        (lorenz(TIME / 20)[:, 2], (0.05, 0.01), "chaotic"),
        (np.sin(TIME), (1e-3, 1e-4), "periodic"),
        (1 + 0 * TIME, (0.1, 0), "steady"),
        (1e-8 * np.exp(TIME / 10) * np.sin(TIME), (0.1, 1e-3), "transient"),
    ],
)
def test_an_exponent_decides_on_chaos_but_an_unstable_state_is_none(speed, lyapunov, name):
    assert analysis.regime(Series.of(TIME, speed), lyapunov=lyapunov).name == name


def test_a_runs_exponents_are_read_from_its_summary(tmp_path):
    write_run(tmp_path, TIME, integrated(velocity := lorenz()), velocity)
    for value, names in (0.3, ("chaotic", "chaotic")), (0.01, ("transient", "undecided")):
        text = f'{{"lyapunov": [{value}, -1], "lyapunov_error": [0.02, 0.1]}}'
        (tmp_path / "summary.json").write_text(text)
        report = analyze(tmp_path)
        assert (report.regime, report.motion) == names
        assert f"Lyapunov exponent, {value} ± 0.02" in report.reason
