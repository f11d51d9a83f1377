"""The paper's algorithm. It sees only blocks f(M z), and knows no model by name."""

from itertools import count

from workbench.admm._adaptive_rho import AdaptiveRho, FixedRho
from workbench.admm._consensus import Consensus
from workbench.admm._stopping import StoppingRule


def iterate(consensus: Consensus, rho: AdaptiveRho | FixedRho, stopping: StoppingRule) -> None:
    """Minimise the sum over blocks of f(u), subject to u = M z for each block's copy u."""
    for iteration in count(1):
        for split in consensus.splits:
            split.take_proximal_step()  # the measurement step, and the prior step
        rho.follow_curvature()

        consensus.take_step()  # the consensus step: a Kalman smoother

        for split in consensus.splits:
            split.update_multiplier()

        if stopping.is_met(iteration):  # small residuals, and then a certificate
            return
        rho.review(iteration, stopping.history)
