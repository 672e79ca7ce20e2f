import numpy as np
import pytest

from phoretic_fem.algebra.mode_patches import ModeMatrices
from phoretic_fem.algebra.patches import CompressedMatrix


@pytest.mark.parametrize("accuracy", [1e-5, 1e-10])
@pytest.mark.parametrize("rank", [3, 60, 200])
def test_a_table_keeps_its_accuracy_however_slowly_its_terms_weaken(rank, accuracy):
    rng = np.random.default_rng(1)
    shapes, weights = (np.linalg.qr(rng.normal(size=(n, 200)))[0] for n in (800, 200))
    strengths = accuracy ** (np.arange(200) / rank)
    responses, inputs = shapes * strengths @ weights, np.eye(200)[::-1]
    table = CompressedMatrix(responses, inputs, rng.normal(size=(800, 2)), accuracy)
    found = np.transpose([table.add(one.copy(), np.zeros(800)) for one in np.eye(200)])
    assert np.linalg.norm(found - responses @ inputs, 2) < 1.5 * accuracy
    assert table.parts[0][0, 1:].sum() <= rank + 4


@pytest.mark.parametrize(("modes", "rows"), [(2, 0), (2, 3), (4, 101), (7, 101)])
def test_all_modes_multiply_as_their_own_matrices_do_and_linearly(modes, rows):
    rng = np.random.default_rng(2)
    points, first_turned = rng.normal(size=(rows, 2)), 2 * rows // 3
    ranks = [9, 1, 0, 5, 2, 9, 6][:modes]
    dense = np.array([rng.normal(size=(rows, k)) @ rng.normal(size=(k, 9)) for k in ranks])
    tables = ModeMatrices([CompressedMatrix(x, None, points, 1e-9) for x in dense], first_turned)

    def product(*terms):
        out = np.full((rows, 2, modes), np.nan)
        for k, values in enumerate(terms):
            tables.multiply(values, out, adds=k > 0)
        return out

    these, those = rng.normal(size=(2, 2, modes, 9))
    expected = np.einsum("mij,smj->ism", dense, these)
    expected[first_turned:] = expected[first_turned:, ::-1] * [[-1], [1]]
    np.testing.assert_allclose(product(these), expected, rtol=0, atol=1e-5)
    np.testing.assert_allclose(product(these + those), product(these, those), atol=1e-12, rtol=0)
