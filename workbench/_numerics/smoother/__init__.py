"""The Kalman smoother: ADMM's consensus step, Newton's step and EP's marginals."""

from workbench._numerics.smoother.choice import Smoother

__all__ = ["Smoother"]
