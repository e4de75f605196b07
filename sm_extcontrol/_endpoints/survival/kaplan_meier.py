"""Survival at a horizon and the restricted mean, from the Kaplan-Meier curve."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..._core.arrays import Array, Index, Mask

_Z_95 = float(ndtri(0.975))


class RiskSets(NamedTuple):
    """Totals at each distinct time, and the index of each patient's time among them.

    Below, ``d`` is the weighted events at a time, ``Y`` those at risk, and ``d / Y`` the hazard.
    """

    times: Array
    events: Array
    at_risk: Array
    time_index: Index

    @classmethod
    def of(cls, time: Array, event: Mask, weight: Array) -> "RiskSets":
        times, time_index = np.unique(time, return_inverse=True)
        return cls(
            times,
            np.bincount(time_index, weight * event),
            reverse_cumsum(np.bincount(time_index, weight)),
            time_index,
        )

    @property
    def hazard(self) -> Array:
        return np.minimum(self.events / self.at_risk, 1.0)

    @property
    def survival(self) -> Array:
        """The curve just after each time: ``S(t) = prod(1 - d / Y)`` over the times up to t."""
        return np.cumprod(1 - self.hazard)

    @property
    def survival_before(self) -> Array:
        return np.append(1.0, self.survival[:-1])

    @property
    def median(self) -> float:
        return _time_at_half(self.times, self.survival)

    def median_interval(self) -> tuple[float, float]:
        """Give the times at which the 95% log-log band reaches one half (Brookmeyer and Crowley).

        The band is ``S ** exp(+-z sqrt(G) / log S)``, where Greenwood's ``G`` is
        ``sum(d / (Y (Y - d)))``. A limit is NaN if it never gets there. The weights must be ones.
        """
        curve = self.survival
        inside = (curve > 0) & (curve < 1)
        greenwood = np.cumsum(self.per_survivor(self.hazard))[inside]
        power = np.exp(np.minimum(_Z_95 * np.sqrt(greenwood) / -np.log(curve[inside]), 700))
        # Where the curve is zero the band has no width, which must not pass for an upper limit.
        lower, upper = curve.copy(), np.ones(len(curve))
        lower[inside], upper[inside] = curve[inside] ** power, curve[inside] ** (1 / power)
        return _time_at_half(self.times, lower), _time_at_half(self.times, upper)

    def per_survivor(self, values: Array) -> Array:
        """Divide by the patients who outlive each time; zero where there are none."""
        survivors = self.at_risk - self.events
        return values / np.where(survivors > 1e-9, survivors, np.inf)


def _time_at_half(times: Array, curve: Array) -> float:
    """Give the first time at which ``curve`` is at most one half; NaN if it never is.

    If the curve stays at exactly one half, give that interval's midpoint, as R's survival does.
    """
    reached, passed = (times[curve <= 0.5 + slack] for slack in (1e-9, -1e-9))
    if not len(reached):
        return np.nan
    return float(reached[0] + passed[0]) / 2 if len(passed) else float(reached[0])


def reverse_cumsum(values: Array) -> Array:
    return np.cumsum(values[::-1])[::-1]


def pseudo_values(time: Array, event: Mask, weight: Array, horizon: float, area: bool) -> Array:
    """Give the infinitesimal jackknife's pseudo-values, whose spread is Greenwood's.

    Each is ``estimate - n sum_t A(t) dM(t) / (Y - d)``, where ``dM`` is the patient's event at t
    less the hazard while they are at risk. ``A`` is ``S(horizon)`` or, if ``area`` asks for the
    restricted mean, the area from t to the horizon. The curve is carried past its last time.
    """
    event = event & (time <= horizon)
    sets = RiskSets.of(np.minimum(time, horizon), event, weight)
    curve = sets.survival
    # A(t): the area under the curve from t to the horizon, or the survival at the horizon.
    if area:
        remaining = reverse_cumsum(curve * np.diff(sets.times, append=horizon))
        estimate = sets.times[0] + remaining[0]
    else:
        remaining, estimate = np.full(len(curve), curve[-1]), curve[-1]
    jump = sets.per_survivor(remaining)
    influence = np.cumsum(jump * sets.hazard)[sets.time_index] - event * jump[sets.time_index]
    return estimate + weight.sum() * influence
