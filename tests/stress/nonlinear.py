"""The stress run's nonlinear problems, and their oracles.

Each is a model of states z of about unit size. The methods see it in disguise: as x = origin +
unit z, without Jacobians, and perhaps with coarse functions. The oracles work on z, from SciPy's
densities: quadrature for a scalar state, BFGS for a mode, and the decimal smoother where the
functions are in truth linear.
"""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import optimize, stats

from tests.stress import oracles
from tests.stress.judge import DECLINED, RIGHT, UNCONVERGED, WRONG, Verdict
from workbench import ConvergenceWarning, Declined, Nonlinear, Problem, priors, solve
from workbench import measurements as m

MOVES = {
    "sine": lambda u: u - 0.3 * np.sin(u),
    "bounded": lambda u: 2 * np.tanh(u / 2),
    "limited": lambda u: u + 0.2 - 0.2 * np.exp(u / 2),
}
GAINS = {  # each rises, so that the data hide no sign
    "cubic": lambda u: u + u**3 / 10,
    "exponential": lambda u: 2 * np.exp(u / 2),
    "saturating": lambda u: 2 * np.arcsinh(u),
    "wavy": lambda u: u + np.sin(u) / 2,
}
PRECISIONS = {
    "double": lambda f: f,
    "single": lambda f: lambda n, z: f(n, z.astype("f4")).astype("f4").astype(float),
    "rounded": lambda f: lambda n, z: f(n, z).round(5),
}
# How far a mean may be off, in sds, and a log sd. The second is an approximation's due.
EXACT, APPROXIMATE = 0.02, 0.5


@dataclass
class Case:
    """`move` and `see` are the exact functions of z; `steps` and `first` are frozen distributions;
    `log_likelihood` maps (..., N) predictors to their log densities."""

    problem: Problem
    title: str
    origin: np.ndarray
    unit: np.ndarray
    move: Callable
    see: Callable
    steps: object
    first: object
    log_likelihood: Callable
    smooth: bool
    kalman: tuple | None  # the arguments of `oracles.kalman`, if it applies


def draw(number):
    rng = np.random.default_rng([2025, number])
    linear = number % 4 == 0
    size, length = int(rng.choice([1, 1, 2, 3])), int(rng.integers(3, 31))
    carry = rng.uniform(0.7, 1) * np.eye(size) + 0.3 * (np.eye(size, k=1) - np.eye(size, k=-1))
    mix = np.r_[1, rng.uniform(-0.5, 0.5, size - 1)]
    names = rng.choice(list(MOVES)), rng.choice(list(GAINS))
    bend, curve = (np.positive, np.positive) if linear else (MOVES[names[0]], GAINS[names[1]])
    swing = 0 if linear else rng.uniform(0, 0.3)

    def move(n, z):
        return bend(z @ carry.T) + swing * np.cos(n)[:, None]

    def see(n, z):
        return curve(z @ mix)

    step, spread, noise = 10 ** rng.uniform([-1.5, -1, -1.2], [-0.3, 0, 0])
    kinds = 4 if size == 1 else 3  # the last has a kink, which only quadrature can judge
    law = "gaussian" if linear else rng.choice(["gaussian", "gaussian", "student", "l1"][:kinds])
    laws = {"gaussian": stats.norm, "student": partial(stats.t, 8), "l1": stats.laplace}
    steps, first = laws[law](scale=step), stats.norm(0, spread)
    times, z = np.arange(length), steps.rvs((length, size), rng)
    z[0] = first.rvs(size, rng)
    for n in times[1:]:
        z[n] += move(times[n, None], z[n - 1, None])[0]

    unit = 10 ** rng.uniform(-12, 12, size) if rng.random() < 0.7 else np.ones(size)
    origin = unit * 10 ** rng.uniform(0, 8, size) * (rng.random() < 0.3)
    precision = rng.choice(["double", "double", "single", "rounded"])
    coarse_move, coarse_see = map(PRECISIONS[precision], (move, see))
    gain = Nonlinear(lambda n, x: coarse_see(n, (x - origin) / unit), size)
    families = ["gaussian", "student", "poisson", "laplace"][:kinds]
    family = "gaussian" if linear else rng.choice(families)
    missing = rng.random(length) < rng.choice([0, 0.3])
    seen, log_likelihood = _observed(rng, family, see(times, z), noise, missing, gain)
    prior = {
        "gaussian": priors.Gaussian(0, (step * unit) ** 2),
        "student": priors.StudentT(8, step * unit),
        "l1": priors.L1(1 / (step * unit)),
    }[law]
    transition = Nonlinear(lambda n, x: origin + unit * coarse_move(n, (x - origin) / unit), size)
    problem = Problem(seen, prior, transition, priors.Gaussian(origin, (spread * unit) ** 2))
    title = (
        f"{'linear' if linear else ', '.join(names)}; N = {length}, {precision}; {law} steps of "
        f"{step:.2g}, {family} noise of {noise:.2g}; unit {unit}, origin {origin / unit} units"
    )
    kalman = seen.y, carry, mix, noise**2, step**2 * np.eye(size), spread**2
    smooth = law != "l1" and family != "laplace"
    return Case(
        problem, title, origin, unit, move, see, steps, first, log_likelihood, smooth,
        kalman if linear else None,
    )  # fmt: skip


