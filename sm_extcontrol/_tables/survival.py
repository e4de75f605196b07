"""Each group's Kaplan-Meier curve."""

from dataclasses import dataclass

import numpy as np

from .._common.arrays import Array, Index
from .._common.errors import NoMeaningError
from .._common.sample import Sample
from .._endpoints.kaplan_meier import RiskSets
from .observed import groups


@dataclass(frozen=True, eq=False)
class Curve:
    """The values at each distinct time of an event or of censoring. It starts from one."""

    times: Array
    survival: Array  # just after each time
    censored: Array  # whether anyone was censored then
    _at_risk: Array

    def at_risk(self, times: Array) -> Index:
        """Count the patients who were followed at least to each of ``times``."""
        return np.append(self._at_risk, 0).astype(np.intp)[np.searchsorted(self.times, times)]


def curves(sample: Sample) -> dict[str, Curve]:
    if sample.event is None:
        raise NoMeaningError(
            "`plot_survival` is not available: it needs a Surv(time, event) outcome."
        )
    out = {}
    for name, rows in groups(sample).items():
        event = sample.event[rows]
        sets = RiskSets.of(sample.y[rows], event, np.ones(len(event)))
        out[name] = Curve(
            sets.times, sets.survival, np.bincount(sets.own, ~event) > 0, sets.at_risk
        )
    return out
