"""The compiled normal numbers, against NumPy's."""

import numpy as np
import pytest

from nlap_torch.ensembles.normals import standard_normals


@pytest.mark.parametrize("seed", [0, 1, np.int64(2**63 - 1)])
def test_they_are_numpys_to_the_last_bit_in_both_tails_too(seed):
    expected = np.random.Generator(np.random.SFC64(seed)).standard_normal(300_000)
    assert expected.min() < -3.7
    assert expected.max() > 3.7
    np.testing.assert_array_equal(standard_normals(seed, 300_000), expected.astype(np.float32))
