"""How far the external controls cover the trial's covariates."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._common.families import exp
from .._equations.blocks import Regression
from .._estimators.estimates import Analysis
from .._estimators.randomization_aware import participation
from .._input.study import Study

_LARGEST = 5


@dataclass(frozen=True, eq=False)
class Overlap:
    """Participation probabilities, and the weights that they give the external controls.

    A weight is the odds of participation, scaled so that the weights sum to one. It
    makes the external controls resemble the trial's.

    Attributes
    ----------
    probabilities : DataFrame
        For each control, under the data's own index: its ``source``, "trial" or
        "external", and its ``probability``, Pr(trial | X, control).
    by_source : DataFrame
        The count, mean, extremes and quartiles of those probabilities.
    n_external : int
        The number of external controls.
    effective_n : float
        Kish's effective number of them under the weights.
    largest_weights : Series
        The five largest weights, under the data's own index.
    """

    probabilities: pd.DataFrame
    by_source: pd.DataFrame
    n_external: int
    effective_n: float
    largest_weights: pd.Series

    def __repr__(self) -> str:
        largest = ", ".join(f"{weight:.1%}" for weight in self.largest_weights)
        table = self.by_source.round(3).to_string()
        return (
            f"Probability of being in the trial, among controls\n{table}\n"
            f"Effective number of external controls: {self.effective_n:,.1f} of "
            f"{self.n_external:,}\nLargest shares of the external weight: {largest}"
        )


def participation_weights(analysis: Analysis) -> tuple[Array, Array]:
    """Give every row's participation probability, and the external rows' weights."""
    sample = analysis.derived
    if not sample.n_external:
        raise ValueError("There are no external controls to weight. Check `source`.")
    model = analysis.stack.blocks.get("participation") or participation(analysis.stack.branch())
    assert isinstance(model, Regression)
    log_odds = model.basis.z[sample.external] @ model.coef
    odds = exp(log_odds - log_odds.max())
    return model.mean, odds / odds.sum()


def overlap(analysis: Analysis, study: Study) -> Overlap:
    sample = study.sample
    eta, weight = participation_weights(analysis)
    source = np.where(sample.s[sample.controls] == 1, "trial", "external")
    rows = study.order[sample.controls]
    table = pd.DataFrame({"source": source, "probability": eta[sample.controls]}, study.index[rows])
    by_source = table.groupby("source", sort=False)["probability"].describe().drop(columns="std")
    weights = pd.Series(weight, study.index[study.order[sample.external]], name="weight")
    return Overlap(
        table.iloc[np.argsort(rows)],
        by_source.astype({"count": int}).rename_axis(None),
        sample.n_external,
        float(1 / (weight @ weight)),
        weights.nlargest(_LARGEST),
    )
