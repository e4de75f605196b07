"""Array types, and row selection that keeps a model matrix in column-major order."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]  # of floats; NumPy's stubs cannot follow the dtype through arithmetic
Index = NDArray[np.intp]
Mask = NDArray[np.bool_]

CHUNK = 2048  # rows that stay in cache


def chunks(n: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, n, CHUNK))


def take_rows(matrix: Array, rows: slice | Index) -> Array:
    """Select rows into column-major order, which makes weighting and cross products faster."""
    if isinstance(rows, slice):
        return matrix[rows]
    out = np.empty((len(rows), matrix.shape[1]), order="F")
    if matrix.flags.f_contiguous:
        matrix.T.take(rows, axis=1, out=out.T, mode="clip")
    else:
        for part in chunks(len(rows)):
            out[part] = matrix[rows[part]]
    return out
