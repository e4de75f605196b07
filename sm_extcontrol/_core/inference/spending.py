"""Group sequential tests, which spend the type I error over looks (Lan and DeMets 1983).

A look's one-sided p-value is taken as a normal score z. At the share t of the information,
``z sqrt(t)`` is a Brownian motion. Its slope, ``effect``, is the mean of z at the share 1.

The integrals are the recursion of Armitage, McPherson and Rowe (1969). SciPy's multivariate
normal integrator is random, and takes seconds over one probability of five looks to 1e-7. The
``gsdesign`` package has the recursion's grid alone, and needs NumPy 2.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import exprel, ndtr, ndtri

from ..arrays import Array

SHAPES = ("obrien_fleming", "pocock")
REJECT, CONTINUE, FUTILE, NOT_REJECTED = "reject", "continue", "futile", "not rejected"
MOST_LOOKS = 10
LEAST_STEP = 0.001  # of the information between looks; the grid grows as the step shrinks

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
_PANEL = 4  # standard deviations of a step, for each set of nodes
_LOWEST, _HIGHEST = -8, 38  # scores; an early boundary can be as high as floats allow


class Stopping(NamedTuple):
    """The chance that a trial stops at each look, by its reason."""

    reject: Array
    futile: Array


@dataclass(frozen=True)
class GroupSequentialPlan:
    """The looks of a trial, as planned. ``_input/sequential.py`` checks the fields."""

    information: tuple[float, ...]  # shares, of which the last is 1
    spending: str | float | None = "obrien_fleming"  # one of SHAPES, gamma, or None for no spending
    alpha: float = 0.025
    futility: tuple[float, ...] | None = None  # a p-value for each interim look; 1 never stops
    size: int | None = None  # the last look's patients or events, if the plan counts them

    @property
    def looks(self) -> int:
        return len(self.information)

    @property
    def levels(self) -> Array:
        """Each look's nominal one-sided level, if the information is as planned."""
        return self.levels_at(self.information)

    def plain(self) -> dict[str, Any]:
        """Give the arguments of the ``SequentialDesign`` for this plan, as built-in types."""
        planned = [round(t * self.size) if self.size else t for t in self.information]
        futility = self.futility and list(self.futility)
        return {
            "information": planned,
            "spending": self.spending,
            "alpha": self.alpha,
            "futility": futility,
        }

    def spent(self, shares: Sequence[float]) -> Array:
        """Give the error spent up to each look so far. The last look spends all of alpha.

        At the share t, O'Brien and Fleming's shape has spent ``2 Phi(z_(alpha/2) / sqrt(t))``,
        Pocock's ``alpha log(1 + (e - 1) t)``, and Hwang, Shih and DeCani's
        ``alpha (1 - exp(-gamma t)) / (1 - exp(-gamma))``.
        A design for futility alone spends nothing before its last look.
        """
        t = np.minimum(shares, 1.0)
        if self.spending is None:
            spent = np.zeros(len(t))
        elif not isinstance(self.spending, str):
            spent = self.alpha * t * exprel(-self.spending * t) / exprel(-self.spending)
        elif self.spending == "pocock":
            spent = self.alpha * np.log1p((np.e - 1) * t)
        else:
            spent = 2 * ndtr(ndtri(self.alpha / 2) / np.sqrt(t))
        return np.where([self.is_last(*look) for look in enumerate(shares)], self.alpha, spent)

    def is_last(self, look: int, share: float) -> bool:
        """Say whether a look, counted from 0, is the last planned or has all the information."""
        return look == self.looks - 1 or share >= 1

    def levels_at(self, shares: Sequence[float], amounts: Sequence[float] | None = None) -> Array:
        """Give the nominal levels of the looks so far, from the shares that they reached.

        Shares are of the planned information, so the last may be under or over 1, and no level
        depends on a later look. ``amounts``, in any unit, set the looks' correlation
        ``sqrt(earlier / later)`` where the shares are only nominal.
        """
        amounts = shares if amounts is None else amounts
        return np.array(_levels(tuple(amounts), tuple(self.spent(shares))))

    def decision(self, look: int, share: float, level: float, pvalue: float) -> str:
        """Decide one look, counted from 0. A p-value of NaN crosses neither boundary."""
        if level > 0 and pvalue <= level:
            return REJECT
        if self.is_last(look, share):
            return NOT_REJECTED
        return FUTILE if self.futility and pvalue > self.futility[look] else CONTINUE

    def stopping(self, effect: float) -> Stopping:
        """Give the probabilities of stopping at each planned look, if futile trials do stop."""
        futility = (*(self.futility or [1.0] * (self.looks - 1)), 1.0)
        return crossing(self.information, self.levels, futility, effect)

    def effect_for(self, power: float) -> float:
        """Give the ``effect`` at which the design has this power, which must exceed alpha."""
        most = _HIGHEST / np.sqrt(self.information[0])
        return brentq(lambda effect: self.stopping(effect).reject.sum() - power, 0, most)

    def inflation(self, power: float) -> float:
        """Give the largest size over a fixed design's: ``(effect / (z_power - z_alpha))^2``."""
        return float((self.effect_for(power) / (ndtri(power) - ndtri(self.alpha))) ** 2)

    def expected_share(self, effect: float) -> float:
        """Give the mean information at the stop: ``1 - sum((1 - t) P(stop at t))``."""
        stops = self.stopping(effect)
        return float(1 - (1 - np.array(self.information)) @ (stops.reject + stops.futile))

    def expected_size(self, power: float) -> float:
        """Give the mean size under the effect that has this power, over a fixed design's."""
        return self.inflation(power) * self.expected_share(self.effect_for(power))


