"""Outcomes for the log hazard ratio and the log-rank test, after Ye, Shao and Yi (2024)."""

import numpy as np

from ..._common.arrays import Array, Index, Mask
from ..._common.cells import cells_of
from ..._common.errors import EstimationError
from .kaplan_meier import RiskSets
from .risk_table import RiskTable


def cox_outcomes(
    table: RiskTable, strata: Index | None = None, small_sample: bool = False
) -> Array:
    """Give outcomes whose difference in means is Cox's estimate, with Lin and Wei's variance."""
    estimate = table.estimate()
    spread = _spread(table, estimate, strata, small_sample)
    return estimate * table.arms[0] + spread / table.information(estimate).sum()


def logrank_outcomes(
    table: RiskTable, strata: Index | None, small_sample: bool, equal_weights: bool
) -> Array:
    """Give outcomes whose difference in means, over its standard error, is the log-rank z.

    With equal weights their spread is scaled to the test's usual variance, which with few
    events is steadier than the residuals' own. Unequal weights have only the latter.
    """
    spread = _spread(table, 0.0, strata, small_sample)
    squares = spread**2
    if small_sample and strata is not None:
        # The usual variance is unbiased, so allow for the estimators' correction for each cell.
        squares *= _bessel(cells_of(strata, table.arms))
    variance = sum(squares[arm].sum() / arm.sum() ** 2 for arm in table.arms)
    if not variance > 0:
        raise EstimationError(
            "Too few events occur while both arms are at risk for a log-rank test.",
            "Check the event indicator, and merge any small strata.",
        )
    if equal_weights:
        spread *= np.sqrt(table.logrank_variance() / variance)
    return (table.score(0.0).sum() * table.arms[0] + spread) / table.information(0.0).sum()


def _spread(table: RiskTable, log_ratio: float, strata: Index | None, small_sample: bool) -> Array:
    """Give the score residuals times their arm's size, centred in each arm of each stratum.

    However the strata are then weighted, the arms' means stay where they are put.
    """
    out, cells = table.residuals(log_ratio), cells_of(strata, table.arms)
    if small_sample and strata is not None:
        # A stratum's own hazard takes up part of its residuals' variance: half, in a pair. The
        # estimators correct for that by cell, which misses the strata that share one.
        shared = np.bincount(strata)[strata] < np.bincount(cells)[cells]
        out[shared] *= np.sqrt(_bessel(strata)[shared])
    for arm in table.arms:
        weight = table.weight[arm]
        out[arm] = weight.sum() * _centred(out[arm], weight, cells[arm])
    return out


def _bessel(groups: Index) -> Array:
    """Give n / (n - 1) for each patient's group; one for a patient who is alone."""
    sizes = np.bincount(groups)[groups]
    return sizes / np.maximum(sizes - 1, 1)


def _centred(residual: Array, weight: Array, cells: Index) -> Array:
    """Centre in each cell, but keep the sum of squares, which is the robust variance."""
    centred = (
        residual - np.bincount(cells, weight * residual)[cells] / np.bincount(cells, weight)[cells]
    )
    before, after = (np.linalg.norm(weight * each) for each in (residual, centred))
    return centred * (before / after if after > 1e-9 * before else 0.0)


def martingale_residuals(time: Array, event: Mask, trial_event: Mask) -> Array:
    """Give martingale residuals, on the scale that the controls' have if there is no effect.

    That scale does not depend on the assignment, so neither does a model fitted to them.
    """
    sets = RiskSets.of(time, event, np.ones(len(time)))
    return (event - np.cumsum(sets.hazard)[sets.own]) / trial_event.mean()
