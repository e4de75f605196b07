"""The simulation scenarios of Karlsson et al."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.notes import Note
from .._core.rows import ModelMatrix
from .._core.sample import RecordedSample
from .._endpoints.outcomes import Continuous
from .._input import arguments
from .._output.text.labels import Labels
from .population.base import Estimand, convert_means
from .population.natural_units import Means
from .population.patients import Dropout, proportion
from .scenario import Plan, PlannedScenario, PublicScenario, written

_LINEAR = np.array([0.5, 1, -0.5, 1, -0.5, 0, 0, 0, 0, 0])
_SQUARED = np.array([-0.25, -1, -0.5, -1, -0.5, 0.5, 0.5, 0.5, 0.5, 0.5])
_COVARIATES = tuple(f"X{j}" for j in range(1, 11))
_TERMS = ("Intercept", *_COVARIATES, *(f"I({name} ** 2)" for name in _COVARIATES))
# The external covariates' mean, and how many of the terms the outcome and the other models use.
_SCENARIOS = {"A": (0.0, 21, 11), "B": (0.5, 6, 6)}
_DESCRIPTIONS = {
    "A": "The covariates have the same distribution in the trial and outside it, and the working "
    "models of the analysis are correctly specified.",
    "B": "The covariates of the external controls are higher by half a standard deviation, and "
    "the working models of the analysis include only five covariates, linearly. The others add a "
    "drift of their own to the one that is stated.",
}


class PaperScenario(PublicScenario):
    """One of the paper's two scenarios, as its published figures were made.

    Ten normal covariates act on a continuous outcome, linearly and through their squares.
    In scenario A the sources are alike and the working models are right. In B the external
    covariates are shifted by half an SD, and the models have only X1 to X5, linearly.

    Parameters
    ----------
    name : {"A", "B"}
        The scenario.
    n_trial, n_external : int
        The numbers of randomized patients and external controls.
    allocation : float
        The share treated. Arm sizes are fixed, at the nearest whole numbers.
    true_effect : float
        The difference in means.
    drift : float
        Added to every external outcome.
    estimate_propensity : bool
        Estimate the propensity on the participation model's terms, as in the paper's ablation.
    dropout : float, optional
        The share of randomized patients whose outcome is lost, completely at random.

    Attributes
    ----------
    formula, participation : str
        The working models, for analysing :meth:`draw` with ``from_formula``.
    """

    _scenario: "ScenarioFromPaper"

    def __init__(
        self,
        name: str,
        n_trial: int = 50,
        n_external: int = 200,
        *,
        allocation: float = 0.5,
        true_effect: float = 5.0,
        drift: float = 0.0,
        estimate_propensity: bool = False,
        dropout: float | None = None,
        **unknown: Any,
    ) -> None:
        arguments.no_others(PaperScenario.__init__, unknown)
        name = arguments.choice("name", name, _SCENARIOS)
        estimated = arguments.flag("estimate_propensity", estimate_propensity)
        lost = Dropout(proportion("dropout", dropout))
        plan = Plan(n_trial, n_external, allocation, true_effect, arguments.number("drift", drift))
        super().__init__(ScenarioFromPaper(name, plan, estimated, lost))
        _, n_terms, n_linear = _SCENARIOS[name]
        self.formula = "Y ~ " + " + ".join(_TERMS[1:n_terms])
        self.participation = "~ " + " + ".join(_TERMS[1:n_linear])

    def draw(self, rng: Any = None) -> pd.DataFrame:
        """Draw one synthetic data set.

        Parameters
        ----------
        rng : int or numpy.random.Generator, optional
            The seed.

        Returns
        -------
        DataFrame
            Columns ``Y``, ``X1`` to ``X10``, ``S`` and ``A``. A lost outcome is NaN.
        """
        return self._scenario.frame(np.random.default_rng(rng))


class ScenarioFromPaper(PlannedScenario):
    """Draws from scenario A or B of the paper."""

    def __init__(self, name: str, plan: Plan, estimate_propensity: bool, dropout: Dropout) -> None:
        self._name, self._estimated, self.dropout = name, estimate_propensity, dropout
        self._shift, self._n_terms, self._n_linear = _SCENARIOS[name]
        self._set_plan(plan)

    def frame(self, rng: np.random.Generator) -> pd.DataFrame:
        """Draw a data set as a frame, from the same random numbers as ``sample``."""
        y, x = self._arrays(rng)
        row, plan = np.arange(len(y)), self.plan
        y[~self.dropout.observed(row, plan.n_trial, rng)] = np.nan
        groups = {"S": (row < plan.n_trial).astype(int), "A": (row < plan.n_treated).astype(int)}
        return pd.DataFrame({"Y": y, **dict(zip(_COVARIATES, x, strict=True)), **groups})

    def __repr__(self) -> str:
        more = {
            "estimate_propensity": self._estimated or None,
            "dropout": self.dropout.rate or None,
        }
        return f"PaperScenario({self._name!r}, {written(vars(self.plan) | more)})"

    def describe(self, labels: Labels, units: str | None) -> list[str]:
        text = (
            f"The data are synthetic, and follow scenario {self._name} of Karlsson et al. "
            "(arXiv:2406.17971). The outcome is continuous. It depends on ten independent normal "
            "covariates and their squares, with a residual standard deviation of 1. "
            f"{_DESCRIPTIONS[self._name]}"
        )
        if self._estimated:
            text += " The probability of treatment is estimated from the covariates."
        return [text, self.dropout.describe()]

    def _arrays(self, rng: np.random.Generator) -> tuple[Array, Array]:
        plan = self.plan
        x = rng.standard_normal((len(_COVARIATES), plan.n_trial + plan.n_external))
        x[:, plan.n_trial :] += self._shift
        y = _LINEAR @ x + _SQUARED @ x**2 + rng.standard_normal(x.shape[1])
        y[: plan.n_treated] += plan.true_effect
        y[plan.n_trial :] += plan.drift or 0.0
        return y, x

    def sample(self, rng: np.random.Generator) -> tuple[RecordedSample, tuple[Note, ...]]:
        plan, (y, x) = self.plan, self._arrays(rng)
        matrix = np.vstack([np.ones(len(y)), x, x**2]).T
        designs = {
            k: ModelMatrix(np.asfortranarray(matrix[:, :k]), _TERMS[:k])
            for k in (self._n_terms, self._n_linear)
        }
        outcome, linear = designs[self._n_terms], designs[self._n_linear]
        e = linear if self._estimated else np.full(len(y), plan.n_treated / plan.n_trial)
        sample = RecordedSample(
            response=Continuous(y),
            n_treated=plan.n_treated,
            n_trial=plan.n_trial,
            outcome=outcome,
            participation=linear,
            propensity=e,
        )
        return self.dropout.applied(sample, np.arange(len(y)), rng), ()

    def natural_units(self) -> Means:
        control, variance = _SQUARED.sum(), _LINEAR @ _LINEAR + 2 * _SQUARED @ _SQUARED + 1
        return Means(
            control + self.plan.true_effect, control, *self.observed_arms, np.sqrt(variance)
        )

    def plausibility_notes(self) -> list[Note]:
        """The synthetic outcome has no units to mistake."""
        return []

    def convert_effect(self, value: float, source: Estimand, target: Estimand) -> float:
        return convert_means(_SQUARED.sum(), value, source, target)