def crossing(
    shares: Sequence[float],
    levels: Sequence[float] | Array,
    futility: Sequence[float] | None = None,
    effect: float = 0.0,
) -> Stopping:
    """Give the chance that each look is the first with p <= its level, or p > its futility."""
    upper = -ndtri(levels)
    lower = np.minimum(-ndtri(np.ones(len(shares)) if futility is None else futility), upper)
    paths, reject, futile = _Paths.at_start(effect), [], []
    for k, t in enumerate(shares):
        reject.append(paths.above(t, upper[k]))
        futile.append(paths.mass.sum() - paths.above(t, lower[k]))
        if k + 1 < len(shares):
            paths = paths.between(t, lower[k], upper[k], shares[k + 1])
    return Stopping(np.array(reject), np.maximum(futile, 0))


def conditional_power(
    share: float, z: float, effect: float, later: Sequence[float], levels: Array
) -> float:
    """Give the chance of a rejection at one of the ``later`` shares, from ``z`` at ``share``.

    The motion starts afresh, so a boundary c at t becomes
    ``(c sqrt(t) - z sqrt(share)) / sqrt(t - share)`` at ``t - share``.
    """
    steps = np.subtract(later, share)
    bounds = (-ndtri(levels) * np.sqrt(later) - z * np.sqrt(share)) / np.sqrt(steps)
    return min(float(crossing(list(steps), ndtr(-bounds), None, effect).reject.sum()), 1.0)


@lru_cache(maxsize=1024)
def _levels(amounts: tuple[float, ...], spent: tuple[float, ...]) -> tuple[float, ...]:
    """Solve ``P(first crossing at look k) = spent[k] - spent[k - 1]``, with no effect."""
    paths, levels = _Paths.at_start(0.0), [spent[0]]
    for k in range(1, len(amounts)):
        paths = paths.between(amounts[k - 1], -np.inf, -ndtri(levels[-1]), amounts[k])
        levels.append(paths.level(amounts[k], max(spent[k] - spent[k - 1], 0.0), spent[k]))
    return tuple(levels)


@dataclass(frozen=True, eq=False)
class _Paths:
    """The trials still running at ``time``: values of ``z sqrt(time)``, with probabilities."""

    effect: float
    time: float
    values: Array
    mass: Array

    @classmethod
    def at_start(cls, effect: float) -> "_Paths":
        return cls(effect, 0.0, np.zeros(1), np.ones(1))

    def above(self, time: float, z: float) -> float:
        """Give the probability of continuing to ``time``, and exceeding ``z`` there."""
        step = time - self.time
        gap = self.values + self.effect * step - z * np.sqrt(time)
        return float(self.mass @ ndtr(gap / np.sqrt(step)))

    def level(self, time: float, to_spend: float, cumulative: float) -> float:
        """Give the nominal level at ``time`` whose crossing probability is ``to_spend``.

        The level lies between ``to_spend`` and ``cumulative``, the error spent up to this look.
        """
        low, high = -ndtri(cumulative), -ndtri(to_spend)
        if self.above(time, high) >= to_spend:
            return to_spend
        if self.above(time, low) <= to_spend:
            return cumulative
        return float(ndtr(-brentq(lambda z: self.above(time, z) - to_spend, low, high)))

    def between(self, time: float, lower: float, upper: float, following: float) -> "_Paths":
        """Advance to ``time``, and keep the trials whose z is between ``lower`` and ``upper``.

        The Gauss-Legendre nodes are dense enough for this step and for the next, to ``following``.
        """
        step, root = time - self.time, np.sqrt(time)
        low, high = np.clip([lower, upper], *(self.effect * root + np.array([_LOWEST, _HIGHEST])))
        panels = int((high - low) * root / np.sqrt(min(step, following - time)) / _PANEL) + 1
        half = (high - low) * root / panels / 2
        values = (low * root + half * (2 * np.arange(panels)[:, None] + 1 + _NODES)).ravel()
        gaps = (values[:, None] - self.values - self.effect * step) / np.sqrt(step)
        density = np.exp(-(gaps**2) / 2) @ self.mass / np.sqrt(2 * np.pi * step)
        return _Paths(self.effect, time, values, density * np.tile(half * _WEIGHTS, panels))
