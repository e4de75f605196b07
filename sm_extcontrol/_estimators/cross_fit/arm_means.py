"""From predictions to the arms' means and each patient's influence on them."""

from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.equations.stack import Stack
from ..._core.rows import cells_of


class Spread(NamedTuple):
    """Influence in two parts, with the factors that correct the second in a small trial."""

    explained: Array
    noise: Array
    within: Array
    between: Array

    def influence(self, small_sample: bool) -> Array:
        return self.explained + self.noise * (self.within * self.between if small_sample else 1.0)

    @property
    def for_weights(self) -> Array:
        """The influence that judges the components, whatever kind of standard error is shown."""
        return self.explained + self.noise * self.within


class ArmMeans:
    """The paper's psi_a(m) of section 5.1, with weights scaled to add up in each stratum.

    With one propensity for all, that scaling puts the observed share treated in its place,
    so predictions that are all too high or too low cannot move the estimate.

    The outcomes of a ``stratified`` effect have weighted the strata already, as Cox's estimate
    does. Each arm then counts a stratum by its own patients there, not by both arms'.
    """

    def __init__(self, stack: Stack, stratified: bool = False) -> None:
        trial = stack.sample
        self._weights = [stack.observed(weight) for weight in stack.arm_weights]
        self._y = trial.y
        weight = np.array([each.value for each in self._weights])
        self._cells = cells = cells_of(trial.strata, weight > 0)
        self._sizes = np.bincount(cells)
        self._k = len(self._sizes)
        self._weight = weight * (self._sizes / self._totals(weight))[:, cells]
        self._emphasis: Array | float = 1.0
        if stratified:
            shares = self._totals(weight) / weight.sum(1, keepdims=True)
            self._emphasis = (shares * trial.n / self._sizes)[:, cells]
        counts = self._totals(1.0 * (weight > 0))
        self._within = np.sqrt(counts / (counts - 1))[:, cells]
        # The strata's means differ partly by noise, which must not be counted a second time.
        self._between = np.sqrt(1 - 1 / self._sizes + 1 / trial.n)[cells]
        self.df = counts.sum(1) - self._k

    def __call__(self, predicted: Array) -> tuple[Array, Spread]:
        """From predictions by (..., arm, patient), give the means and each patient's influence."""
        residual = self._y - predicted
        shift = (self._totals(self._weight * residual) / self._sizes)[..., self._cells]
        fitted, noise = predicted + shift, self._emphasis * self._weight * (residual - shift)
        n = len(self._y)
        means = (self._emphasis * fitted).sum(-1) / n
        explained = self._emphasis * (fitted - means[..., None])
        # An estimated propensity or dropout model takes up some of the noise.
        for arm, weight in enumerate(self._weights):
            for block, slope in weight.log_slopes.items():
                z = block.basis.z
                pull = (noise[..., arm, :] * slope) @ z @ block.bread
                explained[..., arm, :] += pull @ z.T * block.score
        return means, Spread(explained / n, noise / n, self._within, self._between)

    def _totals(self, values: Array) -> Array:
        if self._k == 1:
            return values.sum(-1, keepdims=True)
        rows = values.reshape(-1, len(self._y))
        totals = [np.bincount(self._cells, row, self._k) for row in rows]
        return np.reshape(totals, (*values.shape[:-1], self._k))
