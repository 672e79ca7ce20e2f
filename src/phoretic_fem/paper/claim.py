"""One statement of the paper, beside what was measured."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Claim:
    """`agrees` is whether the default method meets the criterion. Other runs are for comparison."""

    subject: str
    criterion: str
    paper: str
    measured: str
    agrees: bool | np.bool_


def shown(value: float | None, digits: int = 3) -> str:
    """A value that the data do not have is NaN or None, and meets no criterion."""
    return "none" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def listed(values: Iterable[float | None], digits: int = 3) -> str:
    return ", ".join(shown(value, digits) for value in values)
