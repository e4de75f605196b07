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
from .._estimators.borrowing.drift import Drift
from .._estimators.borrowing.safeguards import Bounded
from .._estimators.borrowing.sources import disagreement_notes
from .._estimators.estimates import Estimates
from .._estimators.resampling.randomization import RandomizationTest
from .._input import arguments
from .._input.study import Description


class Gain(NamedTuple):
    against: str
    variance_change: float
    patients_worth: float


class Borrowing(NamedTuple):
    """What a fit assumed of the external controls, and its answer with and without that."""

    assumption: Assumption
    answer: Inference
    robust: Inference  # the answer itself, if nothing is assumed
    weight: float  # of the external mean in the control mean

    @property
    def held(self) -> bool:
        """Whether the estimate was kept nearer the robust one than that weight would put it."""
        return isinstance(self.answer, Bounded) and self.answer.held

    def guarded(self, alpha: float) -> bool:
        """Say whether a safeguard sets a limit of the answer's interval."""
        return isinstance(self.answer, Bounded) and self.answer.guards(alpha)


@dataclass(frozen=True, eq=False)
class SummaryLevelFit:
    """The numbers of one fit, and how they were made."""

    description: Description
    options: Options
    estimates: Estimates
    arm_coef: dict[str, Array]  # each arm's linear predictor is x @ coef + offset
    arm_offset: dict[str, float]
    versions: dict[str, str]
    randomization: RandomizationTest | None = None

    # These two are None only for results saved in format 1 without their data.
    variances: dict[str, float] | None = None  # of combined, and of the trial's own analyses
    observed: dict[str, dict[str, Any]] | None = None  # raw summaries by group
    drift: Drift | None = None  # if it is cross-fitted, and the external rows can give one
    anchored_se: float | None = None  # information-anchored, under a reference-based imputation
    outcome_sd: float | None = None  # the residual SD of a measurement that some patients lack
    history: ControlArms | None = None  # the external sources, if there are several or published

    @property
    def borrowing(self) -> Borrowing:
        estimates = self.estimates
        return Borrowing(
            self.options.assumption, estimates.test(), estimates.robust, estimates.external_weight
        )

    @property
    def prediction(self) -> Prediction | None:
        """What the sources predict of the trial's controls, at the tau that the answer used."""
        if not (self.history and self.options.assumption.assumes_exchangeability):
            return None
        return self.history.predict(self.options.assumption.tau)

    @property
    def prognostic(self) -> str | None:
        """What made the score."""
        unseen = self.description.counts.get("outcome_missing", {}).get("external", 0)
        if self.options.cross_fit and self.counts["external"] - unseen > 1:
            return self.options.score_source or Options(prognostic=True).score_source
        return self.options.score_source

    @property
    def effect(self) -> Effect:
        return self.options.effect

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
        """The combined variance, relative to trial-only, less one."""
        combined, trial_only = self._variance_pair
        return float(combined / trial_only - 1)

    @property
    def patients_worth(self) -> float:
        """The extra patients that would give trial-only the combined variance."""
        n_trial = self.counts["treated"] + self.counts["control"]
        combined, trial_only = self._variance_pair
        return float(n_trial * (trial_only / combined - 1))

    @property
    def _variance_pair(self) -> tuple[float, float]:
        if not self.options.assumption.borrows:
            return self.estimates.cov[-1, -1], self.estimates.cov[0, 0]
        own = self.variances or {}
        return own.get("combined", np.nan), own.get("trial_only", np.nan)

    @property
    def gain(self) -> Gain | None:
        """Compare ``combined`` with the most precise analysis of the trial alone."""
        rivals = {name: v for name, v in (self.variances or {}).items() if name != "combined"}
        if not (self.variances and "combined" in self.variances and rivals):
            return None
        best = min(rivals, key=rivals.__getitem__)
        ratio = self.variances["combined"] / rivals[best]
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
        """Tabulate the arms' means: ``COLUMNS``, but for the p-value."""
        estimates, alpha = self.estimates, arguments.number("alpha", alpha, 0, 1)
        tests = map(estimates.mean_test, estimates.mean_names)
        rows = [(test.estimate, test.std_err, *test.interval(alpha)) for test in tests]
        return pd.DataFrame(rows, list(estimates.mean_names), list(COLUMNS[:-1]), float)
