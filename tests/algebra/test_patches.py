import numpy as np
import pytest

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
