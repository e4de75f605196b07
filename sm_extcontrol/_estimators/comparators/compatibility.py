"""Test whether trial and external controls have the same mean given the covariates."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc, xlogy

from ..._core.arrays import Array
from ..._core.equations.blocks import Regression
from ..._core.equations.stack import Stack
from ..._core.errors import EstimationError
from ..._core.families import BINOMIAL, GAUSSIAN
from ..._core.notes import Note
from ..._core.numbers import p_equals
from ..._core.regression.linalg import gram
from ..._core.rows import ModelMatrix


@dataclass(frozen=True)
class CompatibilityTest:
    """A test for a shift between sources among the controls, given the covariates.

    Attributes
    ----------
    statistic : float
        F for the Wald test; chi-squared for the likelihood-ratio test.
    df : int
        The number of source terms tested.
    pvalue : float
        A large value is no evidence that the sources are exchangeable.
    df_denom : int or None
        The F distribution's denominator degrees of freedom.
    method : {"wald", "lr"}
        The form of the test.
    interactions : bool
        Whether source-by-covariate terms were tested too.
    """

    statistic: float
    df: int
    pvalue: float
    df_denom: int | None
    method: str
    interactions: bool

    def __str__(self) -> str:
        terms = "shift and source-by-covariate terms" if self.interactions else "shift"
        form = (
            f"robust Wald F({self.df}, {self.df_denom})"
            if self.method == "wald"
            else f"likelihood-ratio chi2({self.df})"
        )
        return (
            f"Test for a source {terms} among controls: {form} = {self.statistic:.3g}, "
            f"{p_equals(self.pvalue)}. Passing is no evidence of exchangeability: the test "
            "can have little power in a small trial. The combined estimator does not rely on it."
        )


def compatibility_test(
    stack: Stack, method: str = "wald", interactions: bool = False
) -> CompatibilityTest:
    """Add source terms to the controls' outcome model, and test them."""
    sample, rows = stack.sample, stack.sample.controls
    if not sample.n_external:
        raise EstimationError("There are no external controls to compare.", "Check `source`.")
    if method == "lr" and sample.observed is not None:
        raise EstimationError(
            "The likelihood-ratio test is not valid with dropout weights.", "Use method='wald'."
        )
    base = stack.basis(sample.outcome, sample.observed_rows(rows), sample.n).z
    base = base if base.size else np.ones((sample.n, 1))
    added = sample.s[:, None] * (base if interactions else 1.0)
    matrix = np.hstack([base, added])
    design = ModelMatrix(matrix, tuple(map(str, range(matrix.shape[1]))))
    # The fallbacks' own notes would name internal columns.
    model = stack.branch().outcome_model("shift", "", rows, design=design)
    df = model.basis.rank - base.shape[1]
    fewest = min(sample.n_observed(sample.trial_controls), sample.n_observed(sample.external))
    if df < 1 or fewest <= df or model.basis.design is not design:
        raise EstimationError(
            "The source terms cannot be estimated: a covariate identifies the source, or there "
            "are too few controls.",
            "Use fewer terms, or interactions=False.",
        )
    if model.solution.stabilized:
        text = "The compatibility test's model is separated, so its p-value is approximate."
        stack.notes.append(Note("separation", text))
    if method == "lr":
        statistic = _likelihood_ratio(stack.branch().outcome_model("same", "", rows), model)
        return CompatibilityTest(
            statistic, df, float(chdtrc(df, statistic)), None, method, interactions
        )
    statistic = _wald(model, base, df) / df
    if not statistic >= 0:
        raise EstimationError("The source terms have no usable variance.", "Use less skewed terms.")
    pvalue = float(fdtrc(df, fewest - df, statistic))
    return CompatibilityTest(statistic, df, pvalue, fewest - df, method, interactions)


def _wald(model: Regression, base: Array, df: int) -> float:
    """Test, with HC3, the directions of the basis that are orthogonal to ``base``."""
    z, rows = model.basis.z, model.problem.rows
    restriction = np.linalg.svd(base[rows].T @ z[rows])[2][-df:]
    residual = model.problem.y - model.mean + model.residual_excess
    meat = (model.gain * residual) ** 2 / np.where(model.leverage < 0.99, 1 - model.leverage, 1)
    if model.solution.stabilized:
        # Separated rows have no residuals, and the sandwich would call them certain.
        meat = np.maximum(meat, model.gain**2 * model.slope)
    half = restriction @ model.bread
    value = restriction @ model.coef
    return float(value @ np.linalg.pinv(half @ gram(z, meat) @ half.T, hermitian=True) @ value)


def _likelihood_ratio(same: Regression, shifted: Regression) -> float:
    """Give twice the log likelihood's gain, with a normal variance profiled out."""
    rows, family = same.problem.rows, same.problem.family
    y = same.problem.y[rows]
    if family is GAUSSIAN and np.abs(y - shifted.mean[rows]).max() <= 1e-12 * np.abs(y).max():
        raise EstimationError(
            "The controls are fitted exactly, so there is no test.", "Use fewer terms."
        )

    def loglike(mean: Array) -> float:
        if family is GAUSSIAN:
            return float(-len(y) / 2 * np.log(np.sum((y - mean) ** 2)))
        rest = xlogy(1 - y, 1 - mean) if family is BINOMIAL else -mean
        return float(np.sum(xlogy(y, mean) + rest))

    return max(2 * (loglike(shifted.mean[rows]) - loglike(same.mean[rows])), 0.0)
