"""An estimate's covariance: where it comes from, when it is computed, and how it is stored."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from workbench import Estimate

MATRICES = np.tile([[4.0, -1.0], [-1.0, 1.0]], (3, 1, 1))
STATE, SD = np.zeros((3, 2)), np.tile([2.0, 1.0], (3, 1))


def test_a_function_is_called_once_and_only_when_asked():
    calls = []
    estimate = Estimate(STATE, SD, covariance=lambda: calls.append(1) or MATRICES)
    renamed = replace(estimate, note="copied")
    repr(renamed)
    restored = pickle.loads(pickle.dumps(renamed))
    assert not calls
    for each in (estimate, renamed, replace(restored, note="")):
        np.testing.assert_array_equal(each.covariance, MATRICES)
    assert len(calls) == 1


def test_it_goes_when_the_state_or_sd_is_replaced():
    estimate = Estimate(STATE, SD, covariance=MATRICES)
    assert replace(estimate, sd=2 * SD).covariance is None
    assert replace(estimate, state=STATE[:2], sd=SD[:2]).covariance is None
    wider = replace(estimate, sd=2 * SD, covariance=4 * MATRICES)
    np.testing.assert_array_equal(wider.covariance, 4 * MATRICES)


def test_without_one_it_comes_from_the_sd_or_the_draws():
    np.testing.assert_array_equal(Estimate(STATE[:, 0], SD[:, 0]).covariance, MATRICES[:, :1, :1])
    assert Estimate(STATE, SD).covariance is None
    draws = np.random.default_rng(0).normal(size=(2, 50, 3, 2))
    expected = np.cov(draws[:, :, 1].reshape(-1, 2).T, bias=True)
    np.testing.assert_allclose(Estimate(STATE, draws=draws).covariance[1], expected)


def test_a_wrong_shape_is_refused():
    with pytest.raises(ValueError, match=r"covariance has shape \(2, 2\); give \(3, 2, 2\)"):
        Estimate(STATE, SD, covariance=MATRICES[0])


def test_it_is_stored_unless_it_is_huge(tmp_path):
    Estimate(STATE, SD, covariance=lambda: MATRICES).to_xarray().to_netcdf(tmp_path / "it.nc")
    restored = Estimate.from_xarray(xr.load_dataset(tmp_path / "it.nc"))
    np.testing.assert_array_equal(restored.covariance, MATRICES)
    wide = Estimate(np.zeros((20, 1000)), covariance=lambda: pytest.fail("it was computed"))
    assert "covariance" not in wide.to_xarray()
