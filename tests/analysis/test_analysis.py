"""Statistics against direct sums and closed forms, and the regime of known signals."""

import functools
import json

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.signal import find_peaks, lfilter

from phoretic_fem import InputError, analysis, analyze
from phoretic_fem.analysis import Series
from phoretic_fem.analysis.peaks import local_maxima, prominent_peaks
from support import ROOT, cli_json

T = np.arange(6001.0)
OMEGA = 0.053
WAVE = np.sin(OMEGA * T)


def noise(count=6001, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def direct_msd(z, lags):
    return [np.mean((z[lag:] - z[: len(z) - lag]) ** 2) for lag in lags]


@pytest.mark.parametrize("count", [3, 4, 97, 256])
def test_msd_and_vac_equal_the_direct_means(count):
    speed, position = noise(count), np.cumsum(noise(count, seed=1))
    speed[1] = 0
    series = Series.of(7 + 0.25 * np.arange(count), speed, position)
    lag, msd = analysis.msd(series)
    np.testing.assert_allclose(lag, 0.25 * np.arange(count), rtol=1e-15)
    np.testing.assert_allclose(msd, direct_msd(position, range(count)), rtol=1e-11)
    e = np.sign(speed)
    expected = [np.mean(e[n:] * e[: count - n]) for n in range(count)]
    np.testing.assert_allclose(analysis.vac(series).y, expected, rtol=0, atol=1e-15)


@pytest.mark.parametrize(
    "path",
    [
        lambda t: 1e6 + 0.08 * t + 1e-3 * np.sin(0.1 * t),
        lambda t: 0.08 * np.abs(t - 400_000),
        lambda t: 1e-6 * t**2,
    ],
    ids=["drift", "reversal", "acceleration"],
)
def test_a_long_way_costs_the_msd_no_digits(path):
    time = np.arange(1_000_001.0)
    lags = [1, 2, 10, 1000, 500_000]
    found = analysis.msd(Series.of(time, position=path(time))).y[lags]
    np.testing.assert_allclose(found, direct_msd(path(time), lags), rtol=1e-10)


def test_a_sine_has_its_closed_forms():
    omega, amplitude = 2 * np.pi / 125, 0.02
    time = 0.5 * np.arange(50_000)
    series = Series.of(time, amplitude * np.sin(omega * time + 0.1))
    lag, msd = (x[:500] for x in analysis.msd(series))
    scale = (amplitude / omega) ** 2
    np.testing.assert_allclose(msd, scale * (1 - np.cos(omega * lag)), atol=3e-3 * scale)
    assert analysis.zero_crossing(analysis.vac(series)) == pytest.approx(125 / 4, abs=0.05)
    assert analysis.exponents(analysis.msd(series)) == pytest.approx((2, 0), abs=0.1)
    speed, acceleration = analysis.phase_plane(series)
    np.testing.assert_allclose(np.hypot(speed, acceleration / omega), amplitude, rtol=3e-4)
    frequency, power = analysis.spectrum(series)
    assert frequency[power.argmax()] == pytest.approx(omega)
    assert np.trapezoid(power, frequency) == pytest.approx(amplitude**2 / 2)


def test_exponents_of_steady_motion_and_of_a_persistent_walk():
    steady = Series.of(T, np.full(len(T), -0.07))
    assert analysis.exponents(analysis.msd(steady)) == pytest.approx((2, 2), abs=1e-9)
    assert analysis.zero_crossing(analysis.vac(steady)) is None
    # One walk's long exponent scatters by 0.15, so take the mean of many.
    time = np.arange(20_000.0)
    walks = (Series.of(time, lfilter([1], [1, -0.95], noise(len(time), k))) for k in range(40))
    found = np.mean([analysis.exponents(analysis.msd(walk)) for walk in walks], axis=0)
    assert found[0] == pytest.approx(2, abs=0.05)
    assert found[1] == pytest.approx(1, abs=0.1)


def test_the_missing_column_is_filled_in_at_second_order():
    time = np.linspace(2, 3, 11)
    np.testing.assert_allclose(Series.of(time, position=time**2).speed, 2 * time)
    np.testing.assert_allclose(Series.of(time, speed=2 * time).position, time**2 - 4, atol=1e-13)


def test_blocks_of_an_on_off_force():
    time = np.arange(41.0)
    force = 0.1 * (np.minimum(time, 39) // 10 % 2)
    series = Series.of(time, force / 2 + 0.003 * (-1) ** time * (time < 40), force=force)
    found = analysis.blocks(series)
    assert [(b.start, b.end, b.on) for b in found] == [
        (0, 10, False), (10, 20, True), (20, 30, False), (30, 40, True),
    ]  # fmt: skip
    assert [b.mean_speed for b in found] == pytest.approx([0, 0.05, 0, 0.05])
    assert analysis.block_shift(found) == pytest.approx(0.05)
    assert analysis.blocks(series.after(15))[0].start == 15
    for other in (np.sin(time), 0 * time, 1 + 0 * time, None):
        assert analysis.blocks(Series.of(time, time, force=other)) == []


@functools.cache
def rossler(c):
    """Periodic at c = 2.5, doubled at 3.5 and again at 4, and chaotic at 5.7."""

    def rate(x, _):
        return [-x[1] - x[2], x[0] + 0.2 * x[1], 0.2 + x[2] * (x[0] - c)]

    return 1e-3 * odeint(rate, [1, 1, 0], T / 10)[:, 0]


def lorenz(r):
    """Intermittent just past r = 166.06: long phases that look periodic, between bursts."""

    def rate(x, _):
        return [10 * (x[1] - x[0]), x[0] * (r - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]

    return 1e-3 * odeint(rate, [1, 1, 100], T / 50)[:, 0]


def bursts(*times):
    bumps = sum(np.exp(-(((T - time) / 60) ** 2)) for time in times)
    return 0.003 * np.sin(0.2 * T) + 0.01 * bumps * lfilter([0.3], [1, -0.9], noise())


BOX = 0.01 * (T // 333.3 % 2)
SIGNALS = {
    "steady": {
        "constant": lambda: {"speed": 0.08 + 0 * T},
        "rounding": lambda: {"speed": -0.08 + 1e-15 * noise()},
        "measured": lambda: {"speed": 0.08 + 4e-4 * noise()},
        "relaxed": lambda: {"speed": 0.08 - 0.05 * np.exp(-T / 400)},
        "slow swimmer": lambda: {"speed": 0.0012 + 0.01 * np.exp(-T / 300), "c2": 0.1 + 0 * T},
        "rung down": lambda: {"speed": 0.05 + 0.02 * np.exp(-T / 500) * WAVE},
        "forced": lambda: {"speed": 0.0116 + 0 * T, "force": 0.01 + 0 * T},
        "solver's jitter": lambda: {"speed": 0.058 + lfilter([5e-5], [1, -1.5, 0.8], noise())},
        "chaos that died": lambda: {"speed": 0.004 + rossler(5.7) * (T < 2000)},
    },
    "quiescent": {
        "rest": lambda: {"speed": 0 * T, "c2": 0 * T},
        "rounding": lambda: {"speed": 1e-14 * noise(), "c2": 1e-9 * noise(seed=1)},
        "decayed": lambda: {"speed": 0.06 / (1 + T) ** 1.5, "c2": 0.01 * np.exp(-T / 500)},
        "no c2": lambda: {"speed": 0.06 * np.exp(-T / 200)},
    },
    "stirring": {
        "slow approach": lambda: {
            "speed": 2e-3 * np.exp(-T / 3200), "c2": 0.12 + 0.01 * np.exp(-T / 1500),
        },
        "ringing": lambda: {"speed": 2e-3 * np.exp(-T / 2000) * WAVE, "c2": -0.13 + 0 * T},
    },
    "periodic": {
        "sine": lambda: {"speed": 0.0012 + 4e-4 * WAVE},
        "faint": lambda: {"speed": 0.08 + 4e-4 * WAVE},
        "few cycles": lambda: {"speed": 0.01 * np.sin(T / 220)},
        "few rows a cycle": lambda: {"speed": 0.01 * np.sin(T)},
        "measured": lambda: {"speed": 0.01 * WAVE + 3e-4 * noise()},
        "after a start": lambda: {"speed": 0.01 * WAVE * np.tanh(T / 600)},
        "limit cycle": lambda: {"speed": rossler(2.5)},
        "doubled": lambda: {"speed": rossler(3.5)},
        "doubled twice": lambda: {"speed": rossler(4)},
        "two frequencies": lambda: {"speed": 0.01 * WAVE + 0.007 * np.sin(OMEGA * 2**0.5 * T)},
        "modulated": lambda: {"speed": 0.01 * WAVE * (1 + 0.3 * np.sin(T / 97))},
        "on-off force": lambda: {"speed": BOX / 2 + lfilter([0.02], [1, -0.98], BOX), "force": BOX},
        "on the spot": lambda: {"speed": 0 * T, "c2": 0.1 + 0.02 * WAVE},
    },
    "chaotic": {
        "Rössler": lambda: {"speed": rossler(5.7)},
        "Lorenz": lambda: {"speed": lorenz(28)},
        "intermittent": lambda: {"speed": lorenz(166.2)},
        "ends in a laminar phase": lambda: {"speed": bursts(700, 1900, 2500, 3900, 4700)},
        "forced": lambda: {"speed": rossler(5.7) + BOX, "force": BOX},
    },
    "transient": {
        "decaying swings": lambda: {"speed": 0.0012 + 4e-4 * np.exp(-T / 4000) * WAVE},
        "barely decaying": lambda: {"speed": 0.0012 + 4e-4 * np.exp(-T / 1e5) * WAVE},
        "barely growing": lambda: {"speed": 0.0012 + 4e-4 * np.exp(T / 1e5) * WAVE},
        "faint growing swings": lambda: {"speed": 0.08 + 1e-9 * np.exp(T / 700) * WAVE},
        "faint seed": lambda: {"speed": 1e-9 * np.exp(T / 2000), "c2": 0 * T},
        "slow seed": lambda: {"speed": 1e-5 * np.exp(T / 1e5), "c2": 0 * T},
        "swinging seed": lambda: {"speed": 1e-8 * np.exp(T / 2000) * WAVE, "c2": 0.1 + 0 * T},
        "seed after a decay": lambda: {"speed": np.exp(-T / 400) / 10 + 1e-12 * np.exp(T / 400)},
        "c2 grows": lambda: {"speed": 0 * T, "c2": 1e-8 * np.exp(T / 1000)},
        "c2 drifts": lambda: {"speed": 0 * T, "c2": 0.1 * (1 - np.exp(-T / 3000))},
        "not yet stopped": lambda: {"speed": 3e-3 * np.exp(-T / 6000), "c2": 0.12 + 0 * T},
        "creeping": lambda: {"speed": 0.08 * (1 + T / 3e5)},
        "creeping with noise": lambda: {"speed": 0.004 + np.exp(-T / 2e3) / 1e3 + noise() / 1e5},
        "damped ringing": lambda: {"speed": 0.05 * np.exp(-T / 3000) * WAVE},
        "damped beats": lambda: {"speed": np.exp(-T / 5e3) * (WAVE + np.sin(0.071 * T)) / 100},
        "nearing a cycle": lambda: {"speed": (WAVE + np.exp(-T / 4e3) * np.sin(T / 31)) / 100},
        "swings on a drift": lambda: {"speed": 0.01 * WAVE + 1e-6 * T},
        "doubling sets in": lambda: {"speed": WAVE / 100 + T**2 / 1e10 * np.sin(OMEGA * T / 2)},
        "one burst": lambda: {"speed": bursts(4500)},
        "chaos that has just died": lambda: {"speed": 0.004 + rossler(5.7) * (T < 4800)},
        "chaos that has just begun": lambda: {"speed": 0.004 + rossler(5.7) * (T > 5200)},
        "one cycle of the force": lambda: {"speed": 0.01 + 0.05 * (T > 4000), "force": T > 4000},
        "an irregular force": lambda: {"speed": rossler(5.7), "force": rossler(5.7)},
    },
}  # fmt: skip


@pytest.mark.parametrize(
    ("expected", "signal"), [(name, signal) for name in SIGNALS for signal in SIGNALS[name]]
)
def test_regime(expected, signal):
    found = analysis.regime(Series.of(T, **SIGNALS[expected][signal]()))
    assert found.name == expected, found.reason


def test_the_period_is_that_of_the_whole_pattern():
    doubled = Series.of(T / 2, 0.01 * WAVE + 0.001 * np.sin(OMEGA * T / 2))
    assert analysis.regime(doubled).period == pytest.approx(2 * np.pi / OMEGA, rel=1e-5)


def test_a_short_series_is_transient():
    assert analysis.regime(Series.of(T[:10], np.full(10, 0.08))).name == "transient"
    assert analysis.regime(Series.of(T / 600, 1e-4 * np.exp(-T / 3000))).name == "transient"
    assert analysis.regime(Series.of(T[:400], rossler(5.7)[-400:])).name == "transient"


@pytest.mark.parametrize("count", [3, 4, 7, 20, 21, 41, 60])
@pytest.mark.parametrize("scale", [0, 1e-13, 1e-5, 1])
def test_any_table_gives_valid_json(tmp_path, count, scale):
    for speed in (noise(count), np.ones(count), (-1) ** T[:count], T[:count]):
        np.savetxt(tmp_path / "u.txt", np.c_[T[:count], scale * speed], header="t U")
        report = json.loads(analyze(tmp_path / "u.txt").to_json(), parse_constant=pytest.fail)
        if scale < 1e-12:
            assert report["msd_exponent_short"] is report["vac_zero_crossing"] is None


@pytest.fixture
def killed_run(tmp_path):
    """U = 0.1 until t = 10 and 0.05 after it, then half a row."""
    rows = (f"{t},{0.1 if t < 10 else 0.05},{0.05 * (t + min(t, 10))},0,1,0,0" for t in range(100))
    text = "\n".join(["time,speed,position,force,c0,c1,c2", *rows, "100,0.0"])
    (tmp_path / "timeseries.csv").write_text(text)
    (tmp_path / "case.toml").write_text("")
    return tmp_path


def test_nothing_is_discarded_unless_asked(killed_run):
    whole, late = analyze(killed_run), analyze(killed_run / "timeseries.csv", discard=10)
    assert (whole.regime, whole.rows, late.rows) == ("steady", 100, 90)
    assert (whole.mean_speed, whole.std_speed) == pytest.approx((0.055, 0.015))
    assert (late.mean_speed, late.std_speed) == pytest.approx((0.05, 0))
    assert "has not ended" in whole.warnings[0]
    assert "--discard" in whole.warnings[1]
    assert "steady" in whole.to_text()


@pytest.mark.parametrize("discard", [-1, 98, np.nan, np.inf])
def test_an_impossible_discard_is_refused(killed_run, discard):
    with pytest.raises(InputError, match="--discard"):
        analyze(killed_run, discard=discard)


def test_files_replace_only_their_own_earlier_versions(killed_run):
    analyze(killed_run, out=killed_run)
    analyze(killed_run, out=killed_run, discard=10)
    for name, expected in [("msd", (0.05 * T[:90]) ** 2), ("vac", 1)]:
        table = np.genfromtxt(killed_run / f"{name}.csv", delimiter=",", names=True)
        np.testing.assert_array_equal(table["lag"], T[:90])
        np.testing.assert_allclose(table[name], expected, rtol=1e-12)
    (killed_run / "vac.csv").write_text("my notes")
    before = {path: path.read_bytes() for path in killed_run.iterdir()}
    with pytest.raises(InputError, match=r"vac\.csv exists"):
        analyze(killed_run, out=killed_run)
    with pytest.raises(InputError, match="is a file"):
        analyze(killed_run, out=killed_run / "vac.csv")
    assert before == {path: path.read_bytes() for path in killed_run.iterdir()}


def test_two_ranks_give_one_report(tmp_path):
    report = cli_json("analyze", ROOT / "tests/data/format-1", "--out", tmp_path, ranks=2)
    assert report["regime"] == "transient"
    assert (tmp_path / "msd.csv").read_text().startswith("lag,msd\n0.0,0.0\n")


def test_a_folder_without_rows_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"has no timeseries\.csv"):
        analyze(tmp_path)


def test_a_ripple_in_the_eighth_digit_is_steady():
    time = np.arange(3000.0)
    ripple = 1e-9 * (1 + time / 6000) * np.sin(time * np.pi / 8)
    assert analysis.regime(analysis.Series.of(time, speed=0.1 + ripple)).name == "steady"


def test_peaks_are_those_of_scipy():
    values = np.random.default_rng(0).normal(size=2000).cumsum()
    for signal in values, values.round():
        np.testing.assert_array_equal(local_maxima(signal), find_peaks(signal)[0])
    np.testing.assert_array_equal(prominent_peaks(values, 2), find_peaks(values, prominence=2)[0])
