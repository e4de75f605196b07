"""What a fit found, with no patient's data: all that summaries and records show."""

import platform
from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy
import scipy
import statsmodels

from .._common.arrays import Array
from .._common.effects import EFFECTS, Effect
from .._common.notes import Note
from .._common.options import Options
from .._equations.blocks import Regression
from .._equations.contrasts import COLUMNS, wald
from .._estimators.combined import Analysis, Estimates
from .._input import arguments
from .._input.study import Description
from .._resampling.randomization import RandomizationTest
from .._version import __version__

VERSIONS = {
    "sm_extcontrol": __version__,
    "python": platform.python_version(),
    **{module.__name__: module.__version__ for module in (statsmodels, patsy, np, scipy, pd)},
}


@dataclass(frozen=True, eq=False)
class Fit:
    """The numbers of one fit, and how they were made."""

    description: Description
    options: Options
    estimates: Estimates
    arm_coef: dict[str, Array]  # each arm's linear predictor is x @ coef + offset
    arm_offset: dict[str, float]
    versions: dict[str, str]
    randomization: RandomizationTest | None = None

    @classmethod
    def of(cls, description: Description, analysis: Analysis) -> "Fit":
        coef, offset = {}, {}
        for arm, name in (("treated", "g1"), ("control", "g0")):
            model = analysis.stack.blocks[name]
            assert isinstance(model, Regression)
            values = model.solution.user_coef
            if model.basis.design is analysis.stack.sample.outcome:
                coef[arm], offset[arm] = values, 0.0
            else:
                coef[arm], offset[arm] = np.zeros(len(description.terms)), float(values[0])
        return cls(description, analysis.options, analysis.estimates, coef, offset, VERSIONS)

    @property
    def prognostic(self) -> str | None:
        """What made the score."""
        return self.options.score_source

    @property
    def effect(self) -> Effect:
        return EFFECTS[self.options.effect]

    @property
    def notes(self) -> list[Note]:
        return list(dict.fromkeys(self.description.notes + self.estimates.notes))

    @property
    def counts(self) -> dict[str, int]:
        return self.description.counts["analysed"]

    @property
    def weights(self) -> dict[str, float]:
        return dict(zip(self.estimates.names[:-1], self.estimates.weights.tolist(), strict=True))

    @property
    def variance_change(self) -> float:
        """The combined variance, relative to trial-only, less one."""
        return float(self.estimates.cov[-1, -1] / self.estimates.cov[0, 0] - 1)

    @property
    def patients_worth(self) -> float:
        """The extra patients that would give trial-only the combined variance."""
        n_trial = self.counts["treated"] + self.counts["control"]
        return float(n_trial * (self.estimates.cov[0, 0] / self.estimates.cov[-1, -1] - 1))

    def effects(self, alpha: float) -> pd.DataFrame:
        found = self.estimates
        return self._frame(found.names, found.params, found.bse, alpha)

    def means(self, alpha: float) -> pd.DataFrame:
        found = self.estimates
        return self._frame(found.mean_names, found.means, found.mean_se, alpha).iloc[:, :-1]

    def _frame(
        self, names: tuple[str, ...], values: Array, se: Array, alpha: float
    ) -> pd.DataFrame:
        alpha = arguments.number("alpha", alpha, 0, 1)
        table = wald(values, se, self.estimates.df, alpha, self.options.hypothesis)
        return pd.DataFrame(table, list(names), list(COLUMNS))
