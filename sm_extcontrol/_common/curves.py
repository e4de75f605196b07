"""A step function of time, such as a Kaplan-Meier curve."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, Index


@dataclass(frozen=True, eq=False)
class Curve:
    """The values at each distinct time of an event or of censoring. It starts from one."""

    times: Array
    survival: Array  # just after each time
    censored: Array  # whether anyone was censored then
    followed: Array  # the patients at risk then

    def at_risk(self, times: Array) -> Index:
        """Count the patients who were followed at least to each of ``times``."""
        return np.append(self.followed, 0).astype(np.intp)[np.searchsorted(self.times, times)]
