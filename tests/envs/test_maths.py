import numba
import numpy as np
import pytest

from dt_gym.envs.kernel import maths


@numba.njit
def table(x):
    return [
        (maths.log1p(v), maths.exp(-v), maths.decades(v), maths.power(v / (1 + v), 0.4)) for v in x
    ]


def test_the_kernels_functions_agree_with_numpys():
    x = np.concatenate([[0, 720, 740, 1e300], np.geomspace(1e-29, 1e29, 4001)])
    log1p, exp, decades, power = np.array(table(x)).T
    np.testing.assert_allclose(log1p, np.log1p(x), 1e-15)
    np.testing.assert_allclose(exp, np.exp(-x), 1e-15, 1e-323)
    np.testing.assert_allclose(power, (x / (1 + x)) ** 0.4, 2e-14)
    assert decades == pytest.approx(np.log10(x.clip(1e-30, 1e30)), abs=2e-8)
