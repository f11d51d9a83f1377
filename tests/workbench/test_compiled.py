import numpy as np
from numpy.testing import assert_allclose

from workbench._numerics.compiled import bounded_exp, small_log1p


def test_the_elementary_functions_are_right_to_rounding():
    for ours, theirs, points in [
        (bounded_exp, np.exp, np.linspace(-600, 600, 2001) * 0.999),
        (small_log1p, np.log1p, np.r_[np.geomspace(1e-200, 1, 1000), np.linspace(0, 1, 1001)]),
    ]:
        assert_allclose([ours(x) for x in points], theirs(points), rtol=1e-15)
