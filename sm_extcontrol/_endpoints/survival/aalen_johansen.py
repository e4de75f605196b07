"""The cumulative incidence of one kind of event, when another kind can rule it out."""

import numpy as np

from ..._core.arrays import Array, Mask
from .kaplan_meier import RiskSets


def incidence(sets: RiskSets, events: Array) -> Array:
    """Give ``F(t) = sum(S(u-) d1 / Y)`` over u <= t, at each time of ``sets``.

    ``sets`` counts events of either kind. ``events`` is ``d1``, the weighted total at each of
    those times of the kind that is wanted.
    """
    return np.cumsum(sets.survival_before * events / sets.at_risk)


def pseudo_values(
    time: Array, event: Mask, competing: Mask, weight: Array, horizon: float
) -> Array:
    """Give the infinitesimal jackknife's pseudo-values for the incidence at ``horizon``.

    Each is ``F(h) + n sum_t (S(t-) dM1(t) / Y - (F(h) - F(t)) dM(t) / (Y - d))``. ``dM1`` is the
    patient's event at t less its hazard while they are at risk, and ``dM`` the same for events of
    either kind. Past the last time the curve is carried forward.
    """
    event, either = event & (time <= horizon), (event | competing) & (time <= horizon)
    sets = RiskSets.of(np.minimum(time, horizon), either, weight)
    time_index, events = sets.time_index, np.bincount(sets.time_index, weight * event)
    curve = incidence(sets, events)
    # An event of this kind adds a step. One of either kind shrinks all the later steps.
    gain = sets.survival_before / sets.at_risk
    loss = sets.per_survivor(curve[-1] - curve)
    compensator = np.cumsum(gain * events / sets.at_risk - loss * sets.hazard)
    influence = event * gain[time_index] - either * loss[time_index] - compensator[time_index]
    return curve[-1] + weight.sum() * influence
