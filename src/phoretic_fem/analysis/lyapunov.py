"""When a measured Lyapunov exponent counts as evidence of chaos."""

from typing import NamedTuple

# A run measures its exponent over this share of its time.
_MEASURED_SHARE = 0.75
# Even along an orbit a disturbance waxes and wanes, so it must have grown by e to this power.
_LEAST_GROWTH = 3


class LargestExponent(NamedTuple):
    """A run's largest Lyapunov exponent, and its standard error. It prints as part of a reason."""

    value: float
    error: float

    def __str__(self) -> str:
        return f"the largest Lyapunov exponent, {self.value:.2g} ± {self.error:.1g},"

    def is_positive(self, duration: float) -> bool:
        """Tell whether the exponent of a run of this duration is clearly above zero."""
        return self.value > max(2 * self.error, _LEAST_GROWTH / (_MEASURED_SHARE * duration))
