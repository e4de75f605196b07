"""The extremes of a matrix's columns in each group, which spare most checks a look at its rows."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array


class Range(NamedTuple):
    """One column's smallest and largest value, in each group."""

    low: list[float]
    high: list[float]


def ranges(matrix: Array, starts: Sequence[int]) -> list[Range]:
    """Give each column's range in the groups of rows that begin at ``starts``."""
    starts = [start for start in starts if start < len(matrix)]
    low, high = np.minimum.reduceat(matrix, starts), np.maximum.reduceat(matrix, starts)
    return list(map(Range, low.T.tolist(), high.T.tolist()))
