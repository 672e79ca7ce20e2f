"""One statement of the paper, beside what was measured."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, kw_only=True)
class Claim:
    """One statement of the paper, with our test of it.

    Attributes:
        subject: What the statement is about.
        criterion: What we measure, and how close it must come.
        paper: What the paper says.
        measured: What we found, with any runs that are there for comparison.
        agrees: Whether the run by the default method meets the criterion.
    """

    subject: str
    criterion: str
    paper: str
    measured: str
    agrees: bool | np.bool_


def shown(value: float | None, digits: int = 3) -> str:
    """Format a number to some significant digits. NaN and None are shown as "none"."""
    return "none" if value is None or math.isnan(value) else f"{value:.{digits}g}"


def listed(values: Iterable[float | None], digits: int = 3) -> str:
    """Format several numbers as `shown` does, with commas between them."""
    return ", ".join(shown(value, digits) for value in values)
