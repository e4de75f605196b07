"""Shift the missing outcomes, and find where the conclusion changes."""

from dataclasses import dataclass, replace
from itertools import pairwise, product
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from .._core.arrays import Array
from .._core.errors import NoMeaningError
from .._core.inference.base import COLUMNS, Inference
from .._core.inference.event_counts import EventCounts
from .._core.inference.moments import Moments
from .._core.notes import Note
from .._core.rows import ARMS
from .._endpoints.derive import assignment_weights
from .._estimators.estimates import PatientLevelAnalysis
from .._input import arguments
from .grids import grid_values

_MAX_SHIFT = 1000.0  # the largest shift that is searched, in SDs of the outcome
MOST_SHIFTS = 250  # for each arm, since every pair of shifts needs its own test


class Shifts:
    """The fit's test after a delta adjustment of each arm's missing outcomes.

    Adding d to an arm's missing outcomes adds d times the proportion missing (``share``) to the
    arm's mean. The working models and the weights stay as fitted, so zero shifts give the fit.
    """

    def __init__(self, analysis: PatientLevelAnalysis) -> None:
        sample = analysis.sample
        self._analysis, self._effect = analysis, analysis.options.effect
        missing, y = _missing(analysis)
        weight, arms = assignment_weights(sample), (sample.treated, sample.trial_controls)
        self.share = np.array([np.average(missing[rows], weights=weight[rows]) for rows in arms])
        self._share_influence = np.zeros((2, sample.n_trial))
        for k, rows in enumerate(arms):
            self._share_influence[k, rows] = weight[rows] * (missing[rows] - self.share[k])
            self._share_influence[k] /= rows.stop - rows.start
        self._means = analysis.arm_means[:2]
        self.sd = float(np.sqrt(np.mean([np.nanvar(y[rows]) for rows in arms]))) or 1.0
        # Limit the shifts, so that the mean of the missing outcomes stays in the family's range.
        observed_part = np.array([np.nansum(weight[r] * y[r]) / weight[r].sum() for r in arms])
        incomplete = np.array(
            [np.average(np.isnan(y[rows]), weights=weight[rows]) for rows in arms]
        )
        imputed_mean = (self._means - observed_part) / np.where(incomplete > 0, incomplete, np.inf)
        self.low = np.minimum(sample.response.family.low - imputed_mean, 0.0)
        self.high = np.maximum(sample.response.family.high - imputed_mean, 0.0)

    def test(self, shift: Array) -> Inference | None:
        """Give the test after ``shift``, which has a value for each arm; None if there is none."""
        moments = self._moments(shift)
        robust = self._robust(moments)
        return robust and self._analysis.answer(robust, moments)

    def _robust(self, moments: Moments) -> Inference | None:
        """Give the robust test of the shifted ``moments``; None if the effect is undefined there.

        The estimate moves by effect(shifted means) - effect(means), and the fit's standard error
        grows as the delta method's does.
        """
        effect, analysis, means = self._effect, self._analysis, moments.means[:2]
        if analysis.options.interval == "score":
            # A shift can give events to an arm that had none.
            return EventCounts.of(analysis.derived, analysis.options).unpinned.score(
                moments, effect
            )
        if not (effect.scale.low < means.min() and means.max() < effect.scale.high):
            return None
        fitted = analysis.estimates.robust
        estimate = fitted.estimate + effect.of(*means) - effect.of(*self._means)
        before = self._moments(np.zeros(2)).shares(effect.gradient(self._means)).sum()
        growth = np.sqrt(moments.shares(effect.gradient(means)).sum() / before)
        return replace(fitted, estimate=float(estimate), std_err=fitted.std_err * growth)

    def row(self, shift: Array, alpha: float) -> Array:
        """Give the estimate, standard error, interval and p-value; NaN if there are none."""
        test = self.test(shift)
        return test.row(alpha, self._analysis.options.hypothesis) if test else np.full(5, np.nan)

    def tipping(self, arm: int, level: float) -> float:
        """Find the smallest shift of one arm that changes the conclusion; NaN if none does."""

        def p_minus_level(shift: float) -> float:
            test = self.test(shift * np.eye(2)[arm])
            return test.pvalue(self._analysis.options.hypothesis) - level if test else np.nan

        roots, start = [], p_minus_level(0.0)
        # Small steps, because a two-sided test rejects again beyond a narrow window.
        step = np.fmin(self._analysis.estimates.bse[-1] / self._slope(arm), self.sd) / 2
        for limit in (self.low[arm], self.high[arm]):
            sizes = step * np.concatenate([np.arange(60), np.geomspace(60, 60 * _MAX_SHIFT, 60)])
            path = np.sign(limit) * np.minimum(sizes, min(abs(limit), _MAX_SHIFT * self.sd))
            for before, after in pairwise(dict.fromkeys(path)):
                if p_minus_level(after) * start <= 0:
                    roots.append(brentq(p_minus_level, before, after, xtol=1e-10 * self.sd))
                    break
        return min(roots, key=abs, default=np.nan)

    def _slope(self, arm: int) -> float:
        """Give the derivative of the estimate in one arm's shift, as a positive number."""
        return max(self.share[arm] / max(self._effect.scale.slope(self._means)[arm], 1e-12), 1e-300)

    def _moments(self, shift: Array) -> Moments:
        """Give the means and their covariance after the shift, allowing for ``share``'s error."""
        influence = self._analysis.arm_influence.copy()
        influence[:2, self._analysis.sample.trial] += shift[:, None] * self._share_influence
        means = self._analysis.arm_means.copy()
        means[:2] += shift * self.share
        return Moments.of(self._analysis.sample, means, influence)


