"""Time series in, statistics out. docs/analysis.md has the definitions."""

from phoretic_fem.analysis.regimes import Regime, regime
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

__all__ = [
    "Block",
    "Curve",
    "Regime",
    "Series",
    "block_shift",
    "blocks",
    "exponent",
    "exponents",
    "msd",
    "phase_plane",
    "read_table",
    "regime",
    "spectrum",
    "vac",
    "zero_crossing",
]
