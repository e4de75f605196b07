"""Strata that are large enough to give each arm a variance."""

from collections.abc import Sequence

import numpy as np

from .arrays import Array, Index

_FEWEST_IN_CELL = 2


def cells_of(strata: Index | None, arms: Sequence[Array] | Array) -> Index:
    """Number the strata from zero, with those too small in either arm put together.

    ``arms`` marks the patients who count in each arm. If the small strata together are still
    too small, they join the largest.
    """
    if strata is None:
        return np.zeros(len(arms[0]), np.intp)
    cells = strata
    for last_resort in (False, True):
        fewest = np.min([np.bincount(cells, arm) for arm in arms], axis=0)
        small = fewest[cells] < _FEWEST_IN_CELL
        if small.any():
            cells = np.where(small, fewest.argmax() if last_resort else cells[small].min(), cells)
    return (np.cumsum(np.bincount(cells) > 0) - 1)[cells]
