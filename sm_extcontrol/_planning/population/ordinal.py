"""Ordinal outcomes, from a proportional odds regression on the external data.

With thresholds t, ``logit Pr(level > k) = linear + offset - t[k]``. Both arms' marginal level
probabilities are averages over the data's rows, so the true win odds of an offset is exact.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize
from scipy.special import logit

from ..._core.arrays import Array, Index
from ..._core.control_arms import ControlArms
from ..._core.families import expit
from ..._core.notes import Note, series
from ..._core.regression.basis import with_constant
from ..._endpoints.ranked.effects import WinEffect
from ..._endpoints.ranked.endpoint import Ordinal
from .base import LABEL, Estimand, Population, VarianceComponents, out_of_reach
from .follow_up import Timing
from .natural_units import NaturalUnits, WinShares
from .patients import Registry, percent

_MOST_LEVELS = 30  # more distinct values than this are grouped at their quantiles
_MOST_LISTED = 8
_LARGEST_OFFSET = 12.0
_RIDGE = 1e-3  # keeps the slopes finite if the covariates separate the levels
_SEPARATED = 10.0  # an SD of the linear predictor that only separation gives


def fit_proportional_odds(level: Index, z: Array) -> tuple[Array, Array]:
    """Give the maximum likelihood thresholds and slopes. Levels count from 0, and z is centred.

    statsmodels' ``OrderedModel`` differentiates numerically, which is too slow for the refits of
    the jackknife. The thresholds stay in order as the first one plus positive increments.
    """
    n, n_thresholds = len(level), int(level.max())

    def unpacked(params: Array) -> tuple[Array, Array]:
        steps = np.append(params[0], np.exp(params[1:n_thresholds]))
        return np.cumsum(steps), params[n_thresholds:]

    def loss_and_gradient(params: Array) -> tuple[float, Array]:
        thresholds, slopes = unpacked(params)
        edges, linear = np.concatenate([[-np.inf], thresholds, [np.inf]]), z @ slopes
        upper, lower = expit(edges[level + 1] - linear), expit(edges[level] - linear)
        probability = np.maximum(upper - lower, 1e-100)
        d_upper, d_lower = upper * (1 - upper) / probability, lower * (1 - lower) / probability
        d_thresholds = np.bincount(level, d_upper)[:-1] - np.bincount(level, d_lower)[1:]
        d_steps = np.cumsum(d_thresholds[::-1])[::-1] * np.append(1.0, np.diff(thresholds))
        gradient = np.append(d_steps, (d_lower - d_upper) @ z - _RIDGE * slopes)
        return -(np.log(probability).sum() - _RIDGE * slopes @ slopes / 2) / n, -gradient / n

    start = logit(np.cumsum(np.bincount(level))[:-1] / n)
    params = np.concatenate([start[:1], np.log(np.diff(start)), np.zeros(z.shape[1])])
    options = {"ftol": 1e-14, "gtol": 1e-8}
    return unpacked(
        minimize(loss_and_gradient, params, jac=True, method="L-BFGS-B", options=options).x
    )


@dataclass(frozen=True, eq=False)
class OrdinalOutcomes(Population):
    """A generator of ordered levels. An offset is a conditional log odds ratio."""

    template: Ordinal  # the outcome's labels; its ``y`` is each level's value, worst first
    thresholds: Array
    linear: Array
    probability: Array  # that a trial patient is drawn from each row
    sources: ControlArms | None = None

    @classmethod
    def fit(
        cls, response: Ordinal, registry: Registry, timing: Timing
    ) -> tuple["OrdinalOutcomes", list[Note]]:
        timing.require_none()
        observed = ~np.isnan(response.y)
        values, level = _levels(response.y[observed])
        # Centring leaves the intercept to the thresholds, and the ridge fixes its slope at zero.
        z = with_constant(registry.design.matrix, np.flatnonzero(observed))
        z = z - z[observed].mean(0)
        if len(values) < 2 or z.shape[1] >= len(level):
            raise ValueError(
                f"`data` has {len(level)} outcomes at {len(values)} levels, which is too few to "
                "fit `formula`. Use fewer terms."
            )
        thresholds, slopes = fit_proportional_odds(level, z[observed])
        fitted = cls(replace(response, y=values), thresholds, z @ slopes, registry.probability)
        # A patient's information on a shift is (1 - sum(p^3)) / 3 (Whitehead 1993).
        information = observed * (1 - (fitted._level_probabilities(0.0) ** 3).sum(1)) / 3
        linear, sources = registry.without_sources(fitted.linear, information)
        notes = []
        if fitted.linear.std() > _SEPARATED:
            finding = f"{LABEL} predicts the levels almost exactly, so it overstates the power."
            notes.append(Note("separation", finding, "Use fewer terms."))
        return replace(fitted, linear=linear, sources=sources), notes

    @property
    def arguments(self) -> dict[str, Any]:
        return {"family": "ordinal"}

    def _level_probabilities(self, offset: float) -> Array:
        """Give each row's probability of each level."""
        at_most = expit(self.thresholds - (self.linear + offset)[:, None])
        return np.diff(at_most, prepend=0.0, append=1.0)

    @cached_property
    def _control(self) -> Array:
        """The control arm's marginal probability of each level."""
        return self.probability @ self._level_probabilities(0.0)

    def _shares(self, offset: float) -> tuple[float, float]:
        """Give the probabilities that a treated patient beats a control, and loses to one."""
        treated = self.probability @ self._level_probabilities(offset)
        wins, losses = _against(self._control)
        return float(treated @ wins), float(treated @ losses)

    def effect(self, offset: float, estimand: Estimand) -> float:
        return _win_effect(estimand).of_shares(*self._shares(offset))[0] if offset else 0.0

    def offset(self, name: str, value: float, estimand: Estimand) -> float:
        if value == 0:
            return 0.0
        ends = (-_LARGEST_OFFSET, _LARGEST_OFFSET)
        low, high = (self.effect(end, estimand) for end in ends)
        if not low < value < high:
            raise out_of_reach(name, value, estimand, low, high)
        return brentq(lambda offset: self.effect(offset, estimand) - value, *ends, xtol=1e-13)

    def draw(self, rows: Index, offset: Array, n_trial: int, rng: np.random.Generator) -> Ordinal:
        latent = self.linear[rows] + offset + rng.logistic(size=len(rows))
        return replace(self.template, y=self.template.y[np.searchsorted(self.thresholds, latent)])

    def natural_units(self, offset: float, n_treated: float, n_control: float) -> NaturalUnits:
        return WinShares(*self._shares(offset), n_treated, n_control)

    def variance_components(self, offset: float, estimand: Estimand) -> list[VarianceComponents]:
        """A patient's pseudo-outcome is linear in their shares of wins and losses."""
        _, d_wins, d_losses = _win_effect(estimand).of_shares(*self._shares(offset))
        treated, control = self._level_probabilities(offset), self._level_probabilities(0.0)
        scores = (
            np.array([d_wins, d_losses]) @ _against(self._control),
            np.array([d_losses, d_wins]) @ _against(self.probability @ treated),
        )
        arms = []
        for by_row, score in zip((treated, control), scores, strict=True):
            predictions = by_row @ score
            residual = float(self.probability @ (by_row @ score**2 - predictions**2))
            arms.append(VarianceComponents(self.probability, predictions, residual))
        return arms

    def describe(self, outcome: str, units: str | None) -> str:
        levels = f"It has {len(self._control)} levels."
        if len(self._control) <= _MOST_LISTED:
            levels = (
                "In the trial's control arm, the probabilities of its levels from worst to best "
                f"are {series(map(percent, self._control))}."
            )
        return (
            f"The outcome, {outcome}, is generated from a proportional odds regression fitted to "
            f"the external controls. {levels} Treatment multiplies every patient's odds of a "
            "better level by the same factor, which is chosen to give the true effect."
        )


def _levels(y: Array) -> tuple[Array, Index]:
    """Give the levels' values in ascending order, and each outcome's level."""
    values = np.unique(y)
    if len(values) > _MOST_LEVELS:
        shares = np.arange(1, _MOST_LEVELS + 1) / _MOST_LEVELS
        values = np.unique(np.quantile(y, shares, method="lower"))
    return values, np.searchsorted(values, y)


def _against(other: Array) -> Array:
    """Give each level's probabilities of a win and of a loss, against these level probabilities."""
    return np.array([np.cumsum(other) - other, np.cumsum(other[::-1])[::-1] - other])


def _win_effect(estimand: Estimand) -> WinEffect:
    assert isinstance(estimand.effect, WinEffect)
    return estimand.effect
