"""Priors that tie steps together: group norms and the nuclear norm."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.blocks import Penalty
from workbench._support import checks
from workbench._support.checks import Shape, Values
from workbench.priors._base import Prior


@dataclass(frozen=True, eq=False, repr=False)
class GroupSparse(Prior):
    """Sum over groups g of beta_g |w_g|_2, which makes whole groups zero.

    Attributes:
        beta: a scalar, or one for each group: (K,) across time, (N, 1) across components.
            Where it is infinite, the group is pinned to zero.
        across: "time" makes a group of each component's steps, as in spectrotemporal pursuit.
            "components" makes one of each time's, so that components jump together.
    """

    beta: Values
    across: str = "time"

    def __post_init__(self) -> None:
        if self.across not in ("time", "components"):
            raise ValueError(f'across is {self.across!r}; give "time" or "components".')
        self._store(beta=checks.non_negative("beta", self.beta, infinite=True))

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        in_time = self.across == "time"
        groups = (shape[1],) if in_time else (shape[0], 1)
        if np.shape(self.beta) not in ((), groups):
            raise ValueError(
                f"beta has shape {self.beta.shape}; give a scalar, or shape {groups} with one "
                "for each group."
            )
        beta = np.full(groups, self.beta)
        return (GroupNorms(beta[None], 0) if in_time else GroupNorms(beta[rows], 1)), None


class GroupNorms(Penalty):
    """`beta` times the norms along `axis`; `beta` is 2-D, with length 1 on that axis."""

    def __init__(self, beta: np.ndarray, axis: int) -> None:
        self.table, self.axis = beta, axis
        self.coupled = (axis,)
        self.has_free_directions = not beta.all()

    @property
    def beta(self) -> np.ndarray:
        return self.table

    def _norms(self, u: np.ndarray) -> np.ndarray:
        squares = np.einsum("nk,nk->" + "kn"[self.axis], u, u)
        return np.sqrt(squares).reshape(self.beta.shape)

    def value(self, u: np.ndarray) -> float:
        norms = self._norms(u)
        return float(self.beta[norms != 0] @ norms[norms != 0])

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        norms = self._norms(v)
        kept = np.maximum(norms - self.beta / rho[: len(norms), : norms.shape[1]], 0)
        np.multiply(v, kept / np.where(norms > 0, norms, 1), out=out)

    def dual_norm(self, y: np.ndarray) -> float:
        return float((self._norms(y)[self.beta > 0] / self.beta[self.beta > 0]).max(initial=0))

    def snap(self, u: np.ndarray, slack: np.ndarray | float) -> np.ndarray:
        return np.where(np.isinf(self.beta) & (np.abs(u) <= slack), 0, u)

    def directions(self) -> tuple[Any, Any]:
        return self.beta == 0, self.beta == 0


@dataclass(frozen=True, eq=False, repr=False)
class LowRank(Prior):
    """beta times the sum of the singular values of the (N, K) steps."""

    beta: float

    def __post_init__(self) -> None:
        self._store(beta=checks.single("beta", checks.non_negative("beta", self.beta)))

    def _bind(self, shape: Shape, rows: slice) -> tuple[Penalty, None]:
        return NuclearNorm(self.beta), None


class NuclearNorm(Penalty):
    def __init__(self, beta: float) -> None:
        self.beta = beta
        self.has_free_directions = beta == 0

    def value(self, u: np.ndarray) -> float:
        if not np.isfinite(u).all():
            return np.nan
        return self.beta * float(np.linalg.svd(u, compute_uv=False).sum())

    def prox(self, v: np.ndarray, rho: np.ndarray, guess: np.ndarray, out: np.ndarray) -> None:
        threshold = self.beta / rho[0, 0]
        tall, result = (v, out) if v.shape[0] >= v.shape[1] else (v.T, out.T)
        # The Gram matrix is several times faster than an SVD, but gives a singular value s only
        # to eps (largest / s)^2. That is below 1e-10 for all that pass a threshold this high.
        squares, vectors = np.linalg.eigh(tall.T @ tall)
        singular = np.sqrt(np.maximum(squares, 0))
        if max(threshold, singular[0]) < 1e-3 * singular[-1]:
            _, singular, transposed = np.linalg.svd(tall, full_matrices=False)
            vectors = transposed.T
        kept = singular > threshold
        basis = vectors[:, kept]
        result[:] = (tall @ basis * (1 - threshold / singular[kept])) @ basis.T

    def dual_norm(self, y: np.ndarray) -> float:
        return float(np.linalg.norm(y, 2)) / self.beta

    def directions(self) -> tuple[Any, Any]:
        return self.beta == 0, self.beta == 0
