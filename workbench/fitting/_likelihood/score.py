"""The gradient of log p(y) in a problem's arrays, from one smoothing pass.

Fisher's identity says that it is the posterior mean of the gradient of log p(x, y). For a Gaussian
term whose residual is e = z - mean - M x, with variance V, let u = V^-1 E[e] and let
D = V^-1 - V^-1 Cov(e) V^-1. Then, as in Koopman and Shephard (1992),

    d/d mean = u,    d/dV = (u u' - D) / 2,    d/dM = u E[x]' + V^-1 Cov(e, x).

A measurement has z = y and M = gain. A step has z = x_n, x = x_(n-1) and M = transition, and the
backward filter gives its u and D with no inverse, so the steps may be exact.

Once expectation propagation has matched its moments, its sites serve as the Gaussian terms. So do
the expansions of Laplace's method, but their curvatures f'' move with the mode. That adds a linear
term -f''' variance / 2 to each entry, whose `shift` of the states takes one more solve.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from workbench import measurements, priors
from workbench._model.problem import Problem
from workbench._numerics.blocks import Block
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.layout import Index, Layout
from workbench._numerics.matrices import extended, times, transposed
from workbench._numerics.smoother.choice import Smoother
from workbench._numerics.smoother.form import Variances
from workbench._numerics.smoother.information import Information
from workbench._numerics.smoother.step_basis import InStepBasis
from workbench._support.errors import Declined
from workbench.measurements._base import Joint, measurement_blocks, parts_of
from workbench.measurements._linear import Linear

_LEAST_ACCURACY = 1e-10  # of the smoother, for six digits


class Derivatives(NamedTuple):
    """A gradient, and the information that each time alone has on each entry, summed."""

    gradient: np.ndarray
    information: np.ndarray


class Score:
    """The derivatives at a Gaussian posterior, which is given by terms on a layout's entries.

    Each term has its `slopes` and `weights` at the (N, K) `states`. `third` gives their third
    derivatives from the entries' sds, if the weights move with the states. It raises `Declined`
    if data are exact, or too many digits are lost.

    Attributes:
        of: address -> a function that gives the derivatives in that array, shaped like it.
    """

    def __init__(
        self,
        problem: Problem,
        blocks: Sequence[Block],
        layout: Layout,
        states: np.ndarray,
        slopes: np.ndarray,
        weights: np.ndarray,
        third: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self._problem = problem
        self._layout = layout
        self._form = form = Information(layout) if layout.basis is None else InStepBasis(layout)
        if not (accuracy := form.factor(weights)) >= 0:
            raise Declined("The information filter fails here.")
        variances = form.variances()
        sure = accuracy > _LEAST_ACCURACY and variances.accuracy > _LEAST_ACCURACY
        if not (sure or _is_confirmed(variances, layout, weights)):
            raise Declined("The information filter loses its digits here.")
        self._covariances = form.covariances()
        self._weights = weights
        self._variances = variances.entries
        # The multipliers are the slopes at the minimum, and exist for exact steps too.
        refined = form.solve(np.where(weights < np.inf, -slopes, 0), multipliers=True)
        skew = np.zeros(layout.size)
        if third:
            skew = -0.5 * third(np.sqrt(variances.entries)) * variances.entries
        shifted = form.solve(skew, multipliers=True)
        self._states = states + refined.states
        self._shift = shifted.states
        self._slopes = np.array([refined.multipliers, shifted.multipliers])
        self.of: dict[str, Callable[[], Derivatives]] = {}
        self._add_steps()
        for place, part in enumerate(parts_of(problem.measurement)):
            joint = isinstance(problem.measurement, Joint)
            name = f"measurement[{place}]" if joint else "measurement"
            for block, index in zip(blocks, layout.indices, strict=True):
                if _is_plain(part) and block is part._block:
                    self._add_measurement(name, part, index)

    def _add_measurement(self, name: str, part: Any, index: Index) -> None:
        length, size = self._problem.shape
        matrix = np.eye(size)[None] if part._block.matrix is None else part._block.matrix
        # A diagonal gain is in the loss, and not in the entries; so it is divided out.
        _, _, factors, _ = part._block.penalty.table[0]
        if not factors.all():
            return
        weights = self._weights[index].reshape(length, -1)
        variances = self._variances[index].reshape(length, -1)
        u = -self._slopes[:, index].reshape(2, length, -1) / factors
        weighted = (weights / factors)[..., None] * matrix
        covariance = -weighted @ self._covariances
        diagonal = weights * (1 - weights * variances) / factors**2
        full = None
        if np.ndim(getattr(part, "variance", 0)) > 1:
            full = (weights / factors**2)[..., None] * np.eye(weights.shape[1])
            full += covariance @ transposed(weighted)
        if (unmix := getattr(part, "_unmix", None)) is not None:  # the entries are whitened
            u = np.array([times(transposed(unmix), each) for each in u])
            covariance = transposed(unmix) @ covariance
            full = transposed(unmix) @ full @ unmix
            diagonal = np.einsum("npp->np", full)
        states = self._states, self._shift, self._covariances
        term = _Term(u[0], u[1], covariance, diagonal, full, *states)
        self.of[f"{name}.offset"] = partial(term.in_mean, part.offset)
        self.of[f"{name}.gain"] = partial(term.in_matrix, part.gain)
        if isinstance(part, measurements.Gaussian):
            self.of[f"{name}.variance"] = partial(term.in_variance, part.variance)

    def _add_steps(self) -> None:
        problem = self._problem
        layout = self._layout
        u = [layout.parts(each)[1] for each in self._slopes]
        if layout.basis is not None:
            u = [times(transposed(layout.basis), each) for each in u]
        before = [_delayed(each) for each in (self._states, self._shift, self._covariances)]
        # Given the state before, a step's u falls by `carried` for each unit of that state.
        information = self._form.step_information()
        carried = information @ extended(problem._dynamics.matrices(), problem.shape[0])
        covariance = -carried @ before[2]
        full = information + covariance @ transposed(carried)
        # States that the data do not see have no information, so their own size sets a least one.
        sizes = (self._states**2 + np.einsum("nkk->nk", self._covariances)).sum(axis=0)
        diagonal = np.einsum("nkk->nk", full)
        term = _Term(u[0], u[1], covariance, diagonal, full, *before)
        bounded = term._replace(diagonal=diagonal + 1 / np.where(sizes > 0, sizes, np.inf))
        later = slice(0 if problem.initial is None else 1, None)
        self.of["transition"] = partial(bounded.in_matrix, problem.transition)
        self.of["drift"] = partial(bounded.in_mean, problem.drift, later)
        for name, rows in (("prior", later), ("initial", slice(1))):
            if type(law := getattr(problem, name)) is priors.Gaussian:
                self.of[f"{name}.mean"] = partial(bounded.in_mean, law.mean, rows)
                self.of[f"{name}.variance"] = partial(term.in_variance, law.variance, rows)


class _Term(NamedTuple):
    """A Gaussian term of P entries at N times, in the symbols above.

    Attributes:
        u, u_shift: (N, P), u at the mode and what the shift adds to it.
        covariance: (N, P, K), V^-1 Cov(e, x).
        diagonal, full: D's (N, P) diagonal; and its (N, P, P) whole, if that may be asked for.
        x, shift, x_covariance: of the states that M acts on.
    """

    u: np.ndarray
    u_shift: np.ndarray
    covariance: np.ndarray
    diagonal: np.ndarray
    full: np.ndarray | None
    x: np.ndarray
    shift: np.ndarray
    x_covariance: np.ndarray

    def in_mean(self, like: Any, rows: slice = slice(None)) -> Derivatives:
        return _shaped(like, rows, self.u + self.u_shift, self.diagonal)

    def in_matrix(self, like: Any) -> Derivatives:
        gradient = _outer(self.u + self.u_shift, self.x) + _outer(self.u, self.shift)
        squares = self.x**2 + np.einsum("nkk->nk", self.x_covariance)
        return _shaped(
            like, slice(None), gradient + self.covariance, _outer(self.diagonal, squares)
        )

    def in_variance(self, like: Any, rows: slice = slice(None)) -> Derivatives:
        product: Any = _outer if np.ndim(like) > 1 else np.multiply
        whole = self.u + self.u_shift
        squares = product(whole, whole) - product(self.u_shift, self.u_shift)
        gradient = squares - (self.full if np.ndim(like) > 1 else self.diagonal)
        return _shaped(like, rows, gradient / 2, product(self.diagonal, self.diagonal) / 2)


def score_at_mode(problem: Problem, states: np.ndarray) -> Score:
    """The score of Laplace's approximation, which on a linear Gaussian model is exact."""
    # The problem's own blocks merge modalities, whose gains could then not be told apart.
    blocks = [block for part in parts_of(problem.measurement) for block in measurement_blocks(part)]
    blocks += [block for block in problem._blocks if block.on_steps]
    layout = Layout(blocks, problem._dynamics)
    penalties = [Entrywise.require(block.penalty) for block in blocks]
    entries = layout.entries(states)

    def derivatives(points: np.ndarray) -> list[np.ndarray]:
        pairs = [f.derivatives(u) for f, u in zip(penalties, layout.split(points), strict=True)]
        return [layout.join(each) for each in zip(*pairs, strict=True)]

    def third(sd: np.ndarray) -> np.ndarray:
        moved = entries + 1e-6 * sd
        return np.nan_to_num((derivatives(moved)[1] - weights) / (moved - entries))

    slopes, weights = derivatives(entries)
    curved = not all(penalty.quadratic for penalty in penalties)
    return Score(problem, blocks, layout, states, slopes, weights, third if curved else None)


