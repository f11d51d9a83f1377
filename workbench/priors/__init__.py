"""Priors: penalties on the (N, K) steps, or on the states when given as `state_penalty`."""

from workbench.priors._bounded import Bounded
from workbench.priors._gamma import Gamma
from workbench.priors._gaussian import Gaussian
from workbench.priors._group_sparse import GroupSparse
from workbench.priors._jumps import JumpMixture
from workbench.priors._l1 import L1
from workbench.priors._low_rank import LowRank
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
