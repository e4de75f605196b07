"""Readable names and phrases, shared by summaries, plots and reports."""

import math

import numpy as np

from ..._core.effects import Effect
from ..._core.numbers import untied
from ..._core.options import Hypothesis

METHODS = {
    "unadjusted": "Unadjusted",
    "ipw": "Inverse probability weighting",
    "ancova": "ANCOVA",
    "lean_ancova": "ANCOVA on fewer terms",
    "trial_only": "Trial-only",
    "optimized": "Optimized",
    "prognostic": "Prognostic",
    "robust": "Robust",
    "combined": "Combined",
    "pooling": "Pooling",
    "test_then_pool": "Test-then-pool",
    "selective_borrowing": "Selective borrowing",
    "dynamic_borrowing": "Dynamic borrowing",
    "robust_prior": "Robust MAP prior",
    "randomization_test": "Randomization test",
}


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} ({unit})" if unit else text


def percent(proportion: float, digits: int = 6) -> str:
    """Write a chosen proportion, such as a level, with no trailing zeros: "2.5%".

    An estimated proportion has fixed decimals instead, and is written by ``numbers.share``.
    """
    return f"{significant(100 * proportion, digits)}%"


def significant(value: float, digits: int = 3, sign: str = "-") -> str:
    """Round to so many significant digits, with no needless zeros and no exponent."""
    return f"{float(f'{untied(value):.{digits}g}'):{sign},.10g}"


def level(alpha: float) -> str:
    """Write the confidence level: "95%"."""
    return percent(1 - alpha)


def per_time(unit: str | None, per: int = 1) -> str:
    """Write what a rate is per, such as "per 1,000 patient-days"."""
    one = f"patient-{unit.removesuffix('s')}" if unit else "unit of exposure"
    return f"per {one}" if per == 1 else f"per {per:,} {one + 's' if unit else 'units of exposure'}"


def readable_per(rate: float) -> int:
    """Choose the time at risk, from 1, 100, 1,000 and so on, that has at least 0.1 events."""
    return 10 ** max(math.ceil(-1 - math.log10(rate)), 2) if 0 < rate < 0.1 else 1


_SIDES = {
    "two-sided": ("equals", "differs from it"),
    "larger": ("is at most", "is larger"),
    "smaller": ("is at least", "is smaller"),
}


def sides(hypothesis: Hypothesis) -> str:
    return "one-sided" if hypothesis.one_sided else "two-sided"


def hypothesis_text(hypothesis: Hypothesis, effect: Effect, name: str | None = None) -> str:
    """State both hypotheses, with a ratio on its natural scale."""
    with np.errstate(over="ignore"):
        null = np.exp(hypothesis.null) if effect.ratio_label else hypothesis.null
    holds, fails = _SIDES[hypothesis.alternative]
    return (
        f"The test is {sides(hypothesis)}: the null hypothesis is "
        f"that the {name or effect.measure} {holds} {null:.4g}, and the "
        f"alternative that it {fails}."
    )
