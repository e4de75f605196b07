"""Two groups' most likely means, given the effect between them. Each has a closed form.

A function takes the observed means, the groups' sizes and the effect, treated first.
"""

import math
from collections.abc import Callable

Pair = tuple[float, float]


def _risks_given_difference(means: Pair, sizes: Pair, difference: float) -> Pair:
    """Solve the cubic of Miettinen and Nurminen (1985)."""
    (p1, p0), share, d = means, sizes[1] / (sizes[0] + sizes[1]), difference
    pooled = (1 - share) * p1 + share * p0
    b = (1 + share) * d - 1 - pooled
    c = (share * d - 1 - 2 * share * p0) * d + pooled
    q = b**3 / 27 - b * c / 6 + share * p0 * d * (1 - d) / 2
    p = math.sqrt(max(b**2 / 9 - c / 3, 0.0))
    angle = math.acos(min(max(q / p**3, -1.0), 1.0)) if p else 0.0
    control = 2 * p * math.cos((math.pi + angle) / 3) - b / 3
    control = min(max(control, 0.0, -d), 1.0, 1 - d)
    return control + d, control


def _risks_given_ratio(means: Pair, sizes: Pair, log_ratio: float) -> Pair:
    (n1, n0), ratio = sizes, math.exp(log_ratio)
    x1, x0 = n1 * means[0], n0 * means[1]
    control = _smaller_root((n1 + n0) * ratio, (n1 + x0) * ratio + x1 + n0, x1 + x0)
    return min(ratio * control, 1.0), min(control, 1.0)


def _risks_given_odds_ratio(means: Pair, sizes: Pair, log_odds_ratio: float) -> Pair:
    if log_odds_ratio > 0:  # the other way round, the root keeps its digits
        control, treated = _risks_given_odds_ratio(means[::-1], sizes[::-1], -log_odds_ratio)
        return treated, control
    (n1, n0), ratio = sizes, math.exp(log_odds_ratio)
    events = n1 * means[0] + n0 * means[1]
    control = _smaller_root(n0 * (1 - ratio), n1 * ratio + n0 + events * (1 - ratio), events)
    control = min(control, 1.0)
    return min(max((events - n0 * control) / n1, 0.0), 1.0), control


def _rates_given_difference(means: Pair, sizes: Pair, difference: float) -> Pair:
    share = sizes[1] / (sizes[0] + sizes[1])
    half = ((1 - share) * means[0] + share * means[1] - difference) / 2
    control = half + math.sqrt(max(half**2 + share * means[1] * difference, 0.0))
    control = max(control, 0.0, -difference)
    return control + difference, control


def _rates_given_ratio(means: Pair, sizes: Pair, log_ratio: float) -> Pair:
    ratio = math.exp(log_ratio)
    control = (sizes[0] * means[0] + sizes[1] * means[1]) / (sizes[0] * ratio + sizes[1])
    return ratio * control, control


def _smaller_root(a: float, b: float, c: float) -> float:
    """Solve ``a x^2 - b x + c = 0``, where none of the three is negative."""
    return 2 * c / (b + math.sqrt(max(b**2 - 4 * a * c, 0.0)))


# By the family of the events, and the family whose link is the effect's scale.
RESTRICTED: dict[tuple[str, str], Callable[[Pair, Pair, float], Pair]] = {
    ("binomial", "gaussian"): _risks_given_difference,
    ("binomial", "poisson"): _risks_given_ratio,
    ("binomial", "binomial"): _risks_given_odds_ratio,
    ("poisson", "gaussian"): _rates_given_difference,
    ("poisson", "poisson"): _rates_given_ratio,
}
