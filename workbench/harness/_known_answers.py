"""Small linear Gaussian problems of awkward kinds, with posteriors that no method here computed."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from workbench import Nonlinear, Problem, measurements, priors

PLAIN = "plain linear Gaussian"
_LENGTH = 10
_TURN, _MIX = np.array([[0.9, 0.2], [-0.2, 0.8]]), np.array([[1.0, 0.3], [-0.4, 1.0]])
_CORRELATED, _SINGULAR = np.array([[1.0, 0.7], [0.7, 1.0]]), np.array([[1.0, -0.5], [-0.5, 0.25]])


class Moments(NamedTuple):
    """(N, K) each."""

    mean: np.ndarray
    sd: np.ndarray


class Known(NamedTuple):
    problem: Problem
    smoothed: Moments
    filtered: Moments


def known_answers() -> Iterator[tuple[str, Known]]:
    rng = np.random.default_rng(0)
    one = np.ones((1, 1))
    sizes = np.where(np.arange(_LENGTH) % 3, 0.5, 3.0)[:, None, None]
    signs = np.resize([[1, 1], [1, -1]], (_LENGTH, 2))
    changing = sizes * _CORRELATED * signs[:, :, None] * signs[:, None]
    scalar = {"gain": one, "noise": one, "transition": 0.9 * one, "spread": 0.3 * one}
    vector = {"gain": _MIX, "noise": np.eye(2), "transition": _TURN, "spread": 0.3 * np.eye(2)}
    kinds: dict[str, dict[str, Any]] = {
        PLAIN: scalar,
        "changing variances": scalar | {"noise": sizes, "spread": 0.3 * sizes[::-1]},
        "constant drift": scalar | {"drift": 1.0},
        "changing drift": vector | {"drift": rng.normal(size=(_LENGTH, 2))},
        "correlated noise": vector | {"noise": _CORRELATED},
        "correlated steps": vector | {"spread": 0.3 * _CORRELATED},
        "singular noise": vector | {"noise": _SINGULAR},
        "singular steps": vector | {"spread": 0.3 * _SINGULAR},
        "changing covariances": vector | {"noise": changing, "spread": 0.3 * changing[::-1]},
        "gaps in part of a row": vector
        | {"noise": _CORRELATED, "gaps": ([1, 4, 4, 7], [0, 0, 1, 1])},
    }
    for kind, model in kinds.items():
        yield kind, _known(rng, **model)
    known = _known(rng, **scalar)
    yield (
        "a Nonlinear",
        known._replace(problem=known.problem.replace(transition=Nonlinear(_damp, 1))),
    )


def _damp(n: np.ndarray, x: np.ndarray) -> np.ndarray:
    return 0.9 * x


def _known(
    rng: np.random.Generator,
    gain: np.ndarray,
    noise: np.ndarray,
    transition: np.ndarray,
    spread: np.ndarray,
    drift: Any = 0.0,
    gaps: Any = (),
) -> Known:
    """By conditioning the joint Gaussian of all states and all observations."""
    shape = _LENGTH, len(transition)

    def at_each_time(matrix: np.ndarray) -> np.ndarray:
        return linalg.block_diag(*np.broadcast_to(matrix, (*shape, shape[1])))

    summing = np.linalg.inv(np.eye(_LENGTH * shape[1]) - np.kron(np.eye(_LENGTH, k=-1), transition))
    mean, covariance = (
        summing @ np.full(shape, drift).ravel(),
        summing @ at_each_time(spread) @ summing.T,
    )
    cross = covariance @ at_each_time(gain).T
    of_y, expected = at_each_time(gain) @ cross + at_each_time(noise), at_each_time(gain) @ mean
    y = (expected + np.linalg.cholesky(of_y) @ rng.standard_normal(len(of_y))).reshape(shape)
    if gaps:
        y[gaps] = np.nan

    def given(times: int) -> np.ndarray:
        seen = np.flatnonzero(~np.isnan(y[:times]))
        weights = np.linalg.solve(of_y[np.ix_(seen, seen)], cross[:, seen].T).T
        variances = covariance.diagonal() - (weights * cross[:, seen]).sum(axis=1)
        moments = mean + weights @ (y.ravel() - expected)[seen], np.sqrt(np.abs(variances))
        return np.reshape(moments, (2, *shape))

    gain, noise, transition, spread = (
        each.item() if each.size == 1 else each for each in (gain, noise, transition, spread)
    )
    seen = measurements.Gaussian(y[:, 0] if shape[1] == 1 else y, gain, variance=noise)
    problem = Problem(seen, priors.Gaussian(0.0, spread), transition, drift=drift)
    filtered = np.stack([given(n + 1)[:, n] for n in range(_LENGTH)], axis=1)
    return Known(problem, Moments(*given(_LENGTH)), Moments(*filtered))
