"""What a least-squares fit can say of its unknowns: their errors, and which are confounded."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from phoretic_fem.analysis.series import Array

# The data do not see a combination of unknowns whose singular value is below this share of the
# largest. An unknown is in such a combination if it has the second share of it.
_UNSEEN = 1e-6
_INVOLVED = 1e-3
# Unknowns that are correlated more closely than this are as good as confounded.
_CONFOUNDED = 0.999


@dataclass(frozen=True)
class Uncertainty:
    """The covariance of a fit's unknowns.

    Attributes:
        errors: Each one's standard error. It is NaN if the data do not determine that unknown.
        correlations: The matrix of their correlations, with NaN for an unknown that has no effect.
    """

    errors: Array
    correlations: Array

    @classmethod
    def of(cls, jacobian: Array, least_effects: Array) -> Self:
        """Return that for the slopes of residuals which each have the variance 1.

        An unknown has no effect if its column is no longer than its entry in `least_effects`.
        """
        lengths = np.linalg.norm(jacobian, axis=0)
        (seen,) = np.nonzero(lengths > least_effects)
        errors = np.full(len(lengths), np.nan)
        correlations = np.full((len(lengths), len(lengths)), np.nan)
        if not len(seen):
            return cls(errors, correlations)

        _, strengths, directions = np.linalg.svd(jacobian[:, seen] / lengths[seen])
        is_unseen = strengths < _UNSEEN * strengths[0]
        is_free = (np.abs(directions[is_unseen]) > _INVOLVED).any(axis=0)
        spreads = directions / np.maximum(strengths, _UNSEEN * strengths[0])[:, None]
        spreads[np.ix_(is_unseen, ~is_free)] = 0  # which is only round-off
        covariance = spreads.T @ spreads
        deviations = np.sqrt(np.diag(covariance))
        errors[seen] = np.where(is_free, np.nan, deviations / lengths[seen])
        scaled = covariance / np.outer(deviations, deviations)
        correlations[np.ix_(seen, seen)] = np.clip(scaled, -1, 1)
        return cls(errors, correlations)

    def warnings(self, names: Sequence[str]) -> list[str]:
        """Name the unknowns that have no effect, and those that the data cannot tell apart."""
        has_no_effect = np.isnan(np.diag(self.correlations))
        found = [
            f"the speeds do not depend on {name} here, so the data say nothing of it"
            for name in itertools.compress(names, has_no_effect)
        ]
        is_free = np.isnan(self.errors) & ~has_no_effect
        if is_free.any():
            found.append(
                f"the data cannot tell {' and '.join(itertools.compress(names, is_free))} apart, "
                "and fix only a combination of them: vary one key fewer"
            )
        determined = np.flatnonzero(~np.isnan(self.errors)).tolist()
        for one, other in itertools.combinations(determined, 2):
            correlation = self.correlations[one, other]
            if abs(correlation) > _CONFOUNDED:
                found.append(
                    f"the data can hardly tell {names[one]} and {names[other]} apart: "
                    f"their correlation is {correlation:.5f}"
                )
        return found
