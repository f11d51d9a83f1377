"""The posterior of the states, with one or two parameters integrated out by quadrature."""

import itertools
import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special, stats

from experiments._exact._mixture import allot, mixture
from workbench import ConvergenceWarning, Declined, Estimate, Problem, solve, toolkit

Node = tuple[int, ...]  # a point of a lattice, by its whole coordinates
_DEPTH = 7.0  # of log density, below the peak; a Gaussian in a plane has 0.1% of its mass lower
_EDGE = 7.0  # of the normal scores, beyond which a prior's quantiles are lost to rounding
_MOST_DOUBT = 2e-3  # of the posterior's mass
_MOST_LATTICES = 6


def integrated(
    problem: Problem,
    rng: np.random.Generator,
    *,
    unknown: Mapping[str, Any],
    method: str,
    draws: int = 8000,
    coarsest: float = 1.2,
    **settings: Any,
) -> Estimate:
    """Quadrature over the unknown parameters, with the exact posterior of the states at each node.

    `unknown` maps addresses to priors with `ppf`. `method`, with its `settings`, must give draws
    and log p(y | parameters). The nodes lie on a randomly shifted lattice of the priors' normal
    scores, whose own prior is N(0, I). A coarse lattice finds the mass, and finer ones follow until
    the spacing is at most `coarsest` posterior sds. On a Gaussian, the trapezoid rule then errs by
    2 exp(-2 pi^2 / coarsest^2) or less. A narrow, separate peak could still be stepped over.

    It has not converged if no lattice was fine enough, or if the nodes that failed or lie beyond
    the edge may hold over 0.2% of the mass. `log_likelihood` is the evidence under the priors.
    """

    def values(scores: np.ndarray) -> dict[str, float]:
        levels = zip(unknown.items(), special.ndtr(scores), strict=True)
        return {name: float(prior.ppf(level)) for (name, prior), level in levels}

    def solve_at(scores: np.ndarray, **more: int) -> Estimate | None:
        if np.abs(scores).max() > _EDGE:
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", ConvergenceWarning)  # `converged` is read below
                posed = toolkit.with_parameters(problem, values(scores))
                return solve(posed, method, rng, **settings, **more)
        except (Declined, FloatingPointError):
            return None

    spacing = np.ones(len(unknown))
    seeds = np.array(list(itertools.product(range(-2, 3), repeat=len(unknown))))
    for _ in range(_MOST_LATTICES):
        lattice = _Lattice(spacing, rng.random(len(unknown)), solve_at)
        lattice.grow(seeds)
        coarseness = lattice.coarseness()
        if resolved := coarseness.max() <= coarsest:
            break
        seeds = np.array([lattice.scores(node) for node in lattice.heavy()])
        spacing = spacing / np.clip(coarseness / (0.75 * coarsest), 1, 4)

    log_density = lattice.log_density()
    log_total = special.logsumexp(list(log_density.values()))
    nodes = [node for node, part in lattice.found.items() if part is not None]
    weights = np.exp([log_density[node] - log_total for node in nodes])
    doubt = max(1 - weights.sum(), 0)
    parts = []
    drawn = []
    for node, weight, count in zip(nodes, weights, allot(weights, draws, rng), strict=True):
        part = solve_at(lattice.scores(node), draws=int(count)) if count else lattice.found[node]
        if part is None:
            raise Declined(f"{method} gives no draws at {values(lattice.scores(node))}.")
        parts.append(part)
        doubt += 0 if part.converged else 10 * weight  # as its likelihood may be too low
        drawn += [lattice.scores(node)] * count
    parameters = [values(scores) for scores in _spread(np.array(drawn), lattice.spacing, rng)]

    found = mixture(weights, parts)
    order = rng.permutation(draws)
    assert found.draws is not None
    return replace(
        found,
        converged=resolved and doubt <= _MOST_DOUBT,
        log_likelihood=float(log_total + np.log(weights.sum() * lattice.spacing.prod())),
        draws=found.draws[:, order],
        diagnostics={"nodes": len(nodes), "doubtful_mass": float(doubt)},
        metadata={"parameters": {name: [parameters[i][name] for i in order] for name in unknown}},
    )


def _spread(nodes: np.ndarray, spacing: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(M, D) nodes spread over their cells, then shrunk to take back the variance that adds."""
    spread = nodes + rng.uniform(-0.5, 0.5, nodes.shape) * spacing
    mean = nodes.mean(axis=0)
    return mean + (spread - mean) * nodes.std(axis=0) / spread.std(axis=0)


class _Lattice:
    """The nodes visited so far, each with its estimate, or None where there is none."""

    def __init__(
        self,
        spacing: np.ndarray,
        shift: np.ndarray,
        solve_at: Callable[[np.ndarray], Estimate | None],
    ) -> None:
        self.spacing = spacing
        self.shift = shift - 0.5
        self.solve_at = solve_at
        self.axes = np.eye(len(spacing), dtype=int)
        self.found: dict[Node, Estimate | None] = {}

    def scores(self, node: Node) -> np.ndarray:
        return (node + self.shift) * self.spacing

    def grow(self, seeds: np.ndarray) -> None:
        """Spread out from these (M, D) scores, until light nodes surround the heavy ones.

        A region of any shape costs far fewer nodes than its box when the posterior is a funnel.
        """
        new = {tuple(node) for node in np.rint(seeds / self.spacing - self.shift).astype(int)}
        while new:
            self.found |= {node: self.solve_at(self.scores(node)) for node in sorted(new)}
            moves = [*self.axes, *-self.axes]
            new = {tuple(node + move) for node in self.heavy() for move in moves} - set(self.found)

    def log_density(self) -> dict[Node, float]:
        """log p(y, scores). A node with no estimate is feared to have the best likelihood seen."""
        known = {
            node: part.log_likelihood
            for node, part in self.found.items()
            if part is not None and part.log_likelihood is not None
        }
        if not known:
            raise Declined("The method gave a likelihood at none of the parameters' values.")
        best = max(known.values())
        log_prior = stats.norm.logpdf([self.scores(node) for node in self.found]).sum(axis=1)
        return {node: known.get(node, best) + log_prior[i] for i, node in enumerate(self.found)}

    def heavy(self) -> list[Node]:
        log_density = self.log_density()
        peak = max(log_density.values())
        return [node for node, value in log_density.items() if value > peak - _DEPTH]

    def coarseness(self) -> np.ndarray:
        """(D,) spacings over the posterior's sd along each axis, with the other held fixed.

        A Gaussian's log density has the second difference -(spacing / sd)^2. Here the size of that
        is averaged over the posterior.
        """
        log_density = self.log_density()
        heavy = self.heavy()
        middle = np.array([log_density[node] for node in heavy])
        above = np.array([[log_density[tuple(node + a)] for node in heavy] for a in self.axes])
        below = np.array([[log_density[tuple(node - a)] for node in heavy] for a in self.axes])
        return np.sqrt(np.abs(above - 2 * middle + below) @ special.softmax(middle))
