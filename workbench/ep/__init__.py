"""Expectation propagation (EP): the posterior's mean and sd, on the splitting that ADMM uses."""

from workbench.ep._method import ep

__all__ = ["ep"]
