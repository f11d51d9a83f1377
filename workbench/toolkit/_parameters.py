"""Changing a problem's parameters by name."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from workbench._model import addresses
from workbench._model.problem import Problem


def with_parameters(problem: Problem, values: Mapping[str, Any]) -> Problem:
    """A copy with these values at addresses such as "prior.variance" or "transition[0, 1]"."""
    whole: dict[str, Any] = {}
    for name, value in values.items():
        stem, entry = addresses.split(name)
        for address in addresses.expand(problem, stem):
            if not entry:
                whole[address] = value
                continue
            array = np.array(whole.get(address, addresses.read(problem, address)), float)
            for place in addresses.places(name, address, entry, array.shape):
                array[place] = value
            whole[address] = array
    return addresses.changed(problem, whole)
