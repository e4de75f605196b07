"""Cumulative incidence, as a product of transition matrices."""

import numpy as np

from .influence import pseudo_values


def incidence(time, event, competing, weight, horizon):
    """Give one group's derived outcomes for the share who have had the event by the horizon."""

    def share(w):
        state = np.array([1.0, 0.0, 0.0])  # free of both, after the event, after the other
        for t in np.unique(time[(event | competing) & (time <= horizon)]):
            first, second = (
                w @ (kind & (time == t)) / (w @ (time >= t)) for kind in (event, competing)
            )
            state = state @ [[1 - first - second, first, second], [0, 1, 0], [0, 0, 1]]
        return state[1]

    return pseudo_values(share, weight)
