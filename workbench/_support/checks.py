"""Turn what users pass into checked, read-only arrays, or say what is wrong with it."""

import math
from typing import Any, TypeAlias

import numpy as np

from workbench._support import labels
from workbench._support.covariances import decorrelate

# Anything array-like on the way in; a float or a read-only array once checked.
Values: TypeAlias = Any
Shape: TypeAlias = tuple[int, ...]  # (N, K), as NumPy types it


def numbers(name: str, given: Any, *, missing: bool = False, infinite: bool = False) -> Values:
    """A float, or a read-only copy of an array. NaN and infinity are refused unless allowed."""
    if isinstance(given, int | float) and math.isfinite(given):
        return float(given)
    values = _as_floats(name, given)
    if np.count_nonzero(np.isfinite(values)) < values.size:  # a fifth of the time of `all`
        if not infinite:
            remedy = "use NaN for a missing value" if missing else "give finite numbers"
            refuse(name, values, np.isinf(values), remedy)
        if not missing:
            refuse(name, values, np.isnan(values), "only observations may be missing, so fill it")
    values.flags.writeable = False
    return values if values.ndim else float(values)


def _as_floats(name: str, given: Any) -> np.ndarray:
    if hasattr(given, "columns"):
        return _table(name, given)
    try:
        values = np.asarray(_unmasked(given))
        if values.dtype.kind == "O":
            values = np.array(_unmasked(values.tolist()))
        if values.dtype.kind not in "cmM":
            return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError):
        pass
    raise ValueError(f"{name} is not a regular array of real numbers; convert it to floats.")


def _unmasked(given: Any) -> Any:
    """With NaN for each masked value, None and pandas.NA, however deep in lists they are."""
    if isinstance(given, list | tuple):
        plain = set(map(type, given)) <= {float, int, bool, np.float64}
        return given if plain else [_unmasked(each) for each in given]
    if isinstance(given, np.ma.MaskedArray) and given.dtype.kind not in "cmM":
        return np.where(np.ma.getmaskarray(given), np.nan, given.filled(0).astype(float))
    return np.nan if given is None or type(given).__name__ == "NAType" else given


def _table(name: str, frame: Any) -> np.ndarray:
    found = []
    for label, column in labels.columns_of(frame):
        try:
            found.append(_as_floats(name, column))
        except ValueError:
            raise ValueError(
                f"column {label!r} of {name} holds {column.dtype}, not real numbers; drop it, or "
                f"if it is the time, make it the index with set_index({label!r})."
            ) from None
    return np.column_stack(found) if found else np.empty((len(frame), 0))


def refuse(name: str, values: Values, wrong: Any, remedy: str) -> None:
    """Raise, naming the first entry of `values` at which `wrong` is true, if there is one."""
    if wrong is False or not np.count_nonzero(wrong):
        return
    index = tuple(np.argwhere(wrong)[0])
    place = f"[{', '.join(map(str, index))}]" if index else ""
    raise ValueError(f"{name}{place} is {np.asarray(values)[index]:g}; {remedy}.")


def positive(name: str, given: Any) -> Values:
    values = numbers(name, given)
    refuse(name, values, values <= 0, "give a positive number")
    return values


def non_negative(name: str, given: Any, *, infinite: bool = False) -> Values:
    values = numbers(name, given, infinite=infinite)
    refuse(name, values, values < 0, "give zero or a positive number")
    return values


def single(name: str, values: Values) -> float:
    if not isinstance(values, float):
        raise ValueError(f"{name} has shape {values.shape}; give a single number.")
    return values


def probability(name: str, given: Any) -> float:
    value = single(name, numbers(name, given))
    refuse(name, value, not 0 < value < 1, "give a number between 0 and 1")
    return value


def whole(name: str, given: Any, least: int = 1) -> int:
    """`given` as a whole number of at least `least`; or a `ValueError` that names it."""
    value = single(name, numbers(name, given))
    refuse(name, value, value < least or value % 1 != 0, f"give a whole number of {least} or more")
    return given if type(given) is int else int(value)


