"""Posteriors under a simulator's true model, where no method can be told that model."""

from experiments._exact._few_components import few_components
from experiments._exact._integrated import integrated
from experiments._exact._low_rank import low_rank
from experiments._exact._shared_jumps import shared_jumps

__all__ = ["few_components", "integrated", "low_rank", "shared_jumps"]
