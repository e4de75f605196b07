"""Readable names and rounding, shared by summaries, plots and reports."""

import math
from collections.abc import Callable

import numpy as np

from .._common.numbers import UNDEFINED

METHODS = {
    "unadjusted": "Unadjusted",
    "ipw": "Inverse probability weighting",
    "ancova": "ANCOVA",
    "trial_only": "Trial-only",
    "optimized": "Optimized",
    "prognostic": "Prognostic",
    "combined": "Combined",
    "pooling": "Pooling",
    "test_then_pool": "Test-then-pool",
    "selective_borrowing": "Selective borrowing",
    "dynamic_borrowing": "Dynamic borrowing",
    "randomization_test": "Randomization test",
}


def sentence_case(text: str) -> str:
    return text[:1].upper() + text[1:]


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):.6g}%"


def per_time(unit: str | None, per: int = 1) -> str:
    """Write what a rate is per, such as "per 1,000 patient-days"."""
    one = f"patient-{unit.removesuffix('s')}" if unit else "unit of exposure"
    return f"per {one}" if per == 1 else f"per {per:,} {one + 's' if unit else 'units of exposure'}"


def readable_per(rate: float) -> int:
    """Choose the time at risk, from 1, 100, 1,000 and so on, that has at least 0.1 events."""
    return 10 ** max(math.ceil(-1 - math.log10(rate)), 2) if 0 < rate < 0.1 else 1


def rounding(spread: float) -> Callable[[float], str]:
    """Round to the place of the third significant digit of ``spread``."""
    decimals = 2 - math.floor(math.log10(spread)) if 0 < spread < np.inf else 2

    def show(value: float) -> str:
        if np.isnan(value):
            return UNDEFINED
        if decimals > 8 or not abs(value) < 1e12:
            return f"{value:.5g}"
        return f"{value:,.{max(decimals, 0)}f}"

    return show


def cell(value: float, decimals: int = 3) -> str:
    """Format as statsmodels' tables do, without rounding a small value to zero."""
    if np.isnan(value):
        return UNDEFINED
    return f"{value:.{decimals}f}" if value == 0 or 0.01 <= abs(value) < 1e5 else f"{value:.4g}"
