"""The estimated drift, and the answer under other bounds on it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.effects import Effect
from .._core.inference.base import COLUMNS, Inference
from .._core.options import Hypothesis
from .._estimators.borrowing.drift import Drift
from .._input import arguments
from .._input.assumption import drift_bound
from .fit import SummaryLevelFit
from .grids import grid_values

_SCAN_POINTS = 201
_BISECTIONS = 30
_MOST_BOUNDS = 200_000  # minutes of work, so more is surely a slip


def drift_row(fit: SummaryLevelFit, drift: Drift, alpha: float) -> pd.Series:
    """Give the drift with its interval, also in residual SDs, and how much is borrowed."""
    test, sd = drift.test(fit.effect), residual_sd(fit, drift)
    row = dict(zip(COLUMNS, (test.estimate, test.std_err, *test.interval(alpha)), strict=False))
    in_sds = {f"{name}_in_sds": value / sd for name, value in row.items()}
    assumption, _, _, weight = fit.borrowing
    borrowed = {
        "weight": weight,
        "effective_size": drift.effective_size(fit.effect, weight, assumption.bound),
    }
    return pd.Series({**row, "residual_sd": sd, **in_sds, **borrowed}, name="drift")


def residual_sd(fit: SummaryLevelFit, drift: Drift) -> float:
    """Give the residual SD on the effect's scale: ``se / sqrt(1 / n1 + 1 / n0)`` of ``robust``.

    If a continuous outcome has missing values, it is instead the residual SD of the complete
    cases, divided by the control mean if the effect is a ratio.
    """
    if fit.outcome_sd is not None:
        return fit.outcome_sd / float(fit.effect.scale.slope(drift.moments.means)[1])
    per_patient = np.abs(fit.effect.signs) @ (1 / drift.moments.counts)
    return float(fit.estimates.robust.std_err / np.sqrt(per_patient))


@dataclass(frozen=True, eq=False)
class BoundGrid:
    """The answer at several bounds on drift."""

    table: pd.DataFrame  # max_drift, weight, ``COLUMNS`` and rejects
    rejecting: list[tuple[float, float]]  # the ranges of bounds at which the test rejects
    level: float
    effect: Effect
    hypothesis: Hypothesis
    own: float | None  # the fit's own ``max_drift``


def bound_grid(fit: SummaryLevelFit, drift: Drift, bounds: Any, alpha: float | None) -> BoundGrid:
    """Give the answer at each of ``bounds``, and the ranges of bounds at which the test rejects.

    The default bounds are round numbers, from zero to where the external mean gets no weight.
    """
    options, effect = fit.options, fit.effect
    hypothesis = options.hypothesis
    level = arguments.number("alpha", hypothesis.usual_level if alpha is None else alpha, 0, 0.5)

    def answer(bound: float) -> tuple[float, Inference]:
        w = drift.weight(effect, bound)
        assumption = replace(options.assumption, max_drift=bound)
        return w, drift.answer(fit.estimates.robust, effect, w, assumption)

    def rejects(bound: float) -> bool:
        return answer(bound)[1].pvalue(hypothesis) <= level

    widest = _no_borrowing_bound(drift, effect)
    if bounds is None:
        own = [] if options.assumption.max_drift is None else [options.assumption.max_drift]
        values = np.union1d(_round_bounds(widest), own).tolist()
    else:
        given = grid_values("bounds", bounds, _MOST_BOUNDS)
        values = [drift_bound("bounds", value, effect) for value in given]
    rows = []
    for bound in values:
        w, test = answer(bound)
        rows.append([bound, w, *test.row(hypothesis.interval_alpha(level), hypothesis)])
    table = pd.DataFrame(rows, columns=["max_drift", "weight", *COLUMNS])
    table["rejects"] = table["pvalue"] <= level
    ranges = _intervals_where(rejects, np.linspace(0, widest, _SCAN_POINTS))
    return BoundGrid(table, ranges, level, effect, hypothesis, options.assumption.max_drift)


def _no_borrowing_bound(drift: Drift, effect: Effect) -> float:
    """Find the smallest bound at which the external mean gets no weight."""
    if not drift.weight(effect, 0.0):
        return 0.0
    high = 1e-9 * (np.abs(drift.moments.means).max() if effect.has_means else 1.0) or 1e-9
    while drift.weight(effect, high):
        high *= 2
    return _crossing(lambda bound: drift.weight(effect, bound) > 0, high / 2, high)


def _round_bounds(widest: float) -> Array:
    """Give at most 13 evenly spaced round numbers, from zero to ``widest`` or just past it."""
    if not widest:
        return np.zeros(1)
    unit = 10.0 ** np.floor(np.log10(widest / 12))
    step = next(unit * k for k in (1, 2, 5, 10) if 12 * unit * k >= widest)
    return np.array([float(f"{step * k:.12g}") for k in range(int(np.ceil(widest / step)) + 1)])


def _intervals_where(holds: Callable[[float], bool], grid: Array) -> list[tuple[float, float]]:
    """Give the intervals on which ``holds`` is true, taking it to be constant past the grid."""
    holds_at = [holds(bound) for bound in grid]
    edges = [0.0] if holds_at[0] else []
    for k in np.flatnonzero(np.diff(holds_at)):
        edges.append(_crossing(holds, grid[k], grid[k + 1]))
    if holds_at[-1]:
        edges.append(np.inf)
    return list(zip(edges[::2], edges[1::2], strict=True))


def _crossing(holds: Callable[[float], bool], low: float, high: float) -> float:
    """Find, by bisection, the point between ``low`` and ``high`` at which ``holds`` changes."""
    start = holds(low)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if holds(middle) == start else (low, middle)
    return float(high)