def _observed(rng, family, eta, noise, missing, gain):
    def law(eta):
        if family == "poisson":
            return stats.poisson(np.exp(np.minimum(eta, 50)) / noise)
        if family == "student":
            return stats.t(5, eta, noise)
        return (stats.norm if family == "gaussian" else stats.laplace)(eta, noise)

    drawn = law(np.minimum(eta, 12) if family == "poisson" else eta).rvs(random_state=rng)
    y = np.where(missing, np.nan, drawn)

    def log_likelihood(eta):
        density = law(eta).logpmf if family == "poisson" else law(eta).logpdf
        return np.where(missing, 0, density(drawn))

    if family == "poisson":
        return m.Poisson(y, exposure=1 / noise, gain=gain), log_likelihood
    if family == "student":
        return m.StudentT(y, 5, noise, gain), log_likelihood
    if family == "laplace":
        return m.Laplace(y, noise, gain), log_likelihood
    return m.Gaussian(y, gain, variance=noise**2), log_likelihood


def judge(case):
    """The verdicts of the methods for which this case has an oracle."""
    judges = {}
    if case.kalman:
        moments = oracles.kalman(*case.kalman)
        methods = ["admm", "laplace", "ep", "extended", "unscented"]
        judges = dict.fromkeys(methods, lambda found: against(case, found, moments, EXACT))
    elif case.smooth:
        judges = dict.fromkeys(["admm", "laplace"], lambda found: against_bfgs(case, found))
    if len(case.unit) == 1 and not case.kalman:
        moments = quadrature(case)
        judges["grid"] = lambda found: against(case, found, moments, EXACT)
        judges["ep"] = lambda found: against(case, found, moments, APPROXIMATE)
    return [_verdict(case, method, errors_of) for method, errors_of in judges.items()]


def _verdict(case, method, errors_of):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        try:
            found = solve(case.problem, method)
        except (Declined, ValueError) as reason:
            return Verdict(method, DECLINED, note=str(reason))
    if not found.converged:
        return Verdict(method, UNCONVERGED, 0, found.iterations, found.note)
    errors = errors_of(found)
    note = max(errors, key=lambda name: np.nan_to_num(errors[name], nan=np.inf))
    return Verdict(
        method, RIGHT if errors[note] <= 1 else WRONG, errors[note], found.iterations, note
    )


def against(case, found, moments, allowed):
    """Each mean to `allowed` sds, each log sd to as much, and the log-likelihood to twice that."""
    means, sds, log_likelihood = moments
    errors = {
        "means": np.max(np.abs((found.state - case.origin) / case.unit - means) / sds),
        "sds": np.max(np.abs(np.log(found.sd / case.unit / sds))),
    }
    if found.log_likelihood is not None:
        errors["log-likelihood"] = abs(found.log_likelihood - log_likelihood) / 2
    return {name: error / allowed for name, error in errors.items()}


def against_bfgs(case, found):
    """From a local mode, an optimiser must gain under 0.001: a move of about 0.04 sd."""
    length, size = case.problem.shape
    times, shifts = np.arange(length), 1e-6 * np.eye(length * size)

    def objectives(flat):
        z = flat.reshape(-1, length, size)
        moved = case.move(np.tile(times[1:], len(z)), z[:, :-1].reshape(-1, size))
        steps = z[:, 1:] - moved.reshape(len(z), -1, size)
        priors = case.first.logpdf(z[:, 0]).sum(1) + case.steps.logpdf(steps).sum((1, 2))
        return -priors - case.log_likelihood(case.see(times, z)).sum(1)

    def with_gradient(flat):
        values = objectives(np.vstack([flat, flat + shifts, flat - shifts]))
        return values[0], np.subtract(*values[1:].reshape(2, -1)) / 2e-6

    start = ((found.state - case.origin) / case.unit).ravel()
    best = optimize.minimize(with_gradient, start, jac=True, options={"gtol": 1e-3, "maxiter": 40})
    return {"objective": (objectives(start)[0] - best.fun) / 1e-3}


def quadrature(case, points=601):
    """The (N, 1) posterior means and sds of a scalar z, and log p(y), by the rectangle rule.

    A first pass over a wide range finds where each state lies; the second has a range for each.
    """
    length = case.problem.shape[0]
    times, means, sds = np.arange(length), np.zeros((length, 1)), np.ones((length, 1))
    for _ in range(2):
        z = means + (sds + 0.005) * np.linspace(-12, 12, points)
        widths = z[:, 1] - z[:, 0]
        with np.errstate(all="ignore"):
            logs = case.log_likelihood(case.see(times, z.T[..., None])).T
        tops = logs.max(axis=1, keepdims=True)
        seen = np.exp(logs - tops) * widths[:, None]
        moved = [case.move(np.full(points, n), z[n - 1, :, None]) for n in times[1:]]
        kernels = [
            case.steps.pdf(after - origins) for after, origins in zip(z[1:], moved, strict=True)
        ]
        forward, total = [], tops.sum()
        for n in times:
            joint = seen[n] * (forward[-1] @ kernels[n - 1] if n else case.first.pdf(z[0]))
            forward.append(joint / joint.sum())
            total += np.log(joint.sum())
        posterior, backward = np.array(forward), np.ones(points)
        for n in times[:0:-1]:
            backward = kernels[n - 1] @ (seen[n] * backward / backward.max())
            posterior[n - 1] *= backward
        posterior /= posterior.sum(axis=1, keepdims=True)
        means = np.sum(posterior * z, axis=1, keepdims=True)
        sds = np.sqrt(np.sum(posterior * (z - means) ** 2, axis=1, keepdims=True))
    return means, sds, total
