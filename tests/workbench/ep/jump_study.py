"""How well EP's note on jumps foretells its errors against `grid`.

Usage: python tests/workbench/ep/jump_study.py FIRST_SEED COUNT
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from workbench import Declined, Problem, priors, solve
from workbench import measurements as m

PRIORS = ("mixture", "student", "mixture", "l1")
DATA = ("gaussian", "counts", "binomial", "gaps")


def steps(rng, kind, length, rate, jump):
    """A prior and its steps. Half of the series of a continuous prior have true jumps instead."""
    if kind == "mixture":
        prior = priors.JumpMixture(1 - rate, jump / 2, symmetric=True)
        return prior, prior.sample(rng, length)
    if kind == "student":
        dof = rng.choice([1.5, 2, 3])
        prior = priors.StudentT(dof, jump * rate ** (1 / dof) / 3)
        drawn = prior.scale * rng.standard_t(dof, length)
    else:
        prior = priors.L1(1 / (jump * rate))
        drawn = rng.laplace(0, jump * rate, length)
    jumps = np.where(rng.random(length) < rate, rng.laplace(0, jump, length), 0)
    return prior, jumps if rng.random() < 0.5 else drawn


def series(rng, kind, data):
    """Jumps of a mean size from 1 to 60 noise sds. Half of the binomial series are binary."""
    length = rng.choice([50, 100, 200])
    size = 60 ** rng.random()
    noise = {"counts": 1 / size, "binomial": 2 / size}.get(data, 1.0)
    if data == "binomial" and rng.random() < 0.5:
        noise, size = 2.0, rng.uniform(0.5, 2)
    prior, w = steps(rng, kind, length, rng.choice([0.02, 0.05, 0.1]), size * noise)
    x = w.cumsum()
    centred = x - x.mean()
    if data == "counts":
        counts = rng.poisson(np.exp(centred.clip(-6, 3)) / noise**2)
        seen = m.Poisson(counts, offset=-2 * np.log(noise) - x.mean())
    elif data == "binomial":
        trials = round(4 / noise**2)
        seen = m.Binomial(rng.binomial(trials, expit(centred)), trials, offset=-x.mean())
    else:
        y = rng.normal(x)
        seen = m.Gaussian(np.where(rng.random(length) < 0.3, np.nan, y) if data == "gaps" else y)
    return Problem(seen, prior, initial=priors.Gaussian(0, (size * noise) ** 2))


def verdict(found, exact):
    off, ratio = np.max(abs(found.state - exact.state) / exact.sd), np.min(found.sd / exact.sd)
    if off > 1 or ratio < 0.5:
        return "wrong"
    return "right" if off < 0.5 and ratio > 0.7 else "between"


def study(seeds):
    for seed in seeds:
        kind, data = PRIORS[seed % 4], DATA[seed // 4 % 4]
        problem = series(np.random.default_rng(seed), kind, data)
        try:
            exact, found = solve(problem, "grid", tol=0.03), solve(problem, "ep")
        except Declined:
            continue
        if exact.converged and found.converged:
            yield kind, data, verdict(found, exact), bool(found.note)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    first, count = map(int, sys.argv[1:])
    rows = study(range(first, first + count))
    table = pd.DataFrame(rows, columns=["prior", "data", "ep", "noted"])
    for by in (["ep"], ["prior", "ep"], ["data", "ep"]):
        print(table.groupby(by).noted.agg(["sum", "size"]))
