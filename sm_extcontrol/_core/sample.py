"""The validated arrays: with the outcomes as recorded, and with the pseudo-outcomes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .arrays import Array, Index
from .control_arms import ControlArms
from .families import Family
from .rank_scores import RankScores
from .response import Response
from .rows import BaselineSample


@dataclass(frozen=True, eq=False, kw_only=True)
class RecordedSample(BaselineSample):
    """The baseline data, and each patient's outcome as it was recorded.

    Resampling starts from this sample, and computes the pseudo-outcomes afresh.
    """

    response: Response
    published: ControlArms | None = None  # earlier control arms that have no rows

    def scored(self, score: Array | None) -> "RecordedSample":
        """Attach a prognostic score, if there is one."""
        return self if score is None else replace(self, score=score)

    def take(self, treated: Index, controls: Index, external: Index) -> "RecordedSample":
        """Resample or re-randomize: the given rows become the three groups."""
        trial = np.concatenate([treated, controls])
        rows = np.concatenate([trial, external])
        return RecordedSample(
            response=self.response.take(rows),
            published=self.published,
            n_treated=len(treated),
            n_trial=len(trial),
            **self.baseline_of(rows, trial),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class PseudoOutcomeSample(BaselineSample):
    """The baseline data, and the one pseudo-outcome for each patient that estimators analyse.

    A pseudo-outcome can depend on other patients' outcomes, so this sample cannot be resampled. For
    a measurement, a binary outcome or a count, it is the outcome itself.
    """

    y: Array  # zero where not observed
    family: Family  # of the working models
    common: Array | None = None  # the trial rows' further influence, on both arms' means alike
    dispersion: float = 1.0  # what a score interval assumes if there are no events
    rank_scores: RankScores | None = None  # for the score test of a win odds or a net benefit

    @cached_property
    def without_trial_outcomes(self) -> "PseudoOutcomeSample":
        """A copy whose trial outcomes are zero, for models of the external outcomes alone."""
        y = self.y.copy()
        y[self.trial] = 0.0
        return replace(self, y=y, common=None)

    def trial_alone(self) -> "PseudoOutcomeSample":
        """Leave out the external rows."""
        return replace(self, y=self.y[self.trial], **self.baseline_of(self.trial, self.trial))
