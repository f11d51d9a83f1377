"""One problem of the stress run, solved by every method that applies and judged by its oracle."""

import warnings
from typing import NamedTuple

import numpy as np

from tests.stress import oracles
from workbench import ConvergenceWarning, Declined, solve

RIGHT, WRONG, UNCONVERGED, DECLINED = "right", "WRONG", "said not converged", "declined"


class Verdict(NamedTuple):
    """`error` is in units of what is allowed, so that a right answer's is at most 1."""

    method: str
    outcome: str
    error: float = 0.0
    iterations: int = 0
    note: str = ""


def judge(case):
    smooth = case.gaussian or all(each.smooth or each.exact for each in (case.loss, case.penalty))
    methods = ["admm"] + ["laplace"] * bool(smooth) + ["fis"] * bool(case.gaussian)
    verdicts, oracle = [], None
    for method in methods:
        try:
            estimate = _solve(case, method)
        except Declined as reason:
            verdicts.append(Verdict(method, DECLINED, note=str(reason)))
            continue
        if not estimate.converged:
            verdicts.append(Verdict(method, UNCONVERGED, 0, estimate.iterations, estimate.note))
            continue
        if case.gaussian:
            oracle = oracle or oracles.kalman(case.y, case.transition, *case.gaussian)
            errors = _against_kalman(estimate, oracle)
        else:
            oracle = oracle or _bound(case, estimate if method == "admm" else _solve(case, "admm"))
            if (errors := _against_bound(estimate, oracle))["objective"] > 1:
                # The bound may be what is loose, and finer multipliers give a tighter one.
                oracle = _bound(case, _solve(case, "admm", tol=1e-10, max_iter=500))
                errors = _against_bound(estimate, oracle)
        note = max(errors, key=lambda name: np.nan_to_num(errors[name], nan=np.inf))
        outcome = RIGHT if errors[note] <= 1 else WRONG
        verdicts.append(Verdict(method, outcome, errors[note], estimate.iterations, note))
    return verdicts


def _solve(case, method, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return solve(case.problem, method, **settings)


def _bound(case, estimate):
    on_levels, on_steps = map(np.nan_to_num, estimate._resume.multipliers)
    return oracles.Trend(case, on_levels[:, 0], on_steps[:, -1])


def _against_kalman(estimate, oracle):
    """Each mean to 1e-5 of its sd, plus 1e-8 of the state's size so far; sds to a relative 1e-5,
    and the log-likelihood to 1e-7."""
    means, sds, log_likelihood = oracle
    size = np.maximum.accumulate(np.abs(means).max(axis=1, keepdims=True)) + 1e-3
    errors = {"means": np.max(np.abs(estimate.state - means) / (1e-5 * sds + 1e-8 * size))}
    floor = 1e-10 * np.maximum.accumulate(sds.max(axis=1, keepdims=True)) + 1e-20
    found = np.nan if estimate.sd is None else estimate.sd
    errors["sds"] = np.max(np.abs(found - sds) / (1e-5 * sds + floor))
    if estimate.log_likelihood is not None:
        allowed = 1e-7 * (abs(log_likelihood) + len(means))
        errors["log-likelihood"] = abs(estimate.log_likelihood - log_likelihood) / allowed
    return errors


def _against_bound(estimate, oracle):
    """The objective, counted from the floors of its terms, to 1e-6 of itself."""
    gap, objective = oracle.gap(estimate.state)
    return {"objective": gap / (1e-6 * objective + 1e-14)}
