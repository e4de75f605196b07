"""What every kind of interval answers, and Wald's."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from ..arrays import Array
from ..options import Hypothesis

COLUMNS = ("estimate", "std_err", "ci_lower", "ci_upper", "pvalue")
LARGER, SMALLER = 1, -1


@dataclass(frozen=True)
class Inference(ABC):
    """An estimate with its one-sided tests. The interval inverts them, so the two agree."""

    estimate: float
    std_err: float  # NaN if there is none, as with no events

    @abstractmethod
    def tail(self, null: float, side: int) -> float:
        """Give the p-value for the truth being ``LARGER`` or ``SMALLER`` than ``null``."""

    @abstractmethod
    def limit(self, level: float, side: int) -> float:
        """Give the null whose ``tail`` is ``level``; for ``LARGER`` it is the lower limit."""

    @property
    def span(self) -> tuple[float, float]:
        """The least and the greatest value that the truth can have."""
        return -np.inf, np.inf

    def cautious(self, side: int) -> "Inference":
        """Give a test for ``side`` that keeps its level even where the data are very discrete."""
        return self

    def pvalue(self, hypothesis: Hypothesis) -> float:
        """Give the tail on the side that is tested, or twice the smaller one."""
        if hypothesis.one_sided:
            side = LARGER if hypothesis.alternative == "larger" else SMALLER
            return self.tail(hypothesis.null, side)
        return min(2 * min(self.tail(hypothesis.null, side) for side in (LARGER, SMALLER)), 1.0)

    def interval(self, alpha: float) -> tuple[float, float]:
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
        gap = float(side * (self.estimate - null))
        return upper_tail(gap / self.std_err if self.std_err else gap * np.inf, self.df)

    def limit(self, level: float, side: int) -> float:
        return self.estimate - side * critical_value(level, self.df) * self.std_err


def upper_tail(statistic: float, df: float) -> float:
    """Give Student's probability beyond ``statistic``; infinite ``df`` means the normal's."""
    return float(stdtr(df, -statistic) if df < np.inf else ndtr(-statistic))


@lru_cache(maxsize=16)
def critical_value(level: float, df: float) -> float:
    """Give the statistic whose ``upper_tail`` is ``level``."""
    return -float(stdtrit(df, level) if df < np.inf else ndtri(level))
