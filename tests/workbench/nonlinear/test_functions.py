"""A user's function: its derivatives in any units and precision, and the usual slips in it."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from workbench import Nonlinear, Problem, priors, solve
from workbench import measurements as m

N = 12
Y = 1.5 + 0.3 * np.sin(np.arange(N))


def bent(z):
    return np.column_stack([z[:, 0] + np.sin(z[:, 1]), np.exp(z[:, 0] / 2) - np.tanh(z[:, 1])])


def bent_slope(z):
    return np.array([[1, np.cos(z[1])], [np.exp(z[0] / 2) / 2, -(np.cosh(z[1]) ** -2)]])


PRECISIONS = {
    "double": (bent, 1e-7),
    "single": (lambda z: bent(z.astype("f4")), 3e-4),
    "single, cast back": (lambda z: bent(z.astype("f4")).astype(float) / 3 * 3, 3e-4),
    "partly single": (lambda z: 0.7 * bent(z) + 0.3 * bent(z.astype("f4")), 3e-4),
    "rounded": (lambda z: bent(z).round(5), 5e-3),
}


def slopes_are_right(function, within, unit, origin=0.0, step=0.1, first=1.0):
    moved = Nonlinear(lambda n, x: origin + unit * function((x - origin) / unit), 2)
    steps, start = (priors.Gaussian(origin, (sd * unit) ** 2) for sd in (step, first))
    model = Problem(m.Gaussian(np.zeros((4, 2))), steps, moved, start).state_space()
    for z in np.array([[0, 0], [1e-17, 1], [1, -1e-9], [-2, 0.3], [0.7, 3]]):
        found = model.jacobian(2, origin + unit * z) * unit / unit[:, None]
        assert found == pytest.approx(bent_slope(z), abs=within)


@pytest.mark.parametrize("unit", [(1, 1), (1e-12, 1e-12), (1e12, 1e12), (1e-12, 1e12)])
@pytest.mark.parametrize("precision", PRECISIONS)
def test_differences_follow_the_units_and_the_precision(precision, unit):
    slopes_are_right(*PRECISIONS[precision], np.array(unit))


@pytest.mark.parametrize(("step", "first"), [(0, 1), (1e-9, 1), (0.1, 1e6), (1e6, 1)])
def test_differences_survive_priors_that_are_exact_or_vague(step, first):
    slopes_are_right(bent, 1e-6, np.array([1e8, 1e-8]), step=step, first=first)


@pytest.mark.parametrize(("origin", "within"), [(1e6, 1e-5), (1e9, 1e-3)])
def test_differences_survive_an_offset(origin, within):
    slopes_are_right(bent, within, np.ones(2), origin)


def test_differences_end_at_a_state_that_is_not_a_number():
    first = Nonlinear(lambda n, x: x[:, [0, 0]], 2)
    model = Problem(m.Gaussian(np.zeros((4, 2))), priors.Gaussian(), first).state_space()
    with pytest.raises(ValueError, match="make it finite"):
        model.jacobian(2, [1.0, np.nan])


def as_gain(function, jacobian=None):
    seen = m.Gaussian(Y, Nonlinear(function, 1, jacobian), variance=0.01)
    return Problem(seen, priors.Gaussian(0, 0.02), initial=priors.Gaussian(1.2, 0.1))


def as_transition(function, jacobian=None):
    return as_gain(function).replace(
        measurement=m.Gaussian(Y, variance=0.01), transition=Nonlinear(function, 1, jacobian)
    )


def logistic(n, x):
    """Where dx/dt = x (1 - x / 3) takes x in half a unit of time."""
    return 3 / (1 + (3 / x - 1) * np.exp(-0.5))


def integrated(n, x):
    """All rows as one system, so that the solver's steps depend on the batch."""
    return solve_ivp(lambda t, v: v * (1 - v / 3), (0, 0.5), x.ravel(), method="RK23").y[:, -1]


def in_one_buffer(n, x, kept={}):  # noqa: B006
    out = kept.setdefault(x.shape, np.empty(x.shape))
    out[:] = logistic(n, x)
    return out


HONEST = {
    "single": lambda n, x: logistic(n, x.astype("f4")),
    "rounded": lambda n, x: logistic(n, x).round(4),
    "solver": integrated,
    "buffer": in_one_buffer,
    "squeezed": lambda n, x: logistic(n, x.squeeze()),
    "rounding by batch": lambda n, x: logistic(n, x) * (1 + 1e-7 * (len(x) % 2)),
}


@pytest.mark.parametrize("method", ["laplace", "ep"])
@pytest.mark.parametrize("role", [as_gain, as_transition])
@pytest.mark.parametrize("kind", HONEST)
def test_an_honest_function_gives_the_exact_ones_answer(kind, role, method):
    exact = role(logistic, lambda n, x: (logistic(n, x) / x) ** 2 * np.exp(-0.5))
    expected, found = solve(exact, method), solve(role(HONEST[kind]), method)
    assert (np.abs(found.state - expected.state) < 0.03 * expected.sd).all()
    assert found.sd == pytest.approx(expected.sd, rel=0.01)


def test_the_jacobian_of_a_coarse_function_is_not_refused():
    function = Nonlinear(
        lambda n, x: np.tanh(9 * x).astype("f4"), 1, lambda n, x: 9 / np.cosh(9 * x) ** 2
    )
    seen = m.Gaussian(np.linspace(-2, 2, 40), variance=0.01)
    assert solve(Problem(seen, priors.Gaussian(), function), "extended").converged


def slips():
    noise, calls, pulse = np.random.default_rng(0), [], np.eye(N)[5]
    return {
        "noise": (lambda n, x: x + noise.normal(0, 1e-4, x.shape), "two values"),
        "state": (lambda n, x: calls.append(n) or x + 1e-3 * len(calls), "two values"),
        "norm": (lambda n, x: x / (1 + np.linalg.norm(x)), "alone than among"),
        "first row": (lambda n, x: x + np.sin(x[0]), "alone than among"),
        "first time": (lambda n, x: x + pulse[n[0]], "alone than among"),
        "counted times": (lambda n, x: x + 0.1 * np.arange(len(x))[:, None], "alone than among"),
        "one time": (lambda n, x: x if n < 5 else -x, "n as an array"),
    }


USES = {
    **{name: lambda p, name=name: solve(p, name) for name in ("ep", "unscented", "smc", "grid")},
    "admm": lambda p: solve(p.replace(prior=priors.GroupSparse(1.0)), start=Y),
    "simulate": lambda p: p.simulate(np.random.default_rng(0)),
    "pymc": lambda p: p.to_pymc(),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize("role", [as_gain, as_transition])
def test_a_slip_is_refused_with_its_cause(role, use):
    for function, cause in slips().values():
        with pytest.raises(ValueError, match=cause):
            USES[use](role(function))


def test_a_jacobian_that_mixes_rows_is_refused():
    with pytest.raises(ValueError, match="disagrees with differences"):
        solve(as_gain(lambda n, x: x**2, lambda n, x: np.full(x.shape, 2 * x.mean())), "extended")
