"""How far the external controls resemble the trial's: their overlap, and the baseline table."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.equations.blocks import Regression
from .._core.families import exp
from .._estimators.estimates import PatientLevelAnalysis
from .._estimators.paper.components import participation
from .._input.columns import Column
from .._input.groups import ANALYSED
from .._input.study import LabelledStudy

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


def participation_weights(analysis: PatientLevelAnalysis) -> tuple[Array, Array]:
    """Give every row's participation probability p, and the external rows' weights.

    The weights are the odds ``p / (1 - p)``, scaled to sum to one.
    """
    sample = analysis.derived
    if not sample.n_external:
        raise ValueError("There are no external controls to weight. Check `source`.")
    model = analysis.stack.blocks.get("participation") or participation(analysis.stack.branch())
    assert isinstance(model, Regression)
    log_odds = model.basis.z[sample.external] @ model.coef
    odds = exp(log_odds - log_odds.max())
    return model.mean, odds / odds.sum()


def overlap(analysis: PatientLevelAnalysis, study: LabelledStudy) -> Overlap:
    """Describe the weights w. Kish's effective number is ``1 / sum(w^2)``."""
    sample = study.sample
    probability, weight = participation_weights(analysis)
    source = np.where(sample.s[sample.controls] == 1, "trial", "external")
    rows = study.order[sample.controls]
    table = pd.DataFrame(
        {"source": source, "probability": probability[sample.controls]}, study.index[rows]
    )
    by_source = table.groupby("source", sort=False)["probability"].describe().drop(columns="std")
    weights = pd.Series(weight, study.index[study.order[sample.external]], name="weight")
    return Overlap(
        table.iloc[np.argsort(rows)],
        by_source.astype({"count": int}).rename_axis(None),
        sample.n_external,
        float(1 / (weight @ weight)),
        weights.nlargest(_LARGEST),
    )


_COLUMNS = (
    *(f"{group}_{statistic}" for group in ANALYSED for statistic in ("mean", "sd")),
    "weighted_mean",
    "smd_before",
    "smd_after",
    "binary",
)


def balance(analysis: PatientLevelAnalysis, study: LabelledStudy) -> pd.DataFrame:
    """Tabulate each covariate's mean and SD by group, and its standardized mean difference.

    The difference is

        (control mean - external mean) / sqrt((control SD^2 + external SD^2) / 2).

    It uses the unweighted SDs both before and after weighting, so only the means can change it.
    Only observed values count, so a trial-only covariate has no external summary.
    """
    sample = study.sample
    groups = sample.treated, sample.trial_controls, sample.external
    weight = participation_weights(analysis)[1] if sample.n_external else None
    names, rows = [], []
    for name, x in (pair for column in study.covariates() for pair in _numeric(column)):
        binary = bool(((x == 0) | (x == 1) | np.isnan(x)).all())
        treated, control, external = (_moments(x[group], binary) for group in groups)
        weighted = np.nan if weight is None else _weighted_mean(x[sample.external], weight)
        differences = control[0] - np.array([external[0], weighted])
        with np.errstate(divide="ignore", invalid="ignore"):
            smd = differences / np.sqrt((control[1] ** 2 + external[1] ** 2) / 2)
        if weight is not None and _constant(x[sample.trial_controls], x[sample.external]):
            smd = np.zeros(2)
        names.append(name)
        rows.append([*treated, *control, *external, weighted, *smd, binary])
    return pd.DataFrame(rows, names, list(_COLUMNS))


def _numeric(column: Column) -> Iterator[tuple[str, Array]]:
    """Give a numeric column as it is, and a categorical one as an indicator for each level."""
    if column.levels is None and not column.declared:
        yield column.name, column.values
        return
    column = column.factor()
    for code, level in enumerate(column.levels or ()):
        yield (
            f"{column.name}[{'blank' if level == '' else level}]",
            np.where(column.missing, np.nan, column.values == code),
        )


def _weighted_mean(x: Array, weight: Array) -> float:
    observed = ~np.isnan(x)
    return (
        weight[observed] @ x[observed] / weight[observed].sum()
        if weight[observed].any()
        else np.nan
    )


def _moments(x: Array, binary: bool) -> tuple[float, float]:
    """Give the mean and SD of the observed values. A binary variable's SD is sqrt(p (1 - p))."""
    x = x[~np.isnan(x)]
    if not len(x):
        return np.nan, np.nan
    return x.mean(), x.std(ddof=0 if binary or len(x) == 1 else 1)


def _constant(*groups: Array) -> bool:
    """Say whether every group has observed values, and all of them are the same."""
    observed = [x[~np.isnan(x)] for x in groups]
    return all(len(x) for x in observed) and not np.ptp(np.concatenate(observed))
