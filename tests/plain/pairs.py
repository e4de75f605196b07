"""Pairwise comparisons, one pair at a time."""

import numpy as np


def compare_times(first, second):
    """Each is (time, event). A censored patient beats one whose event came no later."""
    (t1, event1), (t2, event2) = first, second
    if event2 and (t1 > t2 or (t1 == t2 and not event1)):
        return 1
    if event1 and (t2 > t1 or (t1 == t2 and not event2)):
        return -1
    return 0


def compare(first, second):
    """Give the deciding tier and 1 for a win or -1 for a loss; (None, 0) for a tie."""
    for tier, (own, other) in enumerate(zip(first, second, strict=True)):
        if np.isnan(own).any() or np.isnan(other).any():
            continue
        result = compare_times(own, other) if isinstance(own, tuple) else np.sign(own - other)
        if result:
            return tier, int(result)
    return None, 0


def results(first, second):
    """Give every pair's result, and the tier that decided it."""
    pairs = np.array([[compare(a, b) for b in second] for a in first], float)
    return pairs[..., 1], pairs[..., 0]


def effect(name, result, first_weight, second_weight):
    weight = np.outer(first_weight, second_weight) / first_weight.sum() / second_weight.sum()
    wins, losses, ties = (weight[result == each].sum() for each in (1, -1, 0))
    return {
        "net_benefit": wins - losses,
        "log_win_odds": np.log((wins + ties / 2) / (losses + ties / 2)),
        "log_win_ratio": np.log(wins / losses),
    }[name]


def influence(name, result):
    """Differentiate the effect numerically in each patient's weight, the first group first."""
    n, step, out = len(result), 1e-6, []
    for change in np.eye(sum(result.shape)) * step:
        up, down = (effect(name, result, 1 + c[:n], 1 + c[n:]) for c in (change, -change))
        out.append((up - down) / (2 * step))
    return np.array(out)
