"""What a fit estimates, with no patient's data: all that summaries and records show."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.assumption import Assumption
from .._core.control_arms import ControlArms, Prediction
from .._core.effects import Effect
from .._core.inference.base import COLUMNS, Inference
from .._core.notes import Note, series
from .._core.options import Options, visit_name
from .._core.rows import ARMS
from .._estimators.borrowing.drift import Drift
from .._estimators.borrowing.safeguards import Bounded
from .._estimators.borrowing.sources import disagreement_notes
from .._estimators.estimates import Estimates
from .._estimators.resampling.randomization import RandomizationTest
from .._input import arguments
from .._input.study import Description


class Gain(NamedTuple):
    """The precision of ``combined``, relative to an analysis of the trial alone."""

    against: str  # the name of that analysis
    variance_change: float  # the ratio of the variances, minus one
    patients_worth: float  # the extra randomized patients that analysis would need to match


class Borrowing(NamedTuple):
    """What a fit assumed of the external controls, and its answer with and without that."""

    assumption: Assumption
    answer: Inference
    robust: Inference  # the answer itself, if nothing is assumed
    weight: float  # of the external mean in the control mean

    @property
    def held(self) -> bool:
        """Whether a safeguard moved the estimate back towards the robust estimate."""
        return isinstance(self.answer, Bounded) and self.answer.held

    def guarded(self, alpha: float) -> bool:
        """Say whether a safeguard sets a limit of the answer's interval."""
        return isinstance(self.answer, Bounded) and self.answer.guards(alpha)


@dataclass(frozen=True, eq=False)
class SummaryLevelFit:
    """One fit's estimates, with its model description and options, and no patient's data."""

    description: Description
    options: Options
    estimates: Estimates
    arm_coef: dict[str, Array]  # each arm's linear predictor is x @ coef + offset
    arm_offset: dict[str, float]
    versions: dict[str, str]
    randomization: RandomizationTest | None = None

    # These two are None only for results saved in format 1 without their data.
    variances: dict[str, float] | None = None  # of combined, and of each trial-only analysis
    observed: dict[str, dict[str, Any]] | None = None  # descriptive statistics by group
    drift: Drift | None = None  # if it is cross-fitted, and the external rows can give one
    anchored_se: float | None = None  # information-anchored, under a reference-based imputation
    outcome_sd: float | None = None  # the complete cases' residual SD, if outcomes are missing
    history: ControlArms | None = None  # the external sources, if there are several or published

    @property
    def borrowing(self) -> Borrowing:
        estimates = self.estimates
        return Borrowing(
            self.options.assumption, estimates.test(), estimates.robust, estimates.external_weight
        )

    @property
    def prediction(self) -> Prediction | None:
        """The sources' prediction of the trial's control mean; None if the answer uses none."""
        if not (self.history and self.options.assumption.assumes_exchangeability):
            return None
        return self.history.predict(self.options.assumption.tau)

    @property
    def prognostic(self) -> str | None:
        """A description of the model behind the prognostic score; None if there is no score."""
        n_missing = self.description.counts.get("outcome_missing", {}).get("external", 0)
        if self.options.cross_fit and self.counts["external"] - n_missing > 1:
            return self.options.score_source or Options(prognostic=True).score_source
        return self.options.score_source

    @property
    def effect(self) -> Effect:
        return self.options.effect

    @property
    def analysed_visits(self) -> tuple[str | float, ...]:
        """The visits that the effect is averaged over; empty if there are no repeated measures."""
        if not self.description.visits:
            return ()
        return self.options.at if isinstance(self.options.at, tuple) else (self.options.at,)

    @property
    def when(self) -> str:
        """The horizon or the visits, such as "at visit 6"; empty if there are none."""
        at = self.options.at
        if at is None:
            return ""
        if self.effect.horizon:
            return f"{self.effect.horizon} time {at:g}"
        names = list(map(visit_name, at if isinstance(at, tuple) else [at]))
        if len(names) > 1:
            return f"averaged over the visits {series(names)}"
        return f"at {at}" if isinstance(at, str) else f"at visit {names[0]}"

    @property
    def measure_when(self) -> str:
        """Such as "difference in means at visit 6"."""
        return f"{self.effect.measure} {self.when}".strip()

    @property
    def notes(self) -> list[Note]:
        sources = disagreement_notes(self.history, self.options) if self.history else []
        return list(dict.fromkeys([*self.description.notes, *self.estimates.notes, *sources]))

    @property
    def counts(self) -> dict[str, int]:
        return self.description.counts["analysed"]

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(self.options.components, self.estimates.weights.tolist(), strict=True))

    @property
    def variance_change(self) -> float:
        """The variance of ``combined`` over that of ``trial_only``, minus one."""
        combined, trial_only = self._variance_pair
        return float(combined / trial_only - 1)

    @property
    def patients_worth(self) -> float:
        """The extra randomized patients with which ``trial_only`` would match ``combined``."""
        n_trial = self.counts["treated"] + self.counts["control"]
        combined, trial_only = self._variance_pair
        return float(n_trial * (trial_only / combined - 1))

    @property
    def _variance_pair(self) -> tuple[float, float]:
        """The variances of ``combined`` and ``trial_only``, allowing for any bias."""
        if not self.options.assumption.borrows:
            return self.estimates.cov[-1, -1], self.estimates.cov[0, 0]
        variances = self.variances or {}
        return variances.get("combined", np.nan), variances.get("trial_only", np.nan)

    @property
    def gain(self) -> Gain | None:
        """Compare ``combined`` with the most precise analysis of the trial alone."""
        trial_analyses = {
            name: v for name, v in (self.variances or {}).items() if name != "combined"
        }
        if not (self.variances and "combined" in self.variances and trial_analyses):
            return None
        best = min(trial_analyses, key=trial_analyses.__getitem__)
        ratio = self.variances["combined"] / trial_analyses[best]
        n_trial = self.counts["treated"] + self.counts["control"]
        return Gain(best, ratio - 1, n_trial * (1 / ratio - 1))

    def effects(self, alpha: float) -> pd.DataFrame:
        """Tabulate ``COLUMNS`` for each row of ``params``."""
        estimates, alpha = self.estimates, arguments.number("alpha", alpha, 0, 1)
        rows = [
            estimates.test(name).row(alpha, self.options.hypothesis) for name in estimates.names
        ]
        return pd.DataFrame(rows, list(estimates.names), list(COLUMNS))

    def means(self, alpha: float) -> pd.DataFrame:
        """Tabulate each mean's estimate, standard error and confidence limits."""
        estimates, alpha = self.estimates, arguments.number("alpha", alpha, 0, 1)
        tests = map(estimates.mean_test, estimates.mean_names)
        rows = [(test.estimate, test.std_err, *test.interval(alpha)) for test in tests]
        return pd.DataFrame(rows, list(estimates.mean_names), list(COLUMNS[:-1]), float)

    def mean_name(self, arm: str, estimator: str = "combined") -> str:
        """Name the row of ``means`` that holds one arm's mean under ``estimator``.

        Estimators that differ only in their control mean share one treated mean.
        """
        if (arm, estimator) == ("treated", "robust"):
            estimator = "combined"
        own = f"{arm}_{estimator}"
        return own if own in self.estimates.mean_names else arm

    def arm_means(self, alpha: float) -> pd.DataFrame:
        """Give the two rows of ``means`` that the answer compares, the treated arm first."""
        return self.means(alpha).loc[[self.mean_name(arm) for arm in ARMS]]
