"""The fixed-interval smoother, with Q <- mean of E[w_n w_n' | y] (Shumway and Stoffer, 1982)."""

from dataclasses import replace

import numpy as np

from workbench import Declined, Estimate, Problem, method, priors, toolkit

_FEWEST_LEAPS, _MOST_LEAPS = 8, 25
_NOTE = "stand-in Gaussian steps, learnt by EM"


@method(
    "fis-em",
    accepts="any prior, which it ignores, with smooth and log-concave measurements",
    budget={"max_iter": [10, 50, 300], "draws": [None, None, 2000]},
    sizes=[np.inf, np.inf, 5000],
)
def fis_em(
    problem: Problem,
    rng: np.random.Generator,
    *,
    max_iter: int = 300,
    tol: float = 1e-3,
    rank: int | None = None,
    draws: int | None = None,
) -> Estimate:
    """The fixed-interval smoother, with steps N(0, Q) and Q learnt by expectation-maximisation.

    The method is Shumway and Stoffer's (1982). Q is diagonal, or else a matrix of that `rank` plus
    a multiple of the identity. It stops when an iteration moves the means by less than `tol` of
    their sds, in the root mean square. With `draws`, it also draws that many paths.
    """
    max_iter = toolkit.whole("max_iter", max_iter)
    tol = toolkit.positive("tol", tol)
    length, size = problem.shape
    if not problem.is_linear or problem.state_penalty is not None:
        raise Declined("fis-em needs a linear model with no state_penalty; use admm.")
    if rank is not None and toolkit.whole("rank", rank) >= size:
        raise Declined(f"fis-em needs a rank below the state's {size} component(s), not {rank}.")
    if length == 1:
        raise Declined("fis-em needs two times or more, to learn from the steps between them.")

    covariance = np.eye(size)
    model = problem.replace(prior=priors.Gaussian(0.0, covariance))
    found = toolkit.mode_filter(model)
    assert found.sd is not None
    if np.isinf(getattr(problem.initial, "variance", 0)).any():
        raise Declined("fis-em takes a start that is free in all components or none; use fit.")
    if problem.initial == "free":  # a filter needs a prior, so it gets one 1,000 times too wide
        model = model.replace(initial=priors.Gaussian(found.state[0], (1e3 * found.sd[0]) ** 2))
    iterations, leaping, converged = 0, True, False
    while iterations < max_iter and not converged:
        iterations += 1
        squares, explained = _expect(model, covariance, found)
        if leaping:  # until the steps have about the right size
            old = covariance
            covariance = _leap(covariance, squares, explained, found.state, rank)
            settled = abs(np.trace(covariance) / np.trace(old) - 1) < 0.01
            leaping = iterations < (_FEWEST_LEAPS if settled else _MOST_LEAPS)
        else:
            covariance = _maximise(squares + covariance - explained, rank)
        model = model.replace(prior=priors.Gaussian(0.0, covariance))
        before = found
        found = toolkit.mode_filter(model)
        assert found.sd is not None
        moves = (found.state - before.state) / np.where(found.sd > 0, found.sd, np.inf)
        converged = not leaping and np.sqrt(np.mean(moves**2)) < tol
    if draws is not None or problem.initial == "free":
        found = toolkit.mode_filter(problem.replace(prior=model.prior), draws=draws, rng=rng)
    # The likelihood of the stand-in model would not be this problem's.
    return replace(
        found,
        converged=converged and found.converged,
        iterations=iterations,
        log_likelihood=None,
        note=f"{_NOTE}. {found.note}" if found.note else _NOTE,
        metadata={"step_variances": np.diag(covariance).tolist()},
    )


def _expect(model: Problem, q: np.ndarray, smoothed: Estimate) -> tuple[np.ndarray, np.ndarray]:
    """The (K, K) means over the steps of E[w] E[w]' and of Q - Cov[w], given the data.

    With the predicted covariance M_n = A P_(n-1) A' + Q and the smoothed S_n, the lag-one
    covariances reduce to Q - Cov[w_n] = Q M_n^-1 (M_n - S_n) M_n^-1 Q.
    """
    filtered = toolkit.mode_filter(model, lag=0).covariance
    assert filtered is not None and smoothed.covariance is not None
    carry = np.asarray(model.transition)
    carry = carry * np.eye(len(q)) if carry.ndim < 2 else carry
    before = np.concatenate([np.zeros((1, *q.shape)), filtered[:-1]])
    predicted = carry @ before @ carry.swapaxes(-1, -2) + q
    gains = q @ np.linalg.inv(predicted)
    explained = gains @ (predicted - smoothed.covariance) @ gains.swapaxes(1, 2)
    first = 0 if model.initial is None else 1  # a first state with its own prior is no step
    steps = model.steps(smoothed.state)[first:]
    return steps.T @ steps / len(steps), explained[first:].mean(axis=0)


def _maximise(moment: np.ndarray, rank: int | None) -> np.ndarray:
    """The likeliest (K, K) Q for steps of this second moment."""
    axes = np.eye(len(moment)) if rank is None else np.linalg.eigh(moment)[1]
    return _covariance(axes, _along(axes, moment, rank), rank)


def _leap(
    q: np.ndarray, squares: np.ndarray, explained: np.ndarray, path: np.ndarray, rank: int | None
) -> np.ndarray:
    """A better start, since EM crawls from a poor one. Each variance is scaled as by MacKay (1992),
    which has EM's fixed points. With a rank, the axes are the path's principal components."""
    axes = np.eye(len(q)) if rank is None else np.linalg.eigh(np.cov(path.T))[1]
    old, square, part = (_along(axes, each, rank) for each in (q, squares, explained))
    factors = np.divide(square, part, out=np.ones(len(q)), where=part > 1e-12 * old)  # 1 if unseen
    return _covariance(axes, old * np.maximum(factors, 0.1), rank)


def _covariance(axes: np.ndarray, variances: np.ndarray, rank: int | None) -> np.ndarray:
    if rank is not None:  # off the coordinate axes, a far smaller variance is lost to rounding
        variances = np.maximum(variances, 1e-8 * variances.max())
    return axes * variances @ axes.T


def _along(axes: np.ndarray, matrix: np.ndarray, rank: int | None) -> np.ndarray:
    """The (K,) variances along the columns of `axes`. All but the last `rank` give way to their
    mean, as in probabilistic PCA (Tipping and Bishop, 1999)."""
    variances = np.sum(axes * (matrix @ axes), axis=0)
    if rank is not None:
        variances[:-rank] = variances[:-rank].mean()
    return variances
