"""The simulation scenarios of Karlsson et al."""

from typing import Any

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.notes import Note
from .._common.rows import Design
from .._common.sample import Sample
from .._endpoints.outcomes import Continuous
from .._input import arguments
from .population.estimand import Estimand, convert_means
from .scenario import Plan, PlannedScenario, proportion, with_losses

_LINEAR = np.array([0.5, 1, -0.5, 1, -0.5, 0, 0, 0, 0, 0])
_SQUARED = np.array([-0.25, -1, -0.5, -1, -0.5, 0.5, 0.5, 0.5, 0.5, 0.5])
_COVARIATES = tuple(f"X{j}" for j in range(1, 11))
_TERMS = ("Intercept", *_COVARIATES, *(f"I({name} ** 2)" for name in _COVARIATES))
# The external covariates' mean, and how many of the terms the outcome and the other models use.
_SCENARIOS = {"A": (0.0, 21, 11), "B": (0.5, 6, 6)}


class PaperScenario(PlannedScenario):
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
        self._name = arguments.choice("name", name, _SCENARIOS)
        self._shift, self._n_terms, self._n_linear = _SCENARIOS[name]
        self._estimated = arguments.flag("estimate_propensity", estimate_propensity)
        self._dropout_rate = proportion("dropout", dropout)
        self._adopt(Plan(n_trial, n_external, allocation, true_effect, drift))
        self.formula = "Y ~ " + " + ".join(_TERMS[1 : self._n_terms])
        self.participation = "~ " + " + ".join(_TERMS[1 : self._n_linear])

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
        rng = np.random.default_rng(rng)
        y, x = self._arrays(rng)
        y[~self._observed(rng)] = np.nan
        row, plan = np.arange(len(y)), self._plan
        groups = {"S": (row < plan.n_trial).astype(int), "A": (row < plan.n_treated).astype(int)}
        return pd.DataFrame({"Y": y, **dict(zip(_COVARIATES, x, strict=True)), **groups})

    def __repr__(self) -> str:
        estimated = ", estimate_propensity=True" * self._estimated
        dropout = f", dropout={self._dropout_rate:g}" * bool(self._dropout_rate)
        return f"PaperScenario({self._name!r}, {self._plan}{estimated}{dropout})"

    def _arrays(self, rng: np.random.Generator) -> tuple[Array, Array]:
        plan = self._plan
        x = rng.standard_normal((len(_COVARIATES), plan.n_trial + plan.n_external))
        x[:, plan.n_trial :] += self._shift
        y = _LINEAR @ x + _SQUARED @ x**2 + rng.standard_normal(x.shape[1])
        y[: plan.n_treated] += plan.true_effect
        y[plan.n_trial :] += plan.drift
        return y, x

    def _sample(self, rng: np.random.Generator) -> tuple[Sample, tuple[Note, ...]]:
        plan, (y, x) = self._plan, self._arrays(rng)
        matrix = np.vstack([np.ones(len(y)), x, x**2]).T
        designs = {
            k: Design(np.asfortranarray(matrix[:, :k]), _TERMS[:k])
            for k in (self._n_terms, self._n_linear)
        }
        outcome, linear = designs[self._n_terms], designs[self._n_linear]
        e = linear if self._estimated else np.full(len(y), plan.n_treated / plan.n_trial)
        sample = Sample(
            response=Continuous(y),
            n_treated=plan.n_treated,
            n_trial=plan.n_trial,
            outcome=outcome,
            participation=linear,
            propensity=e,
        )
        return with_losses(sample, self._observed(rng)), ()

    def _convert(self, value: float, source: Estimand, target: Estimand) -> float:
        return convert_means(_SQUARED.sum(), value, source, target)