def _is_confirmed(variances: Variances, layout: Layout, weights: np.ndarray) -> bool:
    """Whether the square-root form finds the same variances, to eight digits.

    The information form's own accuracy ignores signs, so under a stable transition with entries
    over 1 it falls without end, though no digit is lost. Differences would then take the score's
    place, and make a fit of 166 numbers up to 100 times as slow.
    """
    careful = Smoother(layout)
    careful.use_square_root()
    if not careful.factor(weights):
        return False
    found = careful.variances()
    pairs = (variances.states, found.states), (variances.entries, found.entries)
    return all(np.allclose(*pair, rtol=1e-8, atol=0) for pair in pairs)


def _is_plain(part: Any) -> bool:
    """Whether it is one of the library's own, in which gain and offset mean what they say."""
    return isinstance(part, Linear) and type(part).__module__.startswith("workbench.")


def _delayed(series: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(series[:1]), series[:-1]])


def _outer(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return left[:, :, None] * right[:, None]


def _shaped(like: Any, rows: slice, *per_time: np.ndarray) -> Derivatives:
    """From (N, P) or (N, P, K) terms, of which some `rows` count, to the shape of a parameter.

    It is shared over the axes that it lacks. A matrix may be given by its diagonal or only row.
    """
    shaped = []
    for terms in per_time:
        if np.ndim(like) == terms.ndim:
            total = np.zeros(terms.shape)
            total[rows] = terms[rows]
        else:
            total = terms[rows].sum(axis=0)
            if total.ndim == 2 and np.ndim(like) < 2:
                total = total[0] if len(total) == 1 else total.diagonal()
        shaped.append(total if np.ndim(like) else total.sum())
    return Derivatives(*shaped)
