"""Statistics, regimes and shapes of a particle's motion. docs/analysis.md has the definitions."""

from phoretic_fem.analysis.motions import Motion
from phoretic_fem.analysis.paths import curvature, mean_absolute_speed, spin
from phoretic_fem.analysis.regimes import Regime
from phoretic_fem.analysis.series import Series
from phoretic_fem.analysis.statistics import (
    Block,
    Curve,
    block_shift,
    blocks,
    exponent,
    exponents,
    msd,
    phase_plane,
    spectrum,
    vac,
    zero_crossing,
)
from phoretic_fem.analysis.tracks import read_table
from phoretic_fem.analysis.verdicts import motion, regime

__all__ = [
    "Block",
    "Curve",
    "Motion",
    "Regime",
    "Series",
    "block_shift",
    "blocks",
    "curvature",
    "exponent",
    "exponents",
    "mean_absolute_speed",
    "motion",
    "msd",
    "phase_plane",
    "read_table",
    "regime",
    "spectrum",
    "spin",
    "vac",
    "zero_crossing",
]
