"""Checks of a method's settings."""

from typing import Any

from workbench._support import checks


def positive(name: str, given: Any, *, or_zero: bool = False) -> float:
    """`given` as one finite, positive number; or a `ValueError` that names the setting."""
    return checks.single(name, (checks.non_negative if or_zero else checks.positive)(name, given))
