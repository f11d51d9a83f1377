"""Compiled kernels, blocks, banded solves and quadrature, which know no distribution by name."""
