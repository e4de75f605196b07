"""What the derivations share: the patients' weights, and influence by numerical derivatives."""

import numpy as np


def groups(data):
    """Give masks for the treated, the trial's controls and the external rows."""
    s, a = data.S.to_numpy(), data.A.to_numpy()
    return (s == 1) & (a == 1), (s == 1) & (a == 0), s == 0


def inverse_propensity(data, e):
    """Weight each trial patient by one over the chance of their arm, averaging one in the arm."""
    treated, controls, _ = groups(data)
    weight = np.ones(len(data))
    for arm, chance in ((treated, e), (controls, 1 - e)):
        weight[arm] = 1 / chance[arm]
        weight[arm] /= weight[arm].mean()
    return weight


def derivative(function, at):
    """Central differences, with a column for each element of ``at``."""
    h = 1e-5
    changes = [function(at + step) - function(at - step) for step in h * np.eye(len(at))]
    return np.transpose(changes) / (2 * h)


def pseudo_values(estimate, weight):
    """The estimate, plus the group's size times its derivative in each patient's weight."""
    return estimate(weight) + len(weight) * derivative(estimate, weight)
