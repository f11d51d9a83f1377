"""Every task: its simulator, its title, its reference and its stand-ins."""

from dataclasses import replace
from functools import partial
from typing import Any

from experiments import _references, _shared
from experiments._parameter_priors import HalfNormal, HalfNormalSd, Uniform
from experiments._spectral_scores import MEANING, spectral_scores
from experiments._tasks import loadings, series
from experiments._tasks.task import APPROXIMATE, REAL, UNKNOWN, Task
from simulators import heavy_tails, jumps, nonlinear, spectra, ssml, structured, volatility
from workbench import priors
from workbench.harness import Row

_CANDIDATES = 8
_COARSE, _FINE = 1.5, 1.25  # from one candidate's size of steps to the next; a task has one of them


def tuned_l1(least_beta: float) -> Row:
    """ADMM where the true steps have a point mass, and so no useful mode."""
    candidates = {"prior.beta": _shared.ladder(least_beta, _COARSE, _CANDIDATES)}
    return Row("admm", settings={"prior": priors.L1(1)}, tune=candidates, note="stand-in l1 steps")


def tuned_condat(least_beta: float) -> Row:
    """The direct algorithm for the same l1 steps, which needs a free start."""
    row = tuned_l1(least_beta)
    return replace(
        row, name="condat", method="condat", settings={**row.settings, "initial": "free"}
    )


def tuned_penalty(method: str, least_beta: float) -> Row:
    """The weight of the problem's own penalty, which stands in for the true model."""
    return Row(method, tune={"prior.beta": _shared.ladder(least_beta, _FINE, _CANDIDATES)})


def tuned_gaussian(least_variance: float, mean: float = 0.0, factor: float = _COARSE) -> Row:
    """The fixed-interval smoother, where the true steps are not Gaussian. `mean` is their own."""
    steps = {"prior": priors.Gaussian(mean)}
    candidates = {"prior.variance": _shared.ladder(least_variance, factor**2, _CANDIDATES)}
    return Row("fis", settings=steps, tune=candidates, note="stand-in Gaussian steps")


def tuned_pursuit(name: str, beta: float, **settings: Any) -> Row:
    """ADMM on a spectrum, with three weights about `beta` for each of three transitions."""
    candidates = {"prior.beta": _shared.ladder(beta / 10, 10, 3), "transition": [0.7, 0.95, 1.0]}
    return Row(name, "admm", {"tol": 1e-3, **settings}, tune=candidates)


