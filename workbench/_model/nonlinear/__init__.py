"""Nonlinear transitions and gains. Solvers meet them only as a sequence of linear problems."""
