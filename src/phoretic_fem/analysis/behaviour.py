"""What one signal does in a window: it settles, grows, repeats, or keeps changing irregularly."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from phoretic_fem.analysis.series import ROUND_OFF, Array
from phoretic_fem.analysis.statistics import mean_square_change

# The share of a value by which it may still change, and of a swing by which a repeat may differ.
SETTLED = 0.01
REPEATS = 0.02
# A solver's tolerances leave a ripple of up to this share, which waxes and wanes.
_RIPPLE = 1e-6


def is_settled(values: Array) -> bool:
    """Whether the later half stays within 1% of its mean, and so will all that is to come."""
    earlier, later = np.array_split(values, 2)
    allowed = SETTLED * abs(later.mean())
    if is_noise(values):
        return is_faint(values)
    before, now = np.ptp(earlier), np.ptp(later)
    if now <= min(_RIPPLE * abs(later.mean()), 2 * before):
        return True
    if now > allowed or is_growing(np.diff(values), floor=1e-4 * allowed / len(values)):
        return False
    # If each half goes on to vary by now/before of the last, the rest adds up to this.
    to_come = now**2 / (before - now) if now < before else math.inf
    return bool(min(to_come, 10 * (before + now)) <= allowed)


def is_faint(values: Array) -> bool:
    """Whether the standard deviation is within 1% of the mean."""
    return bool(values.std() <= SETTLED * abs(values.mean()))


def only_jitters(values: Array) -> bool:
    """Whether all that is left is a faint irregular scatter, as a solver's tolerance leaves."""
    if not is_faint(values) or has_trend(values):
        return False
    return keeps_changing(values) and not is_predictable(values)


