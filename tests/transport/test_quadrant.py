"""The Fourier transforms on one quadrant of angles, against products on a fine grid."""

import numpy as np
import pytest

from phoretic_fem.algebra.simd import DOUBLES
from phoretic_fem.models.harmonics import Harmonics
from phoretic_fem.transport.spatial.quadrant import SYMMETRIES, transforms


@pytest.mark.parametrize("highest", [1, 5, 6, 10, 11, 21, 22, 64])
def test_a_field_times_the_slope_of_another_leaves_no_alias(highest):
    harmonics = Harmonics(highest)
    u, c = np.random.default_rng(0).normal(size=(2, harmonics.count))
    fine = harmonics.refined(3)
    expected = fine.from_angles @ ((fine.to_angles @ u) * (fine.to_angles @ -fine.turned(c)))

    to_values, to_slopes, back = transforms(harmonics)
    values, slopes = np.reshape([u @ to_values, c @ to_slopes], (2, -1, SYMMETRIES, DOUBLES))
    product = np.zeros_like(values)
    for one, other in np.ndindex(SYMMETRIES, SYMMETRIES):
        product[:, one ^ other] += values[:, one] * slopes[:, other]
    np.testing.assert_allclose(
        product.ravel() @ back, expected, rtol=0, atol=1e-13 * abs(expected).max()
    )
