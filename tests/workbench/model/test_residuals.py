"""One-step prediction errors; test_predict.py holds them to statsmodels' too."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from workbench import Problem, measurements, priors

NAN = np.nan


def test_a_walk_with_drift_against_the_textbook_filter():
    y, drift = np.array([0.3, 1.0, NAN, 2.5, 2.0]), np.array([0.1, 0.5, 0.5, 1.0, -1.0])
    mean, variance, expected = 0.0, 0.0, []
    for value, push in zip(y, drift, strict=True):
        mean, variance = 0.9 * mean + push, 0.81 * variance + 0.2
        expected.append((value - mean) / np.sqrt(variance + 0.5))
        if not np.isnan(value):
            gain = variance / (variance + 0.5)
            mean, variance = mean + gain * (value - mean), (1 - gain) * variance
    seen = measurements.Gaussian(y, variance=0.5)
    problem = Problem(seen, priors.Gaussian(0, 0.2), 0.9, drift=drift[:, None])
    assert_allclose(problem.residuals()[:, 0], expected)


@pytest.mark.parametrize(
    "measurement",
    [
        measurements.Poisson(np.zeros(4000), 5.0),
        measurements.Binomial(np.zeros(4000), 10),
        measurements.Laplace(np.zeros(4000), 0.3),
    ],
    ids=lambda each: type(each).__name__,
)
def test_those_of_the_true_model_are_white_and_of_unit_variance(measurement):
    model = Problem(measurement, priors.Gaussian(0, 0.02), 0.95)
    errors = model.simulate(np.random.default_rng(0))[0].residuals()[:, 0]
    assert abs(errors.mean()) < 0.1
    assert errors.std() == pytest.approx(1, abs=0.06)
    assert abs(np.corrcoef(errors[1:], errors[:-1])[0, 1]) < 0.06
