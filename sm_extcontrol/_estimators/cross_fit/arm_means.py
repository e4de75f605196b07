"""From predictions to the arms' means and each patient's influence on them."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.arrays import Array
from ..._core.equations.blocks import Weight
from ..._core.equations.stack import Stack
from ..._core.rows import cells_of


class InfluenceParts(NamedTuple):
    """Influence as a prediction term plus a weighted residual term.

    In a small sample the residual term is multiplied by two degrees-of-freedom corrections, for the
    variance within strata and between them.
    """

    explained: Array
    residual: Array
    within_correction: Array
    between_correction: Array

    def influence(self, small_sample: bool) -> Array:
        return self.explained + self.residual * (
            self.within_correction * self.between_correction if small_sample else 1.0
        )

    @property
    def for_weights(self) -> Array:
        """The influence that sets the mixing weights. It does not depend on ``cov_type``."""
        return self.explained + self.residual * self.within_correction


class ArmMeans:
    """The augmented inverse probability weighted means, psi_a(m) of the paper's section 5.1.

    The weights are normalized within each stratum (Hajek's estimator). With a constant propensity,
    the observed share treated then replaces the propensity, so adding a constant to the predictions
    does not change the estimate.

    The pseudo-outcomes of a ``stratified`` effect, such as Cox's, have weighted the strata already.
    Each arm then weights a stratum by that arm's own patients in it, rather than by both arms'.
    """

    def __init__(self, stack: Stack, stratified: bool = False) -> None:
        trial = stack.sample
        self._stack, self._stratified, self._y = stack, stratified, trial.y
        in_arm = np.array([trial.a, 1 - trial.a])
        if trial.observed is not None:
            in_arm *= trial.observed
        self._strata = cells_of(trial.strata, in_arm)
        self._sizes = np.bincount(self._strata)
        self._n_strata = len(self._sizes)
        self._counts = self._stratum_totals(in_arm)
        self.df = self._counts.sum(1) - self._n_strata

    @cached_property
    def _weights(self) -> list[Weight]:
        """Each arm's inverse probability weights. A caller that wants only ``df`` fits no model."""
        return [self._stack.observed(weight) for weight in self._stack.arm_weights]

    @cached_property
    def _scaling(self) -> tuple[Array, Array | float, Array, Array]:
        """By patient: the normalized weight, the stratum's weight, and the two corrections."""
        strata, sizes, n = self._strata, self._sizes, len(self._y)
        weight = np.array([each.value for each in self._weights])
        totals = self._stratum_totals(weight)
        stratum_weight: Array | float = 1.0
        if self._stratified:
            stratum_weight = (totals / weight.sum(1, keepdims=True) * n / sizes)[:, strata]
        within = np.sqrt(self._counts / (self._counts - 1))[:, strata]
        # The strata's means differ partly by sampling error, which must not be counted twice.
        between = np.sqrt(1 - 1 / sizes + 1 / n)[strata]
        return weight * (sizes / totals)[:, strata], stratum_weight, within, between

    def __call__(self, predicted: Array) -> tuple[Array, InfluenceParts]:
        """From predictions by (..., arm, patient), give the means and each patient's influence."""
        normalized, stratum_weight, within, between = self._scaling
        errors = self._y - predicted
        shift = (self._stratum_totals(normalized * errors) / self._sizes)[..., self._strata]
        fitted, residual = predicted + shift, stratum_weight * normalized * (errors - shift)
        n = len(self._y)
        means = (stratum_weight * fitted).sum(-1) / n
        explained = stratum_weight * (fitted - means[..., None])
        # An estimated propensity or dropout model accounts for part of the residual term.
        for arm, weight in enumerate(self._weights):
            for block, slope in weight.log_slopes.items():
                z = block.basis.z
                nuisance_gradient = (residual[..., arm, :] * slope) @ z @ block.bread
                explained[..., arm, :] += nuisance_gradient @ z.T * block.score
        return means, InfluenceParts(explained / n, residual / n, within, between)

    def _stratum_totals(self, values: Array) -> Array:
        """Sum the last axis, which runs over patients, within each stratum."""
        if self._n_strata == 1:
            return values.sum(-1, keepdims=True)
        rows = values.reshape(-1, len(self._y))
        totals = [np.bincount(self._strata, row, self._n_strata) for row in rows]
        return np.reshape(totals, (*values.shape[:-1], self._n_strata))
