import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from workbench import Estimate, Problem, priors, solve
from workbench.measurements import Binomial, Fourier, Gaussian, Poisson, Spikes

WALK = Problem(Gaussian([1.0, 2.0, 4.0]), priors.Gaussian())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Gaussian([1, 2]) + Binomial([0, 1, 1]), "has 2 times but Binomial has 3; give"),
        (lambda: Gaussian([1, 2], variance=-1), "variance is -1; give a positive"),
        (lambda: priors.Gaussian(variance=[[1, 2], [2, 1]]), "variance is not positive definite"),
        (lambda: Binomial([0, 2]), r"y\[1\] is 2; .*code outcomes as 0 and 1"),
        (lambda: Poisson([0.5]), r"y\[0\] is 0.5; give whole counts"),
        (lambda: Gaussian([1, np.inf]), r"y\[1\] is inf; use NaN"),
        (lambda: Gaussian([]), "give a non-empty"),
        (lambda: Gaussian([1, 2, 3], offset=[1, 2, 3]), r"offset has shape \(3,\); give"),
        (lambda: Spikes([[0, 2]], 0.001), "use a smaller dt"),
        (lambda: Fourier(np.ones(20), 4, 7), "bins is 7; .* even number"),
        (lambda: priors.L1(-1), "beta is -1; give zero or a positive"),
        (lambda: WALK.replace(initial="diffuse"), "initial is 'diffuse'; give None"),
        (lambda: WALK.replace(transition=np.eye(2)), "transition has shape"),
        (lambda: solve(WALK, "kalman"), "method 'kalman' is unknown; choose from admm"),
        (lambda: solve(WALK, particles=3), "no setting 'particles'; choose from rho"),
        (lambda: solve(WALK, rho=0), "rho is 0; give a positive"),
        (lambda: solve(WALK.replace(prior=priors.JumpMixture())), "no proximal step; use"),
    ],
)
def test_a_mistake_gets_one_sentence(mistake, message):
    with pytest.raises(ValueError, match=message) as caught:
        mistake()
    assert "\n" not in str(caught.value)


def test_a_problem_keeps_its_own_copy_of_the_data():
    y = np.ones(3)
    measurement = Gaussian(y)
    y[0] = 9
    assert measurement.y[0] == 1
    with pytest.raises(ValueError, match="read-only"):
        measurement.y[0] = 9


def test_none_and_booleans_survive_saving_twice(tmp_path):
    first = again = solve(WALK, seed=None)
    for name in ("a.nc", "b.nc"):
        again.to_xarray().to_netcdf(tmp_path / name)
        again = Estimate.from_xarray(xr.load_dataset(tmp_path / name))
    assert again.metadata == {"method": "admm", "seed": None}
    assert again.converged is True
    assert again.to_xarray().identical(first.to_xarray())


def test_the_library_loads_nothing_heavy_and_a_second_process_compiles_nothing():
    solve(WALK)
    script = (
        "import os, sys; os.environ['NUMBA_DEBUG_CACHE'] = '1'; from workbench import *;"
        "assert not {'baselines', 'simulators', 'experiments'} & set(sys.modules);"
        "solve(Problem(measurements.Gaussian([1., 2., 4.]), priors.Gaussian()));"
        "assert not {'pymc', 'jax', 'matplotlib', 'dask'} & set(sys.modules)"
    )
    log = subprocess.check_output([sys.executable, "-c", script], text=True)
    assert "data loaded" in log
    assert "data saved" not in log
