"""Products with a reflection H, in K times fewer operations than a dense matrix takes.

Its first row h says all: H = I - u u' / u_1 for u = e_1 - h. Either h_1 <= 0, or H is the identity.
"""

import numpy as np

from workbench._numerics.compiled import inner
from workbench._numerics.sweeps.lanes import add_multiple, combine, dot, set_multiple


@inner
def reflect(matrix: np.ndarray, place: int, vector: np.ndarray) -> None:
    """vector = H vector."""
    if matrix[place] < 1:
        first = dot(matrix, place, vector)
        along = (vector[0] - first) / (1 - matrix[place])
        combine(vector, matrix, (0, place, along, True, 0, first), len(vector), 0)


@inner
def reflect_square(
    matrix: np.ndarray, place: int, square: np.ndarray, work: np.ndarray, noise: np.ndarray
) -> None:
    """square = H square H. `noise` follows the size of the terms in each diagonal entry."""
    size, h = len(square), matrix[place:]
    if not h[0] < 1:
        return
    for i in range(size):
        reflect(matrix, place, square[i])
    # The same on the left, with whole rows in place of entries.
    set_multiple(work, 0, square, 0, h[0], size)
    for i in range(1, size):
        add_multiple(work, 0, square, i * size, h[i], size)
    add_multiple(square, 0, work, 0, -1.0, size)
    inverse, largest = 1 / (1 - h[0]), noise[0]
    for i in range(1, size):
        add_multiple(square, i * size, square, 0, h[i] * inverse, size)
        largest = max(largest, (h[i] * inverse) ** 2 * noise[i])
    set_multiple(square, 0, work, 0, 1.0, size)
    noise[0] = largest
    for i in range(1, size):
        noise[i] = max(noise[i], h[i] * h[i] * largest)
