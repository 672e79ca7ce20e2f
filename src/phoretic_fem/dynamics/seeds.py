"""Faint disturbances of a start, which a march has to follow until they have grown.

A step's error is measured against the whole state, and would not show that of a faint seed. Yet
the seed's growth decides when all that follows happens.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from phoretic_fem.dynamics.step import Interval
from phoretic_fem.parallel import Array

# From this share of the state's unit on, a disturbance shows in the error of a step.
_GROWN = 1e-2
# Below this share, amplitudes are round-off.
_ROUND_OFF = 1e-11
# A seed is followed down to this share of its first size, in case it decays before it grows.
_FADED = 1e-2
# An iteration may leave this multiple of its tolerance in a seed, as a share of that seed.
_ITERATION_WEIGHT = 100.0
# Errors in a seed's growth add up over many e-folds, so its steps are this much shorter.
_RATE_WEIGHT = 2.0
# A start relaxes as the square root of the time does, which changes at this rate over the time.
_RELAXATION_EXPONENT = 0.5


@dataclass(frozen=True)
class Seed:
    """A faint disturbance of one symmetry, such as the part of a state that is odd in z.

    Attributes:
        symmetry: Its name among the system's amplitudes.
        base: The amplitudes that it is a disturbance of.
        least: The size below which it is followed only to an absolute accuracy.
    """

    symmetry: str
    base: list[float]
    least: float

    def size(self, amplitudes: Mapping[str, Array]) -> float:
        """Return its size in a state with these amplitudes."""
        return max(_peak(amplitudes[self.symmetry] - self.base), self.least)

    def has_grown(self, amplitudes: Mapping[str, Array]) -> bool:
        """Whether it needs no more care than the rest of a state with these amplitudes."""
        return self.size(amplitudes) >= _GROWN

    def rate(self, before: Mapping[str, Array], after: Mapping[str, Array], span: float) -> float:
        """Return how fast it has grown, decayed or turned over a span of time, for its size."""
        return _peak(after[self.symmetry] - before[self.symmetry]) / span / self.size(after)


def faint_seeds(amplitudes: Mapping[str, Array], added: float) -> tuple[Seed, ...]:
    """Return the seeds in a start that has these amplitudes, as shares of the state's unit.

    A seed may also hide in large amplitudes, if a disturbance of the size `added` was added.
    """
    seeds = []
    for symmetry, values in amplitudes.items():
        peak = _peak(values)
        if _ROUND_OFF < peak < _GROWN:
            least = max(_FADED * peak, _ROUND_OFF)
            seeds.append(Seed(symmetry, [0.0] * len(values), least))
        elif peak >= _GROWN and 0 < added < _GROWN:
            seeds.append(Seed(symmetry, values.tolist(), max(added, _ROUND_OFF)))
    return tuple(seeds)


def still_faint(seeds: tuple[Seed, ...], amplitudes: Mapping[str, Array]) -> tuple[Seed, ...]:
    """Return those of the seeds that have not yet grown in a state with these amplitudes."""
    return tuple(seed for seed in seeds if not seed.has_grown(amplitudes))


def iteration_ceiling(
    seeds: tuple[Seed, ...], amplitudes: Mapping[str, Array], tolerance: float
) -> float:
    """Return the error that an iteration may leave beside these seeds, over the state's unit."""
    faintest = min(seed.size(amplitudes) for seed in seeds)
    return _ITERATION_WEIGHT * tolerance * faintest


def fastest_rate(
    seeds: tuple[Seed, ...], before: Mapping[str, Array], after: Mapping[str, Array], step: Interval
) -> float:
    """Return the rate that the next step has to resolve, from the amplitudes around the last."""
    start, stop = step
    fastest = max(seed.rate(before, after, stop - start) for seed in seeds)
    return max(_RELAXATION_EXPONENT / stop, _RATE_WEIGHT * fastest)


def _peak(values: Array) -> float:
    return float(np.abs(values).max())
