"""Priors: penalties on the (N, K) steps, or on the states when given as `state_penalty`."""

from workbench.priors._gamma import Gamma
from workbench.priors._gaussian import Gaussian
from workbench.priors._jumps import JumpMixture
from workbench.priors._norms import GroupSparse, LowRank
from workbench.priors._shrinkage import L1, Bounded
from workbench.priors._student import StudentT

__all__ = [
    "L1",
    "Bounded",
    "Gamma",
    "Gaussian",
    "GroupSparse",
    "JumpMixture",
    "LowRank",
    "StudentT",
]
