"""Survival at a horizon and the restricted mean, by the product-limit formula."""

import numpy as np

from .influence import pseudo_values


def steps(time, event, weight, horizon):
    """List the times at which the curve steps, from zero, and its height from each one on."""
    times, heights = [0.0], [1.0]
    for t in np.unique(time[event & (time <= horizon)]):
        deaths, at_risk = weight @ (event & (time == t)), weight @ (time >= t)
        times.append(t)
        heights.append(heights[-1] * (1 - deaths / at_risk))
    return times, heights


def survival(time, event, weight, horizon):
    """Give one group's derived outcomes for the share without an event at the horizon."""

    def last_height(w):
        _, heights = steps(time, event, w, horizon)
        return heights[-1]

    return pseudo_values(last_height, weight)


def restricted_mean(time, event, weight, horizon):
    """Give one group's derived outcomes for the area under the curve."""

    def area(w):
        times, heights = steps(time, event, w, horizon)
        return np.diff([*times, horizon]) @ heights

    return pseudo_values(area, weight)
