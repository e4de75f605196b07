"""Some estimated means, with each group's share of their covariance."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..rows import BaselineSample


@dataclass(frozen=True, eq=False)
class Moments:
    """The means start with the treated arm's and the control arm's. It has no patient's data."""

    means: Array
    cov: Array  # from the treated, the trial's controls, and the external rows
    counts: Array  # of patients with an outcome, in each arm

    @classmethod
    def of(cls, rows: BaselineSample, means: Array, influence: Array) -> "Moments":
        """Take ``influence`` with a row for each mean. It may stop at the end of the trial."""
        parts = (
            influence[:, group] for group in (rows.treated, rows.trial_controls, rows.external)
        )
        counts = np.array(
            [rows.n_observed(rows.treated), rows.n_observed(rows.trial_controls)], float
        )
        return cls(means, np.array([part.dot(part.T) for part in parts]), counts)

    def shares(self, gradient: Array) -> Array:
        """Give each group's part of the variance of ``gradient @ means``.

        A short gradient concerns the first means alone.
        """
        k = len(gradient)
        return np.maximum(self.cov[:, :k, :k] @ gradient @ gradient, 0.0)