def tuned_tapers(hann: int, slepian: int, bandwidth: float = 1.4) -> list[Row]:
    """The spectrogram and the multitaper, each with its settings halved and doubled."""
    lines = {"power": True, "peaks": True, "threshold": 3.0}
    first, second = ({"length": [n // 2, n, 2 * n]} for n in (hann, slepian))
    return [
        Row("spectrogram", settings=lines, tune=first | {"threshold": [1.6, 3.2, 6.4]}),
        Row(
            "multitaper",
            settings=lines,
            tune=second | {"bandwidth": _shared.ladder(bandwidth / 2, 2, 3)},
        ),
    ]


def _spectral(name: str, title: str, simulate: Any, description: str, tapers: list[Row]) -> Task:
    betas = {"prior.beta": _shared.ladder(0.1, 2.2, 9)}
    rows = [
        tuned_pursuit("admm", 3),
        Row("irls", settings={"tol": 1e-4}, tune=betas, budgets=3),
        Row("ep", tune={"prior.beta": _shared.ladder(15, 1.35, 9)}),
        Row("fis-em", absent="one iteration on 250 components takes longer than the longest wait"),
    ]
    return Task(
        name,
        title,
        simulate,
        f"{description} Methods are given Fourier and GroupSparse. {MEANING}",
        division=APPROXIMATE,
        reference=None,
        stand_ins=[*rows, *tapers],
        score=partial(spectral_scores, fs=spectra.FS),
        tuning_trials=2,
    )


def _untied(method: str, variance: float) -> Row:
    """Particles need steps that are independent in time, so they get the true steps' variance."""
    steps = {"prior": priors.Gaussian(0, variance)}
    return Row(method, settings=steps, note="stand-in Gaussian steps, of the true variance")


# The turning target's rate holds or is drawn afresh, which neither l1 nor Gaussian steps can say.
_WEIGHTS, _VARIANCES = [50, 50, 100, 200], [8e-4, 8e-4, 2e-4, 5e-5]  # of the other four, truly
_TURNING = [
    Row(
        "admm", tune={"prior.beta": [[*_WEIGHTS, b] for b in _shared.ladder(30, 1.5, 8)]}, budgets=0
    ),
    Row(
        "laplace",
        settings={"prior": priors.Gaussian()},
        tune={"prior.variance": [[*_VARIANCES, v] for v in _shared.ladder(1e-5, 1.5**2, 8)]},
        note="stand-in Gaussian steps, of the true variances but for the turn rate's",
        budgets=0,
    ),
]
_VARIANCE_PRIORS = {"prior.variance": HalfNormalSd(1.0), "measurement.variance": HalfNormalSd(5.0)}
_JUMP_PRIORS = {"prior.zero_probability": Uniform(), "prior.scale": HalfNormal(0.5)}
_PURSUIT = priors.GroupSparse(3.0)
_real = partial(Task, division=REAL, reference=None)
_TABLE = [
    Task(
        "gaussian",
        "Gaussian state",
        ssml.gaussian,
        "The paper's first scenario: 25 trials of an outcome, a reaction time and spikes.",
        trials=16,
    ),
    Task(
        "sparse",
        "Sparse variations",
        ssml.sparse,
        "The paper's second scenario: 50 trials, of whose steps a tenth are jumps upwards.",
        stand_ins=[tuned_l1(2), tuned_gaussian(0.0005, mean=0.02)],
    ),
    Task("counts", "Small counts", series.counts, "30 counts that are often zero.", trials=16),
    Task(
        "volatility",
        "Stochastic volatility",
        volatility.returns,
        "200 returns, whose log variance has a persistence of 0.91 and steps of sd 1.",
    ),
    Task(
        "leaps",
        "Heavy-tailed steps",
        heavy_tails.leaps,
        "100 Student-t steps in unit noise.",
        stand_ins=[tuned_gaussian(0.02)],
    ),
    Task(
        "large-jumps",
        "Rare large jumps",
        partial(jumps.two_sided, size=10.0),
        "100 times in unit noise; one step in 20 is a jump, either way, of mean size 10.",
        stand_ins=[tuned_l1(0.3), tuned_condat(0.3), tuned_gaussian(0.3)],
    ),
    Task(
        "vector-jumps",
        "Jumps in a vector state",
        jumps.vector,
        "Three components that jump, seen through four counts at 25 times.",
        reference=_references.particles,
        shipped=True,
        stand_ins=[tuned_l1(1), tuned_gaussian(0.004)],
    ),
    Task(
        "seasonal",
        "Level and seasons",
        series.seasonal,
        "A level and quarterly effects at 60 times, linear and Gaussian.",
        reference=_references.kalman,
    ),
    Task(
        "long",
        "2,500 counts",
        series.long_counts,
        "Counts whose log rate has a persistence of 0.95.",
    ),
    Task(
        "long-jumps",
        "Rare jumps at 100,000 times",
        partial(jumps.two_sided, length=100_000, rate=0.01, size=3.0),
        "A level in unit noise; one step in 100 is a jump, either way, of mean size 3. No grid "
        "spans so long a walk.",
        reference=None,
        stand_ins=[tuned_l1(0.7), tuned_condat(0.7), tuned_gaussian(0.01)],
        tuning_trials=2,  # each has a thousand jumps
    ),
    Task(
        "population",
        "Neural population",
        structured.population,
        "30 Poisson neurons at 100 times, driven by four states in two damped rotations.",
        reference=_references.particles,
        shipped=True,
    ),
    Task(
        "epidemic",
        "Epidemic",
        structured.epidemic,
        "The susceptible and the infected in a stochastic SIR model, on the log scale, seen "
        "through 60 daily counts.",
        reference=_references.particles,
        shipped=True,
    ),
    Task(
        "growth",
        "Nonlinear growth",
        partial(nonlinear.growth, length=50),
        "50 times of the model of Gordon and Kitagawa, whose posterior often has two peaks.",
    ),
    Task(
        "pendulum",
        "Pendulum",
        nonlinear.pendulum,
        "An angle and its speed at 100 times, seen through the angle's sine.",
        reference=_references.particles,
        shipped=True,
    ),
    Task(
        "unknown-variances",
        "Walk in noise, both variances",
        series.local_level,
        "100 times. The steps' variance is 0.3 and the noise's 9; both are guessed to be 1. The "
        "priors on their sds are half-normal, of scales 1 and 5.",
        division=UNKNOWN,
        reference=partial(_references.integrated, unknown=_VARIANCE_PRIORS, method="fis"),
        shipped=True,
        unknown=_VARIANCE_PRIORS,
    ),
    Task(
        "unknown-jumps",
        "Sparse variations, rate and size",
        series.guessed_jumps,
        "The paper's second scenario, where the jumps' rate and scale are guessed to be 0.5. The "
        "priors are uniform for the rate, and half-normal of scale 0.5 for the scale.",
        division=UNKNOWN,
        reference=partial(
            _references.integrated, unknown=_JUMP_PRIORS, method="grid", tol=0.03, coarsest=1.8
        ),
        shipped=True,
        unknown=_JUMP_PRIORS,
        stand_ins=[
            replace(_shared.CROSS_VALIDATED, name="admm", budgets=0),
            replace(_shared.FITTED_STEPS, name="fis", note="stand-in Gaussian steps, learnt"),
        ],
    ),
    Task(
        "unknown-loadings",
        "Population, loadings and dynamics",
        structured.trials_of_population,
        "Four trials of 60 times from the neural population. Only the number of latent states is "
        "known. Their rotations cannot be told apart, so the states to find are the 30 log rates. "
        "The learnt steps are then singular, which shuts out guided particles and slows samplers.",
        division=UNKNOWN,
        reference=None,
        learn=partial(loadings.learnt, size=4),
        stand_ins=[
            replace(tuned_penalty("admm", 10), settings={"prior": priors.LowRank(1)}),
            Row("fis-em", settings={"rank": 4}, budgets=1),
        ],
        tuning_trials=3,
    ),
    Task(
        "few-components",
        "Few components move",
        structured.few_components,
        "Each of 40 components is a random walk with probability 0.1, and otherwise zero. Six "
        "random mixtures of them are seen at each of 60 times. Methods are given GroupSparse.",
        division=APPROXIMATE,
        reference=_references.few_components,
        shipped=True,
        stand_ins=[
            tuned_penalty("admm", 12),
            tuned_penalty("ep", 45),
            tuned_gaussian(0.002, factor=_FINE),
            _untied("smc-smoother", structured.MOVING_SHARE * structured.MOVING_SD**2),
        ],
        trials=16,
        tuning_trials=10,
    ),
    Task(
        "low-rank",
        "Steps of low rank",
        structured.low_rank,
        "30 components walk in a random plane for 100 times. Half of the entries are seen, in unit "
        "noise. Methods are given LowRank.",
        division=APPROXIMATE,
        reference=_references.low_rank,
        shipped=True,
        stand_ins=[
            tuned_penalty("admm", 16),
            Row("fis-em", tune={"rank": range(1, _CANDIDATES + 1)}),
            tuned_gaussian(0.004, factor=_FINE),
            _untied("smc-smoother", structured.RANK * structured.WALK_SD**2 / 30),
        ],
        trials=16,
        tuning_trials=5,
    ),
    Task(
        "shared-jumps",
        "Shared jumps",
        structured.shared_jumps,
        "Eight levels in unit noise, all drawn afresh at one in 40 of 200 times. Methods are given "
        "GroupSparse across the components.",
        division=APPROXIMATE,
        reference=_references.shared_jumps,
        shipped=True,
        stand_ins=[
            tuned_penalty("admm", 3),
            tuned_penalty("ep", 6),
            tuned_gaussian(0.012, factor=_FINE),
        ],
        trials=16,
        tuning_trials=10,
    ),
    Task(
        "turning",
        "Turning target",
        nonlinear.turning_target,
        "Five states at 200 times, from three ranges with outliers. Every method is given l1 steps "
        "for a turn rate that in truth holds or is drawn afresh, so there is no reference.",
        division=APPROXIMATE,
        reference=None,
        stand_ins=_TURNING,
    ),
    _spectral(
        "rhythms",
        "Tones off the bins",
        partial(spectra.steady, amplitudes=(3, 2, 1), swell=0.5, prior=_PURSUIT, background=True),
        "20 s of three tones that wax and wane, in white noise.",
        tuned_tapers(450, 375),
    ),
    _spectral(
        "wandering-rhythm",
        "Wandering rhythm",
        partial(spectra.wandering, prior=_PURSUIT),
        "20 s of a stochastic oscillator over 1/f noise, as the method oscillators assumes.",
        tuned_tapers(220, 185),
    ),
    _real(
        "nile",
        "Nile flow, steps unknown",
        series.nile,
        "The Nile at Aswan, 1871 to 1970 (Cobb, 1978), from statsmodels. The steps' variance is "
        "unknown; the prior on their sd is half-normal, of scale 100 in the data's units.",
        unknown={"prior.variance": HalfNormalSd(1.0)},
    ),
    _real(
        "pound",
        "Pound against dollar",
        series.pound,
        "200 daily returns of 1997, from the particles package, at its parameters for stochastic "
        "volatility.",
    ),
    _real(
        "thalamus",
        "Thalamic firing",
        series.thalamus,
        "200 counts out of 50 (Temereanca and others, 2008), from the particles package. Their "
        "log-odds are given a mean of -4, a persistence of 0.9 and steps of variance 0.1.",
    ),
    _real(
        "nutria",
        "Nutria in East Anglia",
        nonlinear.nutria,
        "120 monthly counts (Global Population Dynamics Database, set 9833), from the particles "
        "package, under theta-logistic growth with the parameters of Peters and others (2010). "
        "Their variances are far too large for these counts. So a posterior that is too narrow "
        "predicts better than the exact one, which grid gives, and a lead here is no merit.",
    ),
]
TASKS = {task.name: task for task in _TABLE}
