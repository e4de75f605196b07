"""Shift the missing outcomes, and find where the conclusion changes."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from itertools import islice, pairwise, product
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
from .._endpoints.derive import assignment_weights
from .._estimators.estimates import PatientLevelAnalysis
from .._input import arguments

_WIDEST = 1000.0  # SDs of the outcome
MOST_SHIFTS = 250  # for each arm; each pair of them takes a test


class Shifts:
    """Adding d to an arm's missing outcomes adds d times their share to the arm's mean.

    The working models and the weights stay as fitted, so shifts of zero give the fit.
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
        # A risk or a count's mean must stay possible among the patients who lack it.
        seen = np.array([np.nansum(weight[rows] * y[rows]) / weight[rows].sum() for rows in arms])
        lacking = np.array([np.average(np.isnan(y[rows]), weights=weight[rows]) for rows in arms])
        assumed = (self._means - seen) / np.where(lacking > 0, lacking, np.inf)
        self.low = np.minimum(sample.response.family.low - assumed, 0.0)
        self.high = np.maximum(sample.response.family.high - assumed, 0.0)

    def test(self, shift: Array) -> Inference | None:
        """Give the test after ``shift``, which has a value for each arm; None if there is none."""
        moments = self._moments(shift)
        robust = self._robust(moments)
        return robust and self._analysis.answer(robust, moments)

    def _robust(self, moments: Moments) -> Inference | None:
        """Give the test of the shifted ``moments`` that assumes nothing about drift.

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

        def gap(shift: float) -> float:
            test = self.test(shift * np.eye(2)[arm])
            return test.pvalue(self._analysis.options.hypothesis) - level if test else np.nan

        roots, start = [], gap(0.0)
        # Small steps, because a two-sided test rejects again beyond a narrow window.
        step = np.fmin(self._analysis.estimates.bse[-1] / self._reach(arm), self.sd) / 2
        for limit in (self.low[arm], self.high[arm]):
            sizes = step * np.concatenate([np.arange(60), np.geomspace(60, 60 * _WIDEST, 60)])
            path = np.sign(limit) * np.minimum(sizes, min(abs(limit), _WIDEST * self.sd))
            for before, after in pairwise(dict.fromkeys(path)):
                if gap(after) * start <= 0:
                    roots.append(brentq(gap, before, after, xtol=1e-10 * self.sd))
                    break
        return min(roots, key=abs, default=np.nan)

    def _reach(self, arm: int) -> float:
        """How far a unit shift moves the estimate."""
        return max(self.share[arm] / max(self._effect.scale.slope(self._means)[arm], 1e-12), 1e-300)

    def _moments(self, shift: Array) -> Moments:
        """Add shift * share to each arm's mean, and shift * the share's influence to its own."""
        influence = self._analysis.arm_influence.copy()
        influence[:2, self._analysis.sample.trial] += shift[:, None] * self._share_influence
        means = self._analysis.arm_means.copy()
        means[:2] += shift * self.share
        return Moments.of(self._analysis.sample, means, influence)


def _missing(analysis: PatientLevelAnalysis) -> tuple[Array, Array]:
    """Give the share of each row's outcome that is missing, and the outcome where whole."""
    sample = analysis.sample
    parts = sample.response.missing(sample, analysis.options)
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


_ARMS = ("treated", "control")


@dataclass(frozen=True, eq=False)
class ShiftGrid:
    table: pd.DataFrame
    tipping: pd.Series
    missing: pd.Series
    level: float
    rejects: bool  # with no shift
    above: pd.Series  # whether the estimate is above the null value, at each arm's tipping point
    null: float
    notes: list[Note]


def shift_grid(
    analysis: PatientLevelAnalysis, treated: Any, control: Any, alpha: float | None
) -> ShiftGrid:
    usual = analysis.options.hypothesis.usual_level
    level = arguments.number("alpha", usual if alpha is None else alpha, 0, 0.5)
    shifts = Shifts(analysis)
    tipping = np.array([shifts.tipping(arm, level) for arm in (0, 1)])
    nearest = np.nan_to_num(np.fmin.reduce(np.abs(tipping)))
    axes = [
        _axis(name, given, 1.25 * max(nearest, shifts.sd), shifts.low[k], shifts.high[k])
        for k, (name, given) in enumerate(zip(_ARMS, (treated, control), strict=True))
    ]
    width = analysis.options.hypothesis.interval_alpha(level)
    rows = [[*pair, *shifts.row(np.array(pair), width)] for pair in product(*axes)]
    table = pd.DataFrame(rows, columns=["shift_treated", "shift_control", *COLUMNS])
    null = analysis.options.null
    above = [shifts.row(shift, width)[0] > null for shift in np.diag(np.nan_to_num(tipping))]
    return ShiftGrid(
        table.assign(rejects=table["pvalue"] <= level),
        pd.Series(tipping, _ARMS, name="shift"),
        pd.Series(shifts.share, _ARMS, name="missing"),
        level,
        bool(shifts.row(np.zeros(2), width)[-1] <= level),
        pd.Series(above, _ARMS),
        null,
        analysis.sample.response.unshifted_notes(analysis.sample, analysis.options),
    )


def _axis(name: str, given: Any, reach: float, low: float, high: float) -> Array:
    if given is not None:
        if isinstance(given, Iterable) and not isinstance(given, str):
            given = list(islice(given, MOST_SHIFTS + 1))
            if len(given) > MOST_SHIFTS:
                raise ValueError(
                    f"`{name}` has more than {MOST_SHIFTS} shifts, which is the limit. Give fewer: "
                    "the tipping points are exact whatever the grid."
                )
        values = np.array([arguments.number(name, v) for v in arguments.several(name, given)])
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