def is_growing(values: Array, floor: float = ROUND_OFF) -> bool:
    """Whether the magnitude is on the rise, however faint it still is."""
    size = np.abs(values)
    if size[len(size) // 2 :].max() <= floor or is_noise(values):
        return False
    # Over the whole window, and over its end, where a seed may just have outgrown a decay.
    for part in (size, size[len(size) // 2 :], size[-len(size) // 8 :]):
        peaks = np.array([piece.max() for piece in np.array_split(part, min(6, len(part)))])
        rises = len(peaks) > 3 and (np.diff(peaks) > 0).all()
        # At the end a slow swing rises too, but only from below what it has reached before.
        swings = part is not size and np.count_nonzero(np.diff(np.sign(values))) > 1
        if rises and not swings and peaks[-1] > (1 + SETTLED / 10) * peaks[0]:
            return True
    earlier, later = (math.sqrt(np.mean(half**2)) for half in np.array_split(values, 2))
    return later > 1.5 * earlier and later > 1e4 * floor


def period(values: Array) -> float | None:
    """In rows, if the signal repeats at least three times and keeps its amplitude."""
    count, variance = len(values), values.var()
    noise = min(_roughness(values) ** 2, variance / 16)
    lags, mismatches = _recurrences(values)
    lags = lags[mismatches <= REPEATS**2 * variance + 2.5 * noise]
    if not len(lags) or lags[0] > count / 3 + 0.5:
        return None
    # Every multiple has to recur too, or the signal is drifting away.
    if np.diff(lags, append=2 * count / 3 - 3).max() > 1.1 * lags[0] + 1:
        return None
    rows = float(lags[-1] / np.rint(np.diff(lags, prepend=0) / lags[0]).sum())
    length = round(max(1, count / 3 // rows) * rows)
    shift = round((count - length) // rows * rows)
    change = abs(values[shift : shift + length].std() - values[:length].std())
    doubt = math.sqrt(variance) / length + 4 * math.sqrt(noise / length)
    return rows if change <= SETTLED / 2 * math.sqrt(variance) + doubt else None


def nearly_repeats(values: Array) -> bool:
    """Whether the signal recurs within 10% after a quarter of the window or more."""
    lags, mismatches = _recurrences(values)
    return bool((mismatches[lags >= len(values) / 4] < 0.1**2 * values.var()).any())


def is_predictable(values: Array, within: float = 0.1) -> bool:
    """Whether a linear rule foretells the signal within 10%, an eighth of the window ahead.

    It does so for any few sines, be they lasting, growing or dying, and never for chaos.
    """
    ahead = len(values) // 8
    # At uneven distances, so that no frequency escapes them.
    delays = ahead + (ahead * np.linspace(0, 1, 24) ** 1.5).astype(int)
    rows = np.arange(delays[-1], len(values), 1 + len(values) // 5000)
    past = np.column_stack([values[rows[:, None] - delays], np.ones(len(rows))])
    miss = past @ np.linalg.lstsq(past, values[rows], rcond=1e-8)[0] - values[rows]
    return bool(miss.std() < within * values[rows].std())


def is_quasi_periodic(values: Array) -> bool:
    """Whether a few well separated sines of constant amplitude make up the signal."""
    count = len(values)
    window, index = np.hanning(count), np.arange(count)
    size = fft.next_fast_len(4 * count, real=True)
    rest = values - np.average(values, weights=window)
    allowed = REPEATS**2 * values.var() + 1.25 * min(_roughness(values) ** 2, values.var() / 100)
    lines = [0.0]  # in cycles over the window
    for _ in range(min(24, count // 16)):
        height = np.log(np.abs(fft.rfft(rest * window, size)) + 1e-300)
        top = 1 + int(height[1:-1].argmax())
        left, middle, right = height[top - 1 : top + 2]
        if middle <= max(left, right):
            return False
        line = (top + (right - left) / (2 * (2 * middle - left - right))) * count / size
        # A changing amplitude shows as a second line close to the first.
        if np.abs(np.subtract(lines, line)).min() < 2.5:
            return False
        lines.append(line)
        wave = np.exp(2j * math.pi * line / count * index)
        rest = rest - 2 * (np.average(rest * wave.conj(), weights=window) * wave).real
        if rest.var() <= allowed:
            return len(lines) > 2
        # The lines come strongest first, so those that are left may be unable to do it.
        if (25 - len(lines)) * 4 * (math.exp(middle) / window.sum()) ** 2 < rest.var() - allowed:
            return False
    return False


def has_trend(values: Array) -> bool:
    """Whether the swings grow or shrink all along the window, or a drift outweighs them."""
    pieces = np.array_split(values, 8)
    if np.std([piece.mean() for piece in pieces]) > 0.8 * values.std():
        return True
    sizes = np.log([piece.std() + 1e-300 for piece in pieces])
    return bool(np.ptp(sizes) > SETTLED and abs(np.corrcoef(np.arange(8), sizes)[0, 1]) > 0.95)


def keeps_changing(values: Array) -> bool:
    """Whether the heights of 12 or more peaks rise and fall again and again, up to the end.

    On the way to a steady or periodic state they change one way only, or every second or fourth
    of them does.
    """
    scale, crests = values.std(), _crests(values)
    if len(crests) < 12:
        return False
    # A flat top means a signal of a few levels, which varies in the lengths of its swings.
    flat = (values[crests] == values[crests + 1]).mean() > 0.5
    heights = np.gradient(crests) * scale / np.diff(crests).mean() if flat else values[crests]
    for stride in (1, 2, 4):
        found = [crests[k::stride][_summits(heights[k::stride], scale / 10)] for k in range(stride)]
        revivals = np.sort(np.concatenate(found))
        if len(revivals) < 3 or np.ptp(revivals) < len(values) / 3:
            return False
        if len(values) - revivals[-1] > max(len(values) / 3, 2 * np.diff(revivals).max()):
            return False
    return bool(values[-len(values) // 4 :].std() > scale / 50)


def swings(values: Array) -> int:
    """How often it rises and falls again by half its standard deviation."""
    return len(_summits(values, values.std() / 2))


def _crests(values: Array) -> NDArray[np.intp]:
    """The local maxima, and of a flat one its middle. SciPy's finder takes a second to load."""
    moves = np.flatnonzero(changes := np.diff(values))
    tops = np.flatnonzero((changes[moves[:-1]] > 0) & (changes[moves[1:]] < 0))
    return (moves[tops] + 1 + moves[tops + 1]) // 2


def _summits(values: Array, prominence: float) -> list[int]:
    """Those from which the values fall by this much on both sides before they rise any higher."""
    found, low, high, top = [], math.inf, -math.inf, -1
    for index, value in enumerate(values.tolist()):
        if value > high and value >= low + prominence:
            high, top = value, index
        elif value <= high - prominence:
            found.append(top)
            low, high = value, -math.inf
        low = min(low, value)
    return found


def _roughness(values: Array) -> float:
    """The size of what differs from row to row, such as noise. A resolved signal has none."""
    return math.sqrt(np.mean(np.diff(values, 4) ** 2) / math.comb(8, 4))


def is_noise(values: Array) -> bool:
    """Whether each half is a constant with errors that are unrelated from row to row."""
    spread = values.std()
    return all(spread <= 2 * _roughness(half) for half in np.array_split(values, 2))


def _recurrences(values: Array) -> tuple[Array, Array]:
    """The lags, between rows, at which the signal comes back, and its mean square mismatches."""
    change = mean_square_change(values)[: 2 * len(values) // 3 + 3]
    near, far = change < values.var() / 2, change > values.var()
    # Each dip lies between two stretches of large mismatch, however noisy its slopes are.
    parts = np.flatnonzero(far[:-1] & ~far[1:])
    low = np.flatnonzero(near & (np.arange(len(change)) > (parts[0] if len(parts) else np.inf)))
    dip = np.searchsorted(parts, low)
    order = np.lexsort((change[low], dip))
    bottoms = low[order][np.diff(dip[order], prepend=-1) > 0]
    bottoms = bottoms[(bottoms >= 2) & (bottoms < len(change) - 2)]
    around, fine = np.arange(-2, 3), np.linspace(-0.6, 0.6, 121)
    quartic = np.vander(fine, 5) @ np.linalg.inv(np.vander(around, 5))
    curves = change[bottoms[:, None] + around] @ quartic.T
    return bottoms + fine[curves.argmin(axis=1)], curves.min(axis=1)
