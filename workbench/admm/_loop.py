"""Consensus ADMM, for the least sum over blocks of f(u) subject to u = M z for each block's copy u.

    u <- argmin f(u) + rho |u - M z - y / rho|^2 / 2          for each block
    z <- argmin of the sum of rho |u - M z - y / rho|^2 / 2   by a Kalman smoother
    y <- y + rho (M z - u)                                    for each block

This is equation (11) of Schamberg, Ba and Coleman, "A modularized efficient framework for
non-Markov time series estimation" (2018). ADMM itself is in section 3.1 of Boyd, Parikh, Chu,
Peleato and Eckstein, "Distributed optimization and statistical learning via the alternating
direction method of multipliers" (2011). The loop knows no model by name.
"""

from workbench.admm._adaptive_rho import AdaptiveRho, FixedRho
from workbench.admm._certificate import Certificate, certify, refine
from workbench.admm._consensus import Consensus
from workbench.admm._stopping import StoppingRule


def iterate(
    consensus: Consensus, rho: AdaptiveRho | FixedRho, stopping: StoppingRule
) -> tuple[Certificate, str]:
    """Returns the last certificate, and why ADMM did not converge; that is empty if it did."""
    while True:
        for split in consensus.splits:
            split.take_proximal_step()  # the measurement step, and the prior step
        rho.follow_curvature()

        consensus.take_step()  # the consensus step: a Kalman smoother

        for split in consensus.splits:
            split.update_multiplier()

        stopping.record_residuals()
        if stopping.check_is_due():
            # Small residuals prove nothing, so the duality gap of the path decides.
            certificate = certify(consensus, refine(consensus), stopping.gap_tolerance)
            if stopping.accepts(certificate):
                return certificate, ""
            if reason := stopping.reason_to_give_up(certificate):
                return certificate, reason
            if stopping.blames_rounding(certificate):
                consensus.smoother.use_square_root()
            stopping.tighten(certificate)

        # Our addition: rho is retuned, and more cautiously each time that goes badly.
        if isinstance(rho, AdaptiveRho):
            rho.follow_secant(stopping.iteration)
            if rho.schedule_has_failed(stopping.history):
                if rho.has_lost_ground(stopping.history):
                    consensus.restart()
                rho.take_next_schedule()
