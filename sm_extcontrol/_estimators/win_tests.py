"""Tests of a win odds or a net benefit that keep their level in a small trial.

Wald's test of the log win odds allows for the net benefit's limits at -1 and 1. It still fails when
most patients share one level, because an arm that happens to have no patient in another level seems
to have no variance. A score test takes the variance under the null hypothesis instead. The larger
of the two p-values is kept.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from .._core.inference.base import Inference, Wald
from .._core.inference.score import EffectScore
from .._core.rank_scores import RankScores
from .._core.sample import PseudoOutcomeSample
from .estimates import PatientLevelAnalysis


@dataclass(frozen=True)
class WinTest(Inference):
    """The larger p-value of Wald's test of the log win odds and the net benefit's ``score`` test.

    The estimate, null values and limits are log win odds if ``log_odds``, and else net benefits.
    """

    df: float
    log_odds: bool
    score: EffectScore

    @property
    def span(self) -> tuple[float, float]:
        return (-math.inf, math.inf) if self.log_odds else (-1.0, 1.0)

    def tail(self, null: float, side: int) -> float:
        log_odds, net = (null, _net_benefit(null)) if self.log_odds else (_log_odds(null), null)
        return max(self._wald.tail(log_odds, side), self.score.tail(net, side))

    def limit(self, level: float, side: int) -> float:
        limits = self._wald.limit(level, side), _log_odds(self.score.limit(level, side))
        wider = side * min(side * limit for limit in limits)
        return wider if self.log_odds else _net_benefit(wider)

    def cautious(self, side: int) -> "WinTest":
        return replace(self, score=self.score.cautious(side))

    @property
    def _wald(self) -> Wald:
        """Wald's test of the log win odds, by the delta method if the estimate is a net benefit."""
        if self.log_odds:
            return Wald(self.estimate, self.std_err, self.df)
        std_err = 2 * self.std_err / (1 - self.estimate**2)
        return Wald(_log_odds(self.estimate), std_err, self.df)


def win_test(wald: Inference, scores: RankScores | None, sizes: Sequence[Any]) -> Inference:
    """Add the score test to Wald's test between two groups of these ``sizes``, given ``scores``.

    The score test is Miettinen and Nurminen's, on the rescaled rank scores. Both sizes are divided
    by the one dispersion that makes its variance at the estimate equal to Wald's. So it keeps the
    gain from covariates, and allows for unequal spreads.
    """
    if scores is None or not (isinstance(wald, Wald) and wald.std_err > 0):
        return wald
    net = scores.net_benefit(wald.estimate)
    if abs(net) >= min(scores.width, 1.0):  # adjustment has gone past what the scores allow
        return wald
    std_err = wald.std_err * (1 - net**2) / 2 if scores.log_odds else wald.std_err
    means = scores.group_means(wald.estimate)
    variance = sum(m * (1 - m) / n for m, n in zip(means, sizes, strict=True))
    dispersion = (std_err / scores.width) ** 2 / variance
    effective = float(sizes[0] / dispersion), float(sizes[1] / dispersion)
    score = EffectScore(
        net, std_err, wald.df, "binomial", scores.width, "gaussian", means, effective
    )
    return WinTest(wald.estimate, wald.std_err, wald.df, scores.log_odds, score)


def between_arms(wald: Wald, sample: PseudoOutcomeSample) -> Inference:
    """Give ``win_test`` for the trial's two arms."""
    sizes = [sample.n_observed(arm) for arm in sample.arms.values()]
    return win_test(wald, sample.rank_scores, sizes)


def with_win_tests(analysis: PatientLevelAnalysis) -> PatientLevelAnalysis:
    """Give every row of the estimates its ``win_test``, if the sample has rank scores."""
    estimates, sample = analysis.estimates, analysis.derived
    if sample.rank_scores is None:
        return analysis
    rows = zip(estimates.names, estimates.params.tolist(), estimates.bse.tolist(), strict=True)
    tests = {name: between_arms(Wald(value, se, estimates.df), sample) for name, value, se in rows}
    return replace(analysis, estimates=replace(estimates, tests=tests))


def _net_benefit(log_odds: float) -> float:
    return math.tanh(log_odds / 2)


def _log_odds(net_benefit: float) -> float:
    if abs(net_benefit) >= 1:
        return math.copysign(math.inf, net_benefit)
    return 2 * math.atanh(net_benefit)
