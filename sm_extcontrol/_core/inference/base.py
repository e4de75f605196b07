"""The interface of every test and its confidence interval, and the Wald test."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..arrays import Array
from ..options import Hypothesis

COLUMNS = ("estimate", "std_err", "ci_lower", "ci_upper", "pvalue")
LARGER, SMALLER = 1, -1  # a side is the sign of the effect minus the null value
SIDES = {"larger": LARGER, "smaller": SMALLER}


def tested_sides(alternative: str) -> tuple[int, ...]:
    """Give the sides on which an alternative rejects: both of them, if it is two-sided."""
    return (LARGER, SMALLER) if alternative == "two-sided" else (SIDES[alternative],)


@dataclass(frozen=True)
class Inference(ABC):
    """An estimate with its one-sided tests. The interval inverts them, so the two agree."""

    estimate: float
    std_err: float  # NaN if there is none, as with no events

    @abstractmethod
    def tail(self, null: float, side: int) -> float:
        """Give the one-sided p-value for a true value ``LARGER`` or ``SMALLER`` than ``null``."""

    @abstractmethod
    def limit(self, level: float, side: int) -> float:
        """Give a confidence limit: the null value at which ``tail`` equals ``level``.

        The side ``LARGER`` gives the lower limit, and ``SMALLER`` the upper limit.
        """

    @property
    def span(self) -> tuple[float, float]:
        """The parameter space: the least and the greatest possible true value."""
        return -np.inf, np.inf

    def cautious(self, side: int) -> "Inference":
        """Give the one-sided test with a continuity correction, if the data are discrete."""
        return self

    def pvalue(self, hypothesis: Hypothesis) -> float:
        """Give the one-sided p-value or, if two-sided, twice the smaller one-sided p-value."""
        tails = [self.tail(hypothesis.null, side) for side in tested_sides(hypothesis.alternative)]
        return min(len(tails) * min(tails), 1.0)

    def interval(self, alpha: float) -> tuple[float, float]:
        """Give the two-sided ``1 - alpha`` confidence interval, with equal tails."""
        if alpha == 0:  # as at an interim look that spends no error
            return self.span
        return self.limit(alpha / 2, LARGER), self.limit(alpha / 2, SMALLER)

    def row(self, alpha: float, hypothesis: Hypothesis) -> Array:
        """Give the values of ``COLUMNS``. The interval is two-sided."""
        return np.array(
            [self.estimate, self.std_err, *self.interval(alpha), self.pvalue(hypothesis)]
        )


@dataclass(frozen=True)
class Wald(Inference):
    """The estimate, plus or minus a quantile of Student's t times the standard error."""

    df: float

    def tail(self, null: float, side: int) -> float:
        distance = float(side * (self.estimate - null))
        return upper_tail(distance / self.std_err if self.std_err else distance * np.inf, self.df)

    def limit(self, level: float, side: int) -> float:
        return self.estimate - side * critical_value(level, self.df) * self.std_err


def upper_tail(statistic: float, df: float) -> float:
    """Give ``P(T > statistic)`` for Student's t, which is normal if ``df`` is infinite."""
    return float(stdtr(df, -statistic) if df < np.inf else ndtr(-statistic))


@lru_cache(maxsize=16)
def critical_value(level: float, df: float) -> float:
    """Give the statistic whose ``upper_tail`` is ``level``."""
    return -float(stdtrit(df, level) if df < np.inf else ndtri(level))
