"""From predictions to the arms' means and each patient's influence on them."""

import numpy as np

from ..._common.arrays import Array, Index
from ..._common.sample import Derived
from ..._equations.stack import Stack

_FEWEST_IN_CELL = 2


class ArmMeans:
    """The paper's psi_a(m) of section 5.1, with weights scaled to add up in each stratum.

    With one propensity for all, that scaling puts the observed share treated in its place,
    so predictions that are all too high or too low cannot move the estimate.
    """

    def __init__(self, trial: Derived, small_sample: bool) -> None:
        stack = Stack(trial)
        self._weights = [stack.observed(weight) for weight in stack.arm_weights]
        self._y, self.notes = trial.y, stack.notes
        weight = np.array([each.value for each in self._weights])
        self._cells = cells = _cells(trial, weight > 0)
        self._k = int(cells.max()) + 1
        self._sizes = np.bincount(cells)
        self._weight = weight * (self._sizes / self._totals(weight))[:, cells]
        counts = self._totals(1.0 * (weight > 0))
        self._inflation = np.sqrt(counts / (counts - 1))[:, cells] if small_sample else 1.0
        self.df = counts.sum(1) - self._k

    def __call__(self, predicted: Array) -> tuple[Array, Array]:
        """From predictions by (..., arm, patient), give the means and influence in that order."""
        residual = self._y - predicted
        shift = (self._totals(self._weight * residual) / self._sizes)[..., self._cells]
        fitted, noise = predicted + shift, self._weight * (residual - shift)
        means = fitted.mean(-1)
        influence = fitted - means[..., None] + noise * self._inflation
        # An estimated propensity or dropout model takes up some of the noise.
        for arm, weight in enumerate(self._weights):
            for block, slope in weight.log_slopes.items():
                z = block.basis.z
                pull = (noise[..., arm, :] * slope) @ z @ block.bread
                influence[..., arm, :] += pull @ z.T * block.score
        return means, influence / len(self._y)

    def _totals(self, values: Array) -> Array:
        if self._k == 1:
            return values.sum(-1, keepdims=True)
        rows = values.reshape(-1, len(self._y))
        totals = [np.bincount(self._cells, row, self._k) for row in rows]
        return np.reshape(totals, (*values.shape[:-1], self._k))


def _cells(trial: Derived, counted: Array) -> Index:
    """Give the strata, with those too small for a variance put together."""
    if trial.strata is None:
        return np.zeros(trial.n, np.intp)
    cells = trial.strata
    for last_resort in (False, True):
        fewest = np.min([np.bincount(cells, arm) for arm in counted], axis=0)
        small = fewest[cells] < _FEWEST_IN_CELL
        if small.any():
            cells = np.where(small, fewest.argmax() if last_resort else cells[small].min(), cells)
    return np.unique(cells, return_inverse=True)[1]
