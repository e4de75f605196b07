"""Pseudo-outcomes for pairwise comparisons. An ordinal outcome is a hierarchy of one tier.

A share of pairs won is a two-sample U-statistic. A patient's influence on it is the patient's own
share of wins against the other group, minus the average share.
"""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError
from ..._core.notes import Note
from ..._core.options import Options
from ..._core.rank_scores import RankScores
from ..._core.response import Response
from ..._core.rows import BaselineSample
from .. import words
from ..derive import observation_weights
from .effects import EFFECTS, WinEffect
from .pairs import Intervals, counts_by_tier, require_few_pairs, shares

_ROUNDING = 1e-12
_FEWEST_WITH_EVENTS = 10
_ARMS = ("the treated patients", "the trial's controls")
_SOURCES = ("the trial's controls", "the external controls")


class RankedOutcome(Response):
    """An outcome by which any two patients are compared, for a win, a loss or a tie."""

    @abstractmethod
    def intervals(self, options: Options) -> Intervals:
        """Give every patient's outcome on each tier, so that a higher value wins."""

    @abstractmethod
    def describe_tiers(self) -> list[dict[str, Any]]:
        """Give each tier's name, its main column, its kind and its levels from worst to best."""

    @abstractmethod
    def describe_group(self, group: slice | Index, options: Options) -> dict[str, Any]:
        """Describe one group's outcomes as they were observed."""

    def derive(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> tuple[Array, list[Note]]:
        """Give pseudo-outcomes whose difference in means is the unadjusted effect.

        An external patient is scored against the whole trial, which does not depend on the
        assignment. The trial's pseudo-outcomes average zero, as such scores do in the trial, so
        external controls who are like the trial's controls have about the same mean as they do.
        """
        intervals, effect = self.intervals(options), _win_effect(options)
        weight = weight * observation_weights(rows, rows.trial)
        y, estimate = _influence(intervals, rows.arms, weight, effect, _ARMS)
        y[rows.trial] += estimate * (rows.a[rows.trial] - rows.n_treated / rows.n_trial)
        if rows.n_external:
            y[rows.external] = _external_scores(intervals, rows, effect)
        return _zero_where_missing(y, rows), []

    def derive_sources(self, rows: BaselineSample, weight: Array, options: Options) -> Array:
        """Compare the trial's controls with the external controls, as if they were the two arms.

        Wins are not transitive, so scoring both groups against the treated arm would give a bias
        that a bound on this drift does not limit.
        """
        groups = {"control": rows.trial_controls, "external": rows.external}
        weight = weight * observation_weights(rows, rows.controls)
        y, drift = _influence(
            self.intervals(options), groups, weight, _win_effect(options), _SOURCES
        )
        y[rows.trial_controls] += drift
        return _zero_where_missing(y, rows)

    def derive_each_source(
        self,
        rows: BaselineSample,
        sources: list[Index],
        weight: Array,
        pooled: Array,
        options: Options,
    ) -> Array:
        """Keep the pooled scores: a patient's score owes nothing to the other external patients."""
        return pooled

    def rank_scores(self, rows: BaselineSample, options: Options) -> RankScores | None:
        effect = _win_effect(options)
        if not effect.counts_ties:
            return None
        trial = self.intervals(options).take(rows.observed_rows(rows.trial))
        scores = shares(trial, trial, np.ones(trial.n), np.ones(trial.n))[0].net
        if not (width := float(np.ptp(scores))):
            return None
        share = rows.n_observed(rows.treated) / trial.n
        return RankScores(bool(effect.ratio_label), width, float(-scores.min() / width), share)

    def summarize(
        self, rows: BaselineSample, group: slice | Index, options: Options
    ) -> dict[str, Any]:
        """The treated arm's summary also has its ``pairs`` with the controls, and their results."""
        summary = self.describe_group(group, options)
        if not rows.a[group].any():
            return summary
        intervals = self.intervals(options)
        treated, controls = (intervals.take(rows.observed_rows(arm)) for arm in rows.arms.values())
        tiers, tied = self.describe_tiers(), treated.n * controls.n
        summary["pairs"] = tied
        counts = counts_by_tier(treated, controls).tolist()
        for tier, (wins, losses) in zip(tiers, counts, strict=True):
            tied -= wins + losses
            tier |= {"wins": wins, "losses": losses, "ties": tied}
        return summary | {"wins_by_tier": tiers}

    def check(self, rows: BaselineSample, options: Options) -> tuple[Options, list[Note]]:
        given = {"null": options.null, "max_drift": options.assumption.bound}
        for name, value in given.items():
            if not options.effect.ratio_label and abs(value) >= 1:
                raise ValueError(
                    f"`{name}` is {value:g}, but a net benefit lies between -1 and 1. Give a "
                    "proportion, such as 0.1 for 10 percentage points."
                )
        return options, []


def _win_effect(options: Options) -> WinEffect:
    assert isinstance(options.effect, WinEffect)
    return options.effect


def _influence(
    intervals: Intervals,
    groups: dict[str, slice],
    weight: Array,
    effect: WinEffect,
    names: tuple[str, str],
) -> tuple[Array, float]:
    """Give each patient's influence on the effect between two groups, and that effect.

    In the first group the influence is ``dW (w - W) + dL (l - L)``, where w and l are the patient's
    shares of wins and losses, and dW and dL the effect's derivatives. The second group's wins are
    the first group's losses, and its influence has the opposite sign, as a control's outcome does.
    """
    first, second = groups.values()
    if not (weight[first].any() and weight[second].any()):
        raise EstimationError(
            f"No pairs can be formed, because {' or '.join(names)} have no outcomes.",
            "Check `treat`, `subset` and the missing values.",
        )
    own, other = shares(
        intervals.take(first), intervals.take(second), weight[first], weight[second]
    )
    wins, losses = (float(np.average(each, weights=weight[first])) for each in own)
    _require_finite(effect, wins, losses, names)
    estimate, d_wins, d_losses = effect.of_shares(wins, losses)
    influence = np.zeros(len(weight))
    influence[first] = d_wins * (own.wins - wins) + d_losses * (own.losses - losses)
    influence[second] = -d_wins * (other.losses - wins) - d_losses * (other.wins - losses)
    return influence, estimate


def _require_finite(effect: WinEffect, wins: float, losses: float, names: tuple[str, str]) -> None:
    winners, losers = names if wins >= losses else names[::-1]
    if max(wins, losses) > 1 - _ROUNDING:
        raise EstimationError(
            f"Every pair between {winners} and {losers} is won by {winners}, so the "
            f"{effect.measure} has no standard error.",
            "Check the outcome in each group. If it is right, use an exact rank test.",
        )
    if not (effect.counts_ties or min(wins, losses) > 0):
        raise EstimationError(
            f"No pair between {winners} and {losers} is won by {losers}, so there is no finite "
            "win ratio.",
            "Use effect='log_win_odds' or 'net_benefit', which count the ties.",
        )


def _external_scores(intervals: Intervals, rows: BaselineSample, effect: WinEffect) -> Array:
    """Give net shares of wins against the whole trial, times the effect's slope at no effect."""
    trial, external = intervals.take(rows.observed_rows(rows.trial)), intervals.take(rows.external)
    own, _ = shares(external, trial, np.ones(external.n), np.ones(trial.n))
    half_decided = float(own.wins.mean() + own.losses.mean()) / 2
    if not half_decided:
        return own.net
    return effect.of_shares(half_decided, half_decided)[1] * own.net


def _zero_where_missing(y: Array, rows: BaselineSample) -> Array:
    return y if rows.observed is None else y * rows.observed


@dataclass(frozen=True, eq=False)
class Ordinal(RankedOutcome):
    """One outcome of which only the order counts."""

    y: Array  # higher is better; zero where not observed
    outcome: str = "outcome"
    reversed: bool = False  # y is minus the user's values
    # If there are few enough to list: the values of y in ascending order, and their names.
    values: tuple[float, ...] = ()
    levels: tuple[str | float, ...] = ()

    name, words, effects = "ordinal", words.ORDINAL, EFFECTS

    def intervals(self, options: Options) -> Intervals:
        return Intervals(self.y[None], self.y[None])

    def describe_tiers(self) -> list[dict[str, Any]]:
        return [_tier(self.outcome, self.outcome, False, self.reversed, self.levels)]

    def describe_group(self, group: slice | Index, options: Options) -> dict[str, Any]:
        y = self.y[group]
        if self.levels:
            counts = [int(np.count_nonzero(y == value)) for value in self.values]
            return {"n": len(y), "by_level": counts}
        return {"n": len(y), **_quartiles(-y if self.reversed else y)}

    def summarize(
        self, rows: BaselineSample, group: slice | Index, options: Options
    ) -> dict[str, Any]:
        """The external controls' summary also has the levels of each source of several patients."""
        summary = super().summarize(rows, group, options)
        if rows.sources is None or not self.levels or rows.s[group].any():
            return summary
        k = len(self.values)
        cells = rows.sources[group] * k + np.searchsorted(self.values, self.y[group])
        counts = np.bincount(cells, minlength=len(rows.source_names) * k).reshape(-1, k)
        named = zip(rows.source_names, counts.tolist(), strict=True)
        return summary | {"by_source": {name: own for name, own in named if sum(own) > 1}}

    def without_gaps(self) -> tuple["Ordinal", Mask | None]:
        missing = np.isnan(self.y)
        if not missing.any():
            return self, None
        return replace(self, y=np.where(missing, 0.0, self.y)), ~missing

    def missing(self, rows: BaselineSample, options: Options) -> tuple[Array, Array] | None:
        if rows.observed is None:
            return None
        return 1.0 * ~rows.observed, np.where(rows.observed, self.y, np.nan)


@dataclass(frozen=True, eq=False)
class Hierarchy(RankedOutcome):
    """Several outcomes in order of importance. The arrays have a column for each tier."""

    values: Array  # a time, a number or a level's code; NaN where missing
    censored: Mask
    names: tuple[str, ...]
    columns: tuple[str, ...]  # of each tier's value or time
    timed: tuple[bool, ...]
    reversed: tuple[bool, ...]  # a lower value or an earlier event wins
    levels: tuple[tuple[str | float, ...], ...]  # of a categorical tier, by code

    name, words = "hierarchy", words.HIERARCHY
    effects = tuple(replace(each, horizon="up to", horizon_optional=True) for each in EFFECTS)

    def intervals(self, options: Options) -> Intervals:
        values, censored = self._up_to(options.at)
        intervals = Intervals.of(np.ascontiguousarray(values.T), np.ascontiguousarray(censored.T))
        return intervals.reversed(np.array(self.reversed))

    def describe_tiers(self) -> list[dict[str, Any]]:
        tiers = zip(self.names, self.columns, self.timed, self.reversed, self.levels, strict=True)
        return [
            _tier(name, column, timed, reverse, levels[::-1] if reverse else levels)
            for name, column, timed, reverse, levels in tiers
        ]

    def describe_group(self, group: slice | Index, options: Options) -> dict[str, Any]:
        values, censored = (each[group] for each in self._up_to(options.at))
        by_tier = []
        for k, column in enumerate(values.T):
            observed = ~np.isnan(column)
            summary: dict[str, Any] = {"n": int(observed.sum())}
            if np.isnan(self.values[:, k]).any():
                summary["n_missing"] = len(column) - summary["n"]
            if summary["n"] < 2:
                pass  # anything more would be one patient's value
            elif self.timed[k]:
                summary["events"] = int((observed & ~censored[:, k]).sum())
            elif self.levels[k]:
                counts = np.bincount(column[observed].astype(int), minlength=len(self.levels[k]))
                summary["by_level"] = (counts[::-1] if self.reversed[k] else counts).tolist()
            else:
                summary |= _quartiles(column[observed])
            by_tier.append(summary)
        return {"n": len(values), "by_tier": by_tier}

    def check(self, rows: BaselineSample, options: Options) -> tuple[Options, list[Note]]:
        if len(self.names) > 1:
            require_few_pairs(rows.n_trial, max(rows.n_trial, rows.n_external))
        if options.at is not None:
            self._require_horizon(rows, options.at)
        options, notes = super().check(rows, options)
        return options, notes + self._few_events_notes(rows, options)

    def _few_events_notes(self, rows: BaselineSample, options: Options) -> list[Note]:
        """Warn if every pair is decided by the events of a few patients."""
        if not all(self.timed):
            return []
        values, censored = (each[rows.trial] for each in self._up_to(options.at))
        n = int((~np.isnan(values) & ~censored).any(axis=1).sum())
        if n >= _FEWEST_WITH_EVENTS:
            return []
        finding = (
            f"Only {n} of the trial's patients had an event in any tier. With so few events, a "
            "confidence limit can miss the true effect more than twice as often as its level."
        )
        return [Note("inference", finding, "Check the result with randomization_test().")]

    def external_gap(self, rows: BaselineSample, options: Options) -> str | None:
        times = self.values[rows.external][:, list(self.timed)]
        if options.at is None or (times >= options.at).any():
            return None
        return "External follow-up ends before the horizon, so fewer of its pairs are decided."

    def _require_horizon(self, rows: BaselineSample, horizon: float) -> None:
        if not any(self.timed):
            raise ValueError(
                "`at` is a horizon for the times to an event, and this hierarchy has no "
                "Surv(time, event). Remove it."
            )
        longest = np.nanmax(self.values[rows.trial][:, list(self.timed)])
        if horizon > longest:
            raise EstimationError(
                f"The horizon, {horizon:g}, is past the trial's follow-up, which ends at "
                f"{longest:g}.",
                "Give an earlier `at`, in the units of the times.",
            )

    def _up_to(self, horizon: float | None) -> tuple[Array, Mask]:
        """Give the values and the censoring, with every later time censored at ``horizon``."""
        if horizon is None:
            return self.values, self.censored
        later = (self.values > horizon) & self.timed
        return np.where(later, horizon, self.values), self.censored | later


def _tier(
    name: str, column: str, timed: bool, reverse: bool, levels: tuple[str | float, ...]
) -> dict[str, Any]:
    return {
        "name": name,
        "column": column,
        "timed": timed,
        "reversed": reverse,
        "levels": [*levels],
    }


def _quartiles(values: Array) -> dict[str, float]:
    """Give the median and the quartiles; NaN if they would be one patient's value."""
    quartiles = np.quantile(values, [0.5, 0.25, 0.75]) if len(values) > 1 else np.full(3, np.nan)
    return dict(
        zip(("median", "lower_quartile", "upper_quartile"), quartiles.tolist(), strict=True)
    )
