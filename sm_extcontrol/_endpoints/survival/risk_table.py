"""Two groups' events and numbers at risk, from which Cox's model and its tests are worked out."""

import numpy as np
from scipy.optimize import brentq

from ..._common.arrays import Array, Index, Mask
from ..._common.errors import EstimationError
from ..._common.families import expit
from .kaplan_meier import from_the_end

_WIDEST = 50.0


class RiskTable:
    """A column for each time, in each stratum, at which an event finds both groups at risk.

    No other event says anything about their ratio. ``events`` and ``at_risk`` are weighted
    totals, with a row for the treated and one for the controls.
    """

    def __init__(
        self, time: Array, event: Mask, weight: Array, treated: Mask, strata: Index | None = None
    ) -> None:
        self.event, self.weight, self.arms = event, weight, (treated, ~treated)
        times, own = np.unique(time, return_inverse=True)
        stratum = np.zeros(len(times), np.intp)
        if strata is not None:
            pairs, own = np.unique(strata.astype(np.int64) * len(times) + own, return_inverse=True)
            stratum, times = pairs // len(times), times[pairs % len(times)]
        # The strata lie end to end, so a sum within one is a difference of running totals.
        sizes = np.bincount(stratum)
        ends = np.cumsum(sizes)
        self._own, self._stratum_start = own, (ends - sizes)[stratum[own]]
        events, at_risk = np.empty((2, 2, len(times)))
        for k, arm in enumerate(self.arms):
            events[k] = np.bincount(own, weight * event * arm)
            later = np.append(from_the_end(np.bincount(own, weight * arm)), 0.0)
            at_risk[k] = later[:-1] - later[ends[stratum]]
        self._kept = kept = (at_risk.min(0) > 0) & (events.sum(0) > 0)
        self.times, self.events, self.at_risk = times[kept], events[:, kept], at_risk[:, kept]
        self._count = self.events.sum(0)
        self._log_odds = np.log(self.at_risk[0] / self.at_risk[1])

    @property
    def compared(self) -> Mask:
        """Whether each patient had an event that is in the table."""
        return self.event & self._kept[self._own]

    def estimate(self) -> float:
        """Give Cox's log hazard ratio, with Breslow's method for ties."""
        totals = self.events.sum(1)
        if not totals.all():
            raise EstimationError(
                f"The {('control' if totals[0] else 'treated')} arm has no events while the other "
                "is at risk, so the hazard ratio is zero or infinite.",
                "Choose an `effect` that compares the arms at a horizon, and give `at`.",
            )
        return brentq(lambda b: self.score(b).sum(), -_WIDEST, _WIDEST, xtol=1e-14)

    def score(self, log_ratio: float) -> Array:
        """Give the treated arm's observed less expected events, in each column."""
        return self.events[0] - self._count * expit(self._log_odds + log_ratio)

    def information(self, log_ratio: float) -> Array:
        """Give minus the derivative of ``score``."""
        p = expit(self._log_odds + log_ratio)
        return self._count * p * (1 - p)

    def logrank_variance(self) -> float:
        """Give the hypergeometric variance of the summed score at no effect, for equal weights."""
        at_risk = self.at_risk.sum(0)
        return float(self.information(0.0) @ ((at_risk - self._count) / (at_risk - 1)))

    def residuals(self, log_ratio: float, emphasis: Array | float = 1.0) -> Array:
        """Give each patient's observed less expected events, weighted as the score weights them.

        This is the derivative of ``sum(emphasis * score)`` in the patient's weight, and minus
        that for a control.
        """
        p, information = expit(self._log_odds + log_ratio), self.information(log_ratio)
        out = np.empty(len(self.event))
        for arm, surprise, at_risk in zip(self.arms, (1 - p, p), self.at_risk, strict=True):
            jump, expected = np.zeros((2, len(self._kept)))
            jump[self._kept] = emphasis * surprise
            expected[self._kept] = emphasis * information / at_risk
            own, before = self._own[arm], np.append(0.0, np.cumsum(expected))
            lived_through = before[own + 1] - before[self._stratum_start[arm]]
            out[arm] = self.event[arm] * jump[own] - lived_through
        return out
