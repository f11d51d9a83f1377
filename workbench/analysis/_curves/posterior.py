"""The posterior of one learning curve: on a lattice, and averaged over its parameters.

    log-odds_n = offset + gain (sum over j of r_j course_jn + own walk_n)

The r_j are correlations with the courses of reaction times and spikes, and the outcomes' own walk
has the variance that they leave over. So the curve has the same prior with them as without, and
only the outcomes can say how far to follow them. Whether an abrupt subject switches to and fro, and
how often, is summed over exactly.

A Gaussian approximation will not do for the interval: after a run of right answers the posterior
has a hard lower edge and a long upper tail.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from workbench import Problem, measurements
from workbench._numerics import lattice
from workbench.analysis._curves import walks
from workbench.analysis._curves.courses import Course
from workbench.fitting._averaging import importance

_REACH = 4.2  # of the lattice, in sds of the whole walk
_EDGES = np.linspace(-4.5, 4.5, 241)  # of the bins for the log-odds, as inverse hyperbolic sines
_GAIN_SCALE = 2.5  # of a weak prior, Student's t with 4 degrees of freedom
_OFFSET_SD = 1.5  # of the start's log-odds about chance
_TIE_SD = 1.5  # of atanh(r)
_CLOSE = 0.9  # a correlation from which two courses count as one
_EFFECTIVE_DRAWS = {"smooth": 150, "abrupt": 300}  # a mixture of walks has rougher tails
_ROUGH_BLOCKS = 50
_MOST_HELD = 20_000_000


class Posterior:
    """Each of M points holds the gain, the offset, and a tie t_j for each course.

    The correlations are t tanh|t| / |t|. With `size` above 1, runs of trials share one state.
    """

    def __init__(
        self,
        correct: np.ndarray,
        courses: Sequence[Course],
        chance: float,
        kind: str,
        size: int = 1,
    ) -> None:
        self._given = correct, courses, chance, kind
        successes, trials = walks.pooled(correct, size)
        self.length = len(trials)
        self._model = Problem(
            measurements.Binomial(np.where(trials > 0, successes, np.nan), np.maximum(trials, 1)),
            walks.steps(kind, self.length),
        ).state_space()
        # The posterior narrows as the fourth root of the number of trials.
        half = int(np.clip(10 * len(correct) ** 0.25, 32, 80))
        self._states = np.linspace(-_REACH, _REACH, 2 * half + 1)
        switches = walks.SWITCHES[kind]
        self._moves = np.array([walks.move(kind, self.length, self._states, k) for k in switches])
        self._log_priors = np.log([*switches.values()])[:, None]
        self._courses = np.reshape([course.walk[::size] for course in courses], (-1, self.length))
        self._known = np.array([1 - course.doubt for course in courses])
        ties = np.zeros(len(courses))
        self._centre = np.r_[0, special.logit(chance), ties]
        self._widths = np.r_[_GAIN_SCALE, _OFFSET_SD, ties + _TIE_SD / max(len(ties), 1) ** 0.5]

    @cached_property
    def sample(self) -> importance.Sample:
        correct, _, chance, kind = self._given
        if self.length > 4 * _ROUGH_BLOCKS:  # find the place cheaply first
            start = Posterior(*self._given, size=-(-len(correct) // _ROUGH_BLOCKS)).sample.proposal
        else:
            early = correct[~np.isnan(correct)][:8]
            share = (early.sum() + 2 * chance) / (len(early) + 2)
            start = (
                np.r_[2.0, special.logit(share), self._centre[2:]],
                np.diag(np.r_[1.5, 0.7, self._widths[2:]]),
            )
        # A walk and its mirror image fit alike, so gain and ties may change sign together.
        mirrored = np.arange(len(self._centre)) != 1
        return importance.draw(self._log_density, start, _EFFECTIVE_DRAWS[kind], mirrored)

    def correlations(self, points: np.ndarray) -> np.ndarray:
        """(M, J), for the walk whose gain is positive."""
        ties = points[:, 2:] * np.sign(points[:, :1])
        size = np.maximum(np.linalg.norm(ties, axis=1, keepdims=True), 1e-12)
        return ties * np.tanh(size) / size

    def agreement(self) -> float:
        """The Bayes factor for the outcomes following their one course closely, against not."""
        close = np.abs(self.correlations(self.sample.points)[:, 0]) > _CLOSE
        after = np.clip(self.sample.weights @ close, 1e-3, 1 - 1e-3)
        before = special.erfc(np.arctanh(_CLOSE) / _TIE_SD / np.sqrt(2))
        return float(np.exp(special.logit(after) - special.logit(before)))

    def lines(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(N, M) offsets and (M,) gains: the log-odds are offset + gain x, for a unit walk x."""
        gains = np.abs(points[:, 0])
        shared = self.correlations(points)
        # What a course leaves unknown is left to the outcomes' own walk.
        own = np.sqrt(np.maximum(1 - shared**2 @ self._known, 0))
        return points[:, 1] + gains * (self._courses.T @ shared.T), gains * own

    def summary(self, points: np.ndarray, weights: np.ndarray, level: float) -> np.ndarray:
        """(4, N): the lower bound, median, upper bound and sd of the log-odds."""
        masses, moments = np.zeros((self.length, len(_EDGES) - 1)), np.zeros((2, self.length))
        together = max(_MOST_HELD // (self.length * self._moves[:, 0].size), 1)
        for first in range(0, len(points), together):
            some = slice(first, first + together)
            offsets, gains = self.lines(points[some])
            passes = self._filter(offsets, gains)
            predicted, filtered, gained = map(np.array, zip(*passes, strict=True))
            smoothed = lattice.backward(predicted, filtered, lambda _: self._moves)
            joint = weights[some] * special.softmax(self._log_priors + gained.sum(axis=0), axis=0)
            spans = gains[:, None] * self._states
            for n, shares in enumerate(smoothed):
                odds = (offsets[n, :, None] + spans).ravel()
                mass = np.einsum("sm,smg->mg", joint, shares).ravel()
                bins = (np.arcsinh(odds) - _EDGES[0]) / (_EDGES[1] - _EDGES[0])
                masses[n] += np.bincount(
                    bins.clip(0, len(_EDGES) - 2).astype(int), mass, len(_EDGES) - 1
                )
                moments[:, n] += mass @ odds, mass @ odds**2
        wanted = 0.5 + np.array([-level, 0, level]) / 2
        bounds = np.sinh([np.interp(wanted, np.r_[0, row.cumsum()], _EDGES) for row in masses])
        return np.vstack([bounds.T, np.sqrt(np.maximum(moments[1] - moments[0] ** 2, 0))])

    def log_evidence(self, points: np.ndarray) -> np.ndarray:
        """(S, M): log p(outcomes, s | point), for each s of `walks.SWITCHES`."""
        return self._log_priors + sum(gained for _, _, gained in self._filter(*self.lines(points)))

    def _log_density(self, points: np.ndarray) -> np.ndarray:
        """(M,), up to a constant."""
        standard = (points - self._centre) / self._widths
        prior = -2.5 * np.log1p(standard[:, 0] ** 2 / 4) - (standard[:, 1:] ** 2).sum(axis=1) / 2
        return prior + special.logsumexp(self.log_evidence(points), axis=0)

    def _filter(self, offsets: np.ndarray, gains: np.ndarray) -> Iterator[tuple[np.ndarray, ...]]:
        spans = gains[:, None] * self._states
        logs = (
            self._model.log_likelihood(n, (offset[:, None] + spans).reshape(-1, 1))
            for n, offset in enumerate(offsets)
        )
        first = np.repeat(self._moves[:, None, len(self._states) // 2], len(gains), axis=1)
        return lattice.forward(first, lambda _: self._moves, (a.reshape(spans.shape) for a in logs))
