"""An estimate's (N, K, K) covariance, which for a wide state is too dear to compute unasked."""

from typing import Any

import cloudpickle
import numpy as np


class GivenCovariance:
    """The array or function that a method gave, and the state and sd that it goes with."""

    def __init__(self, source: Any, state: np.ndarray, sd: np.ndarray | None) -> None:
        self._state, self._sd = state, sd
        self._source = source if callable(source) else self._checked(source)

    def belongs_to(self, state: np.ndarray, sd: np.ndarray | None) -> bool:
        return _same(state, self._state) and _same(sd, self._sd)

    def values(self) -> np.ndarray | None:
        if callable(self._source):
            found = self._source()
            self._source = None if found is None else self._checked(found)
        return self._source

    def _checked(self, values: Any) -> np.ndarray:
        array = np.asarray(values, float)
        wanted = (*self._state.shape, self._state.shape[1])
        if array.shape != wanted:
            raise ValueError(f"covariance has shape {array.shape}; give {wanted}.")
        return array

    # The function is often a closure, which plain pickle refuses.
    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_source": cloudpickle.dumps(self._source)}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored, _source=cloudpickle.loads(stored["_source"]))


def _same(one: Any, other: Any) -> bool:
    return one is other or np.array_equal(one, other)


def covariance_of_draws(draws: np.ndarray) -> np.ndarray:
    """(N, K, K) from (chain, draw, N, K). It divides by the number of draws, as `np.std` does."""
    pooled = draws.reshape(-1, *draws.shape[2:])
    away = (pooled - pooled.mean(axis=0)).swapaxes(0, 1)
    return away.swapaxes(1, 2) @ away / len(pooled)