def observations(name: str, given: Any) -> np.ndarray:
    """An (N,) or (N, P) array in which NaN means missing."""
    values = numbers(name, given, missing=True)
    if isinstance(values, float) or values.ndim > 2 or values.size == 0:
        raise ValueError(
            f"{name} has shape {np.shape(values)}; give a non-empty (N,) or (N, P) array, "
            "with time first."
        )
    labels.warn_if_misread(name, given, values)
    return values


def per_entry(name: str, values: Values, shape: Shape) -> Values:
    """`values`, once it is known to be a scalar, a vector over components, or (N, K)."""
    if not isinstance(values, float) and values.shape not in (shape[1:], shape):
        raise ValueError(
            f"{name} has shape {values.shape}; give a scalar, shape {shape[1:]}, "
            f"or shape {shape} if it varies in time."
        )
    return values


def square(name: str, values: Values, shape: Shape) -> tuple[Values, np.ndarray | None]:
    """A K x K parameter as (diagonal, None) if it is diagonal, else as (1, (1 or N, K, K))."""
    if isinstance(values, float):
        return values, None
    square_shape(name, values, shape)
    return diagonal_or_full(values)


def square_shape(name: str, values: Values, shape: Shape) -> None:
    length, size = shape
    if np.shape(values) not in ((), (size,), (size, size), (length, size, size)):
        raise ValueError(
            f"{name} has shape {values.shape}; give a scalar, shape {(size,)} or {(size, size)}, "
            f"or shape {(length, size, size)} if it varies in time."
        )


def diagonal_or_full(values: np.ndarray) -> tuple[Values, np.ndarray | None]:
    if values.ndim == 1:
        return values, None
    if values.shape[-1] == values.shape[-2]:
        diagonal = np.diagonal(values, axis1=-2, axis2=-1)
        if np.count_nonzero(diagonal) == np.count_nonzero(values):
            return diagonal, None
    return 1.0, np.array(values, ndmin=3)


def covariance(name: str, given: Any) -> Values:
    """Variances, or symmetric positive semidefinite matrices on the last two axes."""
    values = numbers(name, given)
    if isinstance(values, float) or values.ndim == 1 or values.shape[-2:] == (1, 1):
        refuse(name, values, values < 0, "give a positive number, or zero")
        return values
    if values.shape[-1] != values.shape[-2]:
        raise ValueError(
            f"{name} has shape {values.shape}; give a scalar, a vector over components, "
            "a square matrix, or one square matrix for each time."
        )
    on_diagonal = np.eye(values.shape[-1], dtype=bool)
    refuse(name, values, on_diagonal & (values < 0), "give a positive number, or zero")
    if not values[..., ~on_diagonal].any():
        return values
    sd = np.sqrt(np.diagonal(values, axis1=-2, axis2=-1))
    largest = sd[..., None] * sd[..., None, :]
    lopsided = np.abs(values - values.swapaxes(-1, -2)) > 1e-8 * largest
    refuse(name, values, lopsided, "it differs from its mirror entry, so give a symmetric matrix")
    try:
        if (np.abs(values) > (1 + 1e-8) * largest).any():
            raise np.linalg.LinAlgError
        decorrelate(values)
    except np.linalg.LinAlgError:
        raise ValueError(
            f"{name} is not positive definite or semidefinite; give a covariance matrix."
        ) from None
    return values


def as_path(name: str, given: Any, shape: Shape | None = None) -> np.ndarray:
    """`given` as a writable, contiguous (N, K) array; (N,) is read as (N, 1)."""
    path = np.asanyarray(given, float, order="C")
    if not path.flags.writeable:
        path = path.copy()
    if path.ndim == 1:
        path = path[:, None]
    if path.ndim != 2 or shape not in (None, path.shape):
        raise ValueError(f"{name} has shape {np.shape(given)}; give shape {shape or '(N, K)'}.")
    return path
