"""A few of the stress run's nonlinear problems, and proof that their oracles can be trusted."""

from dataclasses import replace

import pytest

from tests.stress import nonlinear, oracles
from tests.stress.judge import RIGHT
from workbench import solve


@pytest.mark.parametrize("number", [1, 2, 76])  # in the last, rounding hides the final gains
def test_some_nonlinear_problems_stay_right(number):
    case = nonlinear.draw(number)
    assert {verdict.outcome for verdict in nonlinear.judge(case)} == {RIGHT}, case.title


def scalar_linear():
    return next(case for case in map(nonlinear.draw, range(0, 99, 4)) if len(case.unit) == 1)


def test_quadrature_agrees_with_the_decimal_smoother():
    case = scalar_linear()
    pairs = zip(nonlinear.quadrature(case), oracles.kalman(*case.kalman), strict=True)
    for found, expected in pairs:
        assert found == pytest.approx(expected, abs=1e-6)


def test_the_oracles_expose_a_path_that_is_slightly_off():
    case = scalar_linear()
    found = solve(case.problem, "laplace")
    off, moments = replace(found, state=found.state + 0.1 * found.sd), oracles.kalman(*case.kalman)
    assert nonlinear.against_bfgs(case, found)["objective"] < 1
    assert nonlinear.against_bfgs(case, off)["objective"] > 1
    assert nonlinear.against(case, off, moments, nonlinear.EXACT)["means"] > 1
