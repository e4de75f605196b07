"""What an estimator returns: its estimates, and the patient-level work behind them."""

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
    """The effect by each estimator and the arms' means, with their covariances and tests.

    It holds no patient's data. ``combined``, the answer, is the last of ``names``.
    """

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
    scaled_skew: bool = False  # whether the tests also let each arm's SD follow its mean
    # By name, for the rows and the means whose intervals are not Wald's.
    tests: dict[str, Inference] = field(default_factory=dict)
    mean_tests: dict[str, Inference] = field(default_factory=dict)

    @property
    def bse(self) -> Array:
        return np.sqrt(self.cov.diagonal())

    def test(self, name: str = "combined") -> Inference:
        """Give the ``Inference`` from which one estimator's limits and p-values come."""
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
    """The ``Estimates``, with the sample and the influence functions that they came from.

    Comparators, joint tests and sensitivity analyses need these. ``SummaryLevelFit`` is what
    remains for the output once the patients' data is set aside.
    """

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
    # The between-study part of the answer's standard error, by the set of studies that it is from.
    beyond_patients: dict[str, float] = field(default_factory=dict)
    participation: Participation | None = None  # if a cross-fit has solved it already

    @property
    def derived(self) -> PseudoOutcomeSample:
        """The sample with the pseudo-outcomes that were analysed."""
        return self.stack.sample

    def answer(self, robust: Inference, moments: Moments) -> Inference:
        """Recompute the answer for other values of the arms' means, as a tipping point needs.

        ``moments`` replaces the moments of ``arm_means``, and ``robust`` is the test at those
        moments that assumes nothing. With no borrowed mean, that test is the answer.
        """
        return robust


def without_estimates(
    recorded: RecordedSample, sample: PseudoOutcomeSample, options: Options
) -> PatientLevelAnalysis:
    """Give an analysis that has no rows, but to whose stack comparators can be added."""
    empty = np.empty(0)
    return PatientLevelAnalysis(
        sample=recorded,
        options=options,
        estimates=Estimates((), empty, empty, np.nan, empty, empty, (), empty, empty, ()),
        stack=Stack(sample),
        influence=empty,
        arm_means=empty,
        arm_influence=empty,
    )


def no_borrowing(sample: PseudoOutcomeSample) -> Note:
    """Explain why the answer is the trial-only estimate."""
    if not sample.n_external:
        return Note("no_borrowing", "There are no external controls, so nothing is borrowed.")
    return Note(
        "no_borrowing",
        "The optimized and trial-only estimators coincide, so lambda is undefined: lambda is 0 "
        "and the answer is the trial-only one.",
    )
