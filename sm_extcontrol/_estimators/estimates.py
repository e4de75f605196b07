"""What an estimator gives back."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._core.arrays import Array
from .._core.equations.blocks import Arms
from .._core.equations.stack import Stack
from .._core.inference.base import Inference, Wald
from .._core.inference.moments import Moments
from .._core.notes import Note
from .._core.options import Options
from .._core.sample import PseudoOutcomeSample, RecordedSample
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
    external_weight: float = 0.0  # of the external mean, if the answer borrows it
    skewness: float = 0.0  # of the residuals, if the tests allow for it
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


@dataclass(frozen=True, eq=False, kw_only=True)
class PatientLevelAnalysis:
    """The estimates, and the work behind them."""

    sample: RecordedSample
    options: Options
    estimates: Estimates
    stack: Stack  # on the outcomes that were analysed; comparators add to it
    # Each patient's influence on each row of the estimates, and on the last row's treated and
    # control means. They may stop at the end of the trial.
    influence: Array
    arm_means: Array
    arm_influence: Array
    arms: dict[str, Arms] = field(default_factory=dict)  # the components, if the stack has them
    beyond_patients: dict[str, float] = field(
        default_factory=dict
    )  # more of the answer's influence
    participation: Participation | None = None  # if a cross-fit has solved it already

    @property
    def derived(self) -> PseudoOutcomeSample:
        """The sample with the numbers that were analysed."""
        return self.stack.sample

    def answer(self, robust: Inference, moments: Moments) -> Inference:
        """Give the answer if ``arm_means`` had these moments, and ``robust`` were their test."""
        return robust


def no_borrowing(sample: PseudoOutcomeSample) -> Note:
    if not sample.n_external:
        return Note("no_borrowing", "There are no external controls, so nothing is borrowed.")
    return Note(
        "no_borrowing",
        "The optimized and trial-only estimators coincide, so lambda is undefined: lambda is 0 "
        "and the answer is the trial-only one.",
    )
