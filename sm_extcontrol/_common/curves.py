"""A step function of time: a Kaplan-Meier curve, or a cumulative incidence."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, Index


@dataclass(frozen=True, eq=False)
class Curve:
    """The values at each distinct time of an event or of censoring."""

    times: Array
    heights: Array  # just after each time
    censored: Array  # whether anyone was censored then
    followed: Array  # the patients at risk then
    start: float = 1.0  # the height before the first time; an incidence rises from zero

    @property
    def survival(self) -> Array:
        return self.heights

    def at_risk(self, times: Array) -> Index:
        """Count the patients who were followed at least to each of ``times``."""
        return np.append(self.followed, 0).astype(np.intp)[np.searchsorted(self.times, times)]
