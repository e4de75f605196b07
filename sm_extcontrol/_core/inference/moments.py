"""Estimated means, with each group's contribution to their covariance."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..rows import BaselineSample


@dataclass(frozen=True, eq=False)
class Moments:
    """Summary statistics of two or more means. The treated and control means come first."""

    means: Array
    cov: Array  # one matrix each from the treated, the trial's controls and the external rows
    counts: Array  # of patients with an outcome, in each arm

    @classmethod
    def of(cls, rows: BaselineSample, means: Array, influence: Array) -> "Moments":
        """Sum the products of the influence functions within each group of patients.

        ``influence`` has a row for each mean and a column for each patient. It may omit the
        external patients.
        """
        parts = (
            influence[:, group] for group in (rows.treated, rows.trial_controls, rows.external)
        )
        counts = np.array(
            [rows.n_observed(rows.treated), rows.n_observed(rows.trial_controls)], float
        )
        return cls(means, np.array([part.dot(part.T) for part in parts]), counts)

    def shares(self, gradient: Array) -> Array:
        """Give each group's contribution to the variance of ``gradient @ means``.

        A gradient with k elements applies to the first k means.
        """
        k = len(gradient)
        return np.maximum(self.cov[:, :k, :k] @ gradient @ gradient, 0.0)
