"""The baseline table, with standardized differences between the two sources' controls."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._common.arrays import Array
from .._estimators.estimates import Analysis
from .._input.columns import Column
from .._input.groups import ANALYSED
from .._input.study import Study
from .overlap import participation_weights

_COLUMNS = (
    *(f"{group}_{statistic}" for group in ANALYSED for statistic in ("mean", "sd")),
    "weighted_mean",
    "smd_before",
    "smd_after",
    "binary",
)


def balance(analysis: Analysis, study: Study) -> pd.DataFrame:
    """Both differences use the unweighted SD, so only the means can change them.

    Only observed values count. So what the trial alone measured has NaN for all that involves
    the external controls.
    """
    sample = study.sample
    groups = sample.treated, sample.trial_controls, sample.external
    weight = participation_weights(analysis)[1] if sample.n_external else None
    names, rows = [], []
    for name, x in (pair for column in study.covariates() for pair in _numeric(column)):
        binary = bool(((x == 0) | (x == 1) | np.isnan(x)).all())
        treated, control, external = (_moments(x[group], binary) for group in groups)
        weighted = np.nan if weight is None else _weighted_mean(x[sample.external], weight)
        gaps = control[0] - np.array([external[0], weighted])
        with np.errstate(divide="ignore", invalid="ignore"):
            smd = gaps / np.sqrt((control[1] ** 2 + external[1] ** 2) / 2)
        if weight is not None and _constant(x[sample.trial_controls], x[sample.external]):
            smd = np.zeros(2)
        names.append(name)
        rows.append([*treated, *control, *external, weighted, *smd, binary])
    return pd.DataFrame(rows, names, list(_COLUMNS))


def _numeric(column: Column) -> Iterator[tuple[str, Array]]:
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
    seen = ~np.isnan(x)
    return weight[seen] @ x[seen] / weight[seen].sum() if weight[seen].any() else np.nan


def _moments(x: Array, binary: bool) -> tuple[float, float]:
    x = x[~np.isnan(x)]
    if not len(x):
        return np.nan, np.nan
    return x.mean(), x.std(ddof=0 if binary or len(x) == 1 else 1)


def _constant(*groups: Array) -> bool:
    """Say whether every group has observed values, and all of them are the same."""
    seen = [x[~np.isnan(x)] for x in groups]
    return all(len(x) for x in seen) and not np.ptp(np.concatenate(seen))
