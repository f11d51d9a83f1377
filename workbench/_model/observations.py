"""A measurement as a plain list of scalar channels, for methods that work time by time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.compiled import kernel
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.families import GAIN, GAUSSIAN, OFFSET, WEIGHT, Y, loss
from workbench._support.errors import Declined
from workbench.measurements._base import columns, is_built_in, parts_of
from workbench.measurements._fourier import Fourier

_LARGEST_DENSE_FOURIER = 50_000_000  # entries: 400 MB


@dataclass(frozen=True, eq=False)
class Observations:
    """P independent channels; channel p at time n has the loss `families.loss` of

        eta = table[p, GAIN, n] * (matrix[n, p] @ x_n) + table[p, OFFSET, n].

    Correlated Gaussian noise is already whitened, and spikes are reduced to Poisson counts.

    Attributes:
        kinds, forms: (P,), as in `families`.
        table: (P, 4, N).
        matrix: (1 or N, P, K). It is all ones if K = 1.
    """

    kinds: np.ndarray
    forms: np.ndarray
    table: np.ndarray
    matrix: np.ndarray

    @classmethod
    def of(cls, measurement: Any) -> "Observations":
        """Raises `Declined` for a user's measurement, of which only value and prox are known."""
        size = measurement.shape[1]
        kinds: list[int] = []
        forms: list[float] = []
        tables, matrices = [], []
        for part in parts_of(measurement):
            penalty, matrix = _channels(part)
            table = penalty.table[0].transpose(2, 0, 1)
            if size == 1 and matrix is not None:
                table = table.copy()
                table[:, GAIN] *= matrix[:, :, 0].T
                matrix = np.ones((1, len(table), 1))
            kinds += penalty.kinds * len(table)
            forms += penalty.forms * len(table)
            tables.append(table)
            matrices.append(np.eye(size)[None] if matrix is None else matrix)
        times = max(map(len, matrices))
        matrices = [m if len(m) == times else m.repeat(times, axis=0) for m in matrices]
        return cls(
            np.array(kinds),
            np.array(forms),
            np.ascontiguousarray(np.concatenate(tables)),
            np.ascontiguousarray(np.concatenate(matrices, axis=1)),
        )

    def losses(self, time: int, states: np.ndarray) -> np.ndarray:
        """(M,) losses at one time of (M, K) candidate states; see `log_constants`."""
        matrix = self.matrix[min(time, len(self.matrix) - 1)]
        return _losses(self.kinds, self.forms, self.table, time, states @ matrix.T)


def log_constants(measurement: Any) -> np.ndarray:
    """(N,) constants c such that log p(y_n | x_n) = c_n - loss_n(x_n)."""
    parts = parts_of(measurement)
    return np.sum([_channels(part)[0].log_normaliser() + part._log_offset() for part in parts], 0)


def channels(part: Any) -> Block:
    """One modality as a single entrywise loss after a matrix."""
    if not is_built_in(part):
        raise Declined(
            f"measurement {type(part).__name__} gives no likelihood for a single time; use admm."
        )
    block = part._block
    if isinstance(part, Fourier):
        y = part.windows()
        if y.size * part.bins > _LARGEST_DENSE_FOURIER:
            raise Declined("measurement Fourier is too large to hold as matrices; use admm.")
        penalty = Entrywise.of(GAUSSIAN, y.shape, y, 1 / columns(part.variance))
        block = Block(penalty, part._matrices(), EVERY_ROW)
    return block


def _channels(part: Any) -> tuple[Any, np.ndarray | None]:
    block = channels(part)
    return block.penalty, block.matrix


@kernel
def _losses(
    kinds: np.ndarray, forms: np.ndarray, table: np.ndarray, time: int, mixed: np.ndarray
) -> np.ndarray:
    out = np.zeros(len(mixed))
    for p in range(len(kinds)):
        for m in range(len(mixed)):
            eta = table[p, GAIN, time] * mixed[m, p] + table[p, OFFSET, time]
            out[m] += loss(kinds[p], forms[p], eta, table[p, Y, time], table[p, WEIGHT, time])
    return out
