"""What an estimator gives back."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._common.arrays import Array
from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Derived, Sample
from .._equations.blocks import Arms
from .._equations.drift import Drift
from .._equations.inference.base import Inference, Wald
from .._equations.stack import Stack
from .participation import Participation


@dataclass(frozen=True, eq=False)
class Estimates:
    """Every number that the summary shows. ``combined`` is the last of ``names``."""

    names: tuple[str, ...]
    params: Array
    cov: Array
    df: float
    weights: Array
    weight_cov: Array  # the components' covariance that chose the weights
    mean_names: tuple[str, ...]
    means: Array
    mean_se: Array
    notes: tuple[Note, ...]
    external_weight: float = 0.0  # of the external mean, under a bound on drift
    # By name, for the rows and the means whose intervals are not Wald's.
    tests: dict[str, Inference] = field(default_factory=dict)
    mean_tests: dict[str, Inference] = field(default_factory=dict)

    @property
    def bse(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    def test(self, name: str = "combined") -> Inference:
        """Give the source of one row's limits and p-values."""
        k = self.names.index(name)
        return self.tests.get(name) or Wald(self.params[k], self.cov[k, k] ** 0.5, self.df)

    @property
    def robust(self) -> Inference:
        """The test that assumes nothing about drift."""
        return self.test("robust" if "robust" in self.names else "combined")

    def mean_test(self, name: str) -> Inference:
        k = self.mean_names.index(name)
        return self.mean_tests.get(name) or Wald(self.means[k], self.mean_se[k], self.df)

    def noting(self, notes: list[Note]) -> "Estimates":
        return replace(self, notes=(*self.notes, *notes)) if notes else self


class Combined(NamedTuple):
    """The estimates, and the work behind them."""

    estimates: Estimates
    stack: Stack  # on the outcomes that were analysed; comparators add to it
    arms: dict[str, Arms]  # the components, if they are blocks of the stack
    # Each patient's influence on each row of the estimates, and on the last row's treated and
    # control means. They may stop at the end of the trial. Under a bound on drift, the means are
    # the three of ``drift``.
    influence: Array
    arm_means: Array
    arm_influence: Array
    participation: Participation | None = None  # if a cross-fit has solved it already
    drift: Drift | None = None


@dataclass(frozen=True, eq=False)
class Analysis:
    """A sample, the options, and the fields of ``Combined``."""

    sample: Sample
    options: Options
    estimates: Estimates
    stack: Stack
    arms: dict[str, Arms]
    influence: Array
    arm_means: Array
    arm_influence: Array
    participation: Participation | None
    drift: Drift | None

    @property
    def derived(self) -> Derived:
        """The sample with the numbers that were analysed."""
        return self.stack.sample


def no_borrowing(sample: Derived) -> Note:
    if not sample.n_external:
        return Note("no_borrowing", "There are no external controls, so nothing is borrowed.")
    return Note(
        "no_borrowing",
        "The optimized and trial-only estimators coincide, so lambda is undefined: lambda is 0 "
        "and the answer is the trial-only one.",
    )
