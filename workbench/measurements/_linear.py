"""What measurements have in common that see the states through a gain and an offset."""

import numpy as np

from workbench._numerics.blocks import EVERY_ROW, Block
from workbench._numerics.entrywise import Entrywise
from workbench._numerics.family import Family
from workbench._numerics.nonlinear import NEEDS_LINEAR, Nonlinear
from workbench._support import checks, labels
from workbench._support.checks import Shape, Values
from workbench._support.errors import Declined
from workbench.measurements._base import Measurement


class Linear(Measurement):
    """A measurement that depends on x_n through the predictors gain x_n + offset.

    Under a `Nonlinear` gain it has no block on the states: `_model/nonlinear` reads it through a
    copy whose gain is 1.
    """

    y: Values
    gain: Values
    offset: Values

    def _split(self) -> list[Block]:
        self._require_linear()
        return super()._split()

    def _entrywise(self) -> Block:
        self._require_linear()
        return super()._entrywise()

    def _require_linear(self) -> None:
        if isinstance(self.gain, Nonlinear):
            raise Declined(NEEDS_LINEAR)

    def _predictors(self, observed: Shape) -> tuple[Values, np.ndarray | None]:
        """Check gain and offset against (N, P), set `shape`, and return the gain as
        (diagonal, None) or as (1, (1 or N, P, K))."""
        length, channels = observed
        offset = checks.per_entry("offset", checks.numbers("offset", self.offset), observed)
        if isinstance(self.gain, Nonlinear):
            self._store(offset=offset, shape=(length, self.gain.size))
            self._index()
            return 1.0, None
        gain = checks.numbers("gain", self.gain)
        diagonal = gain
        matrix = None
        if not isinstance(gain, float):
            full = gain[None] if gain.ndim == 1 and channels == 1 else gain
            fits = full.shape == (channels,) or full.shape[:-1] in ((channels,), observed)
            if not fits or gain.size == 0:
                raise ValueError(
                    f"gain has shape {gain.shape} for {channels} observed channel(s); give a "
                    f"scalar, shape ({channels},) or ({channels}, K), or shape "
                    f"({length}, {channels}, K) if it varies in time."
                    + (" For regressors X, that is X[:, None, :]." if len(gain) == length else "")
                )
            diagonal, matrix = checks.diagonal_or_full(full)
        size = channels if matrix is None else matrix.shape[2]
        self._store(gain=gain, offset=offset, shape=(length, size))
        self._index()
        _warn_if_misread(gain, length, channels)
        return diagonal, matrix

    def _observe(self, kind: Family, y: np.ndarray, weight: Values, shift: Values = 0.0) -> None:
        """Become one scalar loss for each entry of the (N, P) y, with `shift` added to eta."""
        gain, matrix = self._predictors(y.shape)
        penalty = Entrywise.of(kind, y.shape, y, weight, gain, self.offset + shift)
        self._store(_block=Block(penalty, matrix, EVERY_ROW))

    def _simulate(self, rng: np.random.Generator, states: np.ndarray) -> Measurement:
        penalty = self._block.penalty
        y = self.y.copy()
        assert isinstance(penalty, Entrywise)
        _, weight, gain, offset = penalty.table[0]
        eta = gain * self._block.apply(states, states) + offset
        seen = weight > 0
        columns(y)[seen] = penalty.families[0].sample(rng, eta[seen], weight[seen])
        return self.replace(y=y)


class Scaled(Linear):
    """A loss of r = (y - gain x_n - offset) / scale, whose weight is 1 / scale."""

    scale: Values

    def _observe_scaled(self, kind: Family) -> None:
        self._store(y=checks.observations("y", self.y), scale=checks.positive("scale", self.scale))
        y = columns(self.y)
        self._observe(kind, y, 1 / checks.per_entry("scale", self.scale, y.shape))


def _warn_if_misread(gain: Values, length: int, channels: int) -> None:
    if isinstance(gain, float):
        if channels >= max(100, 20 * length):
            labels.warn(
                f"y is read as {length} time(s) of {channels} channels; time goes first, so "
                "transpose it. If that is what you mean, give gain an entry for each channel."
            )
    elif channels == 1 and gain.shape == (length,) and length > 2 and gain[1:].any():
        labels.warn(
            f"gain has one entry for each of the {length} times, which is read as a state of "
            f"{length} components. For one regressor give shape ({length}, 1, 1), that is "
            f"(N, 1, 1); for {length} components give shape (1, {length})."
        )


def columns(values: Values) -> Values:
    """(N,) as (N, 1); scalars and (N, P) as they are."""
    return values if isinstance(values, float) else values.reshape(len(values), -1)


def counts(given: Values) -> np.ndarray:
    y = checks.observations("y", given)
    wrong = (y < 0) | (y > np.floor(y))
    checks.refuse("y", y, wrong, "give whole counts of 0 or more, or NaN for a missing one")
    return y


def per_observation(name: str, given: Values, y: np.ndarray) -> Values:
    """A scalar, or an array shaped like y, that is not negative."""
    values = checks.numbers(name, given, missing=True)
    if isinstance(values, float):
        return checks.non_negative(name, values)
    if columns(values).shape != columns(y).shape:
        raise ValueError(
            f"{name} has shape {values.shape} but y has {y.shape}; give a scalar or the same shape."
        )
    values = values.reshape(y.shape)
    wrong = np.isnan(values) & ~np.isnan(y)
    checks.refuse(name, values, wrong, "give a number, or make y missing there too")
    checks.refuse(name, values, values < 0, "give zero or a positive number")
    return values


def exposures(given: Values, y: np.ndarray) -> Values:
    exposure = per_observation("exposure", given, y)
    impossible = (y > 0) & (exposure == 0)
    checks.refuse("y", y, impossible, "its exposure is 0, so give a positive exposure")
    return exposure