def _missing(analysis: PatientLevelAnalysis) -> tuple[Array, Array]:
    """Give the proportion of each patient's outcome that is missing, and the complete outcomes."""
    sample = analysis.sample
    parts = sample.response.missing(sample, analysis.options)
    if parts is not None and analysis.options.effect.pairwise:
        raise NoMeaningError(
            "`tipping_point` is not available: an ordinal outcome has no unit in which to shift.",
            "Fit again with the missing outcomes set to chosen levels, such as the worst.",
        )
    if parts is not None and parts[0][sample.trial].any():
        return parts
    if parts is None and sample.response.derived:
        reason = "this endpoint has no missing outcomes to shift."
    elif parts is None:
        reason = (
            "no patient in the analysed trial lacks the outcome. To keep such patients in, give "
            "the model `dropout`."
        )
    else:
        reason = (
            "no patient in the analysed trial lacks the outcome, or none who does is marked by "
            "`discontinued`."
        )
    raise NoMeaningError(f"`tipping_point` is not available: {reason}")


@dataclass(frozen=True, eq=False)
class ShiftGrid:
    """The tipping point analysis."""

    table: pd.DataFrame  # shift_treated, shift_control, ``COLUMNS`` and rejects
    tipping: pd.Series  # by arm, the smallest shift that changes the conclusion
    missing: pd.Series  # by arm, the proportion of outcomes that are shifted
    level: float
    rejects: bool  # with no shift
    above: pd.Series  # whether the estimate is above the null value, at each arm's tipping point
    null: float
    notes: list[Note]


def shift_grid(
    analysis: PatientLevelAnalysis, treated: Any, control: Any, alpha: float | None
) -> ShiftGrid:
    """Test every pair of the arms' shifts, and find each arm's tipping point."""
    usual = analysis.options.hypothesis.usual_level
    level = arguments.number("alpha", usual if alpha is None else alpha, 0, 0.5)
    shifts = Shifts(analysis)
    tipping = np.array([shifts.tipping(arm, level) for arm in (0, 1)])
    nearest = np.nan_to_num(np.fmin.reduce(np.abs(tipping)))
    axes = [
        _shift_values(name, given, 1.25 * max(nearest, shifts.sd), shifts.low[k], shifts.high[k])
        for k, (name, given) in enumerate(zip(ARMS, (treated, control), strict=True))
    ]
    ci_alpha = analysis.options.hypothesis.interval_alpha(level)
    rows = [[*pair, *shifts.row(np.array(pair), ci_alpha)] for pair in product(*axes)]
    table = pd.DataFrame(rows, columns=["shift_treated", "shift_control", *COLUMNS])
    null = analysis.options.null
    above = [shifts.row(shift, ci_alpha)[0] > null for shift in np.diag(np.nan_to_num(tipping))]
    return ShiftGrid(
        table.assign(rejects=table["pvalue"] <= level),
        pd.Series(tipping, ARMS, name="shift"),
        pd.Series(shifts.share, ARMS, name="missing"),
        level,
        bool(shifts.row(np.zeros(2), ci_alpha)[-1] <= level),
        pd.Series(above, ARMS),
        null,
        analysis.sample.response.unshifted_notes(analysis.sample, analysis.options),
    )


def _shift_values(name: str, given: Any, reach: float, low: float, high: float) -> Array:
    """Give one arm's shifts: those ``given``, or up to 11 round ones that cover +-``reach``.

    All must lie from ``low`` to ``high``.
    """
    if given is not None:
        given = grid_values(name, given, MOST_SHIFTS)
        values = np.array([arguments.number(name, value) for value in given])
        if values.min() < low or values.max() > high:
            raise ValueError(
                f"`{name}` must be from {low:.3g} to {high:.3g}: a larger shift gives the "
                "missing outcomes a mean that this family cannot have."
            )
        return values
    reach = min(reach, max(-low, high))
    unit = 10.0 ** np.floor(np.log10(reach / 5))
    step = next(unit * k for k in (1, 2, 2.5, 5, 10) if 5 * unit * k >= reach)
    values = np.array([float(f"{step * k:.12g}") for k in range(-5, 6)])
    return values[(low <= values) & (values <= high)]
