"""A time to an event, with or without a competing event that can rule it out."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.errors import EstimationError
from ..._core.notes import Note
from ..._core.options import Options
from ..._core.response import Curve, Response
from ..._core.rows import BaselineSample
from .. import words
from . import aalen_johansen, cox, kaplan_meier
from .cox import RiskTable, trend_statistic
from .effects import (
    CAUSE_SPECIFIC,
    HAZARD_RATIO,
    INCIDENCE_DIFFERENCE,
    INCIDENCE_RATIO,
    LOGRANK,
    RMST_DIFFERENCE,
    RMST_RATIO,
    STRATIFIED_CAUSE_SPECIFIC,
    STRATIFIED_HAZARD_RATIO,
    SURVIVAL_DIFFERENCE,
    HazardEffect,
)
from .kaplan_meier import RiskSets

T = TypeVar("T", bound="TimeToEvent")


@dataclass(frozen=True, eq=False)
class TimeToEvent(Response):
    time: Array  # at which follow-up ended, for any reason
    event: Mask

    time_to_event = True
    cause_specific: ClassVar[bool] = False  # whether other events can end the time at risk

    @property
    @abstractmethod
    def censored(self) -> Mask:
        """Whether follow-up ended with no event of any kind."""

    @abstractmethod
    def pseudo_values(self, group: slice | Index, weight: Array, options: Options) -> Array:
        """Give one group's pseudo-outcomes for an effect that has a horizon."""

    @abstractmethod
    def describe_curve(self, group: slice | Index, horizon: float) -> dict[str, float]:
        """Give the part of a group's summary that comes from its curve."""

    def derive(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> tuple[Array, list[Note]]:
        y, effect = np.empty(rows.n), options.effect
        if not isinstance(effect, HazardEffect):
            for group in rows.groups.values():
                y[group] = self.pseudo_values(group, weight[group], options)
            return y, []
        strata, small_sample = _strata(rows, options), options.correction == "small-sample"
        table = self.risk_table(rows, weight, options)
        if effect.logrank:
            y[rows.trial] = cox.logrank_outcomes(
                table, strata, small_sample, rows.constant_propensity
            )
        else:
            y[rows.trial] = cox.cox_outcomes(table, strata, small_sample)
        if rows.n_external:
            y[rows.external] = cox.martingale_residuals(
                self.time[rows.external], self.event[rows.external], self.event[rows.trial]
            )
        return y, []

    def derive_sources(self, rows: BaselineSample, weight: Array, options: Options) -> Array:
        """External rows have no strata, so the drift of any hazard ratio is the marginal one."""
        if options.effect.has_means:
            return self.derive(rows, weight, options)[0]
        y, controls = np.zeros(rows.n), rows.controls
        table = RiskTable(
            self.time[controls], self.event[controls], weight[controls], rows.s[controls] == 1
        )
        if not table.events.sum(1).all():
            raise EstimationError(
                "The trial's controls or the external ones have no events while the others are at "
                "risk, so the drift in the hazard ratio is zero or infinite.",
                f"Check the event indicator in each source{options.assumption.or_remove}.",
            )
        y[controls] = cox.cox_outcomes(table)
        return y

    def derive_each_source(
        self,
        rows: BaselineSample,
        sources: list[Index],
        weight: Array,
        pooled: Array,
        options: Options,
    ) -> Array:
        """Give each source its own curve or, for a hazard ratio, its own log hazard."""
        y = pooled.copy()
        if not options.effect.has_means:
            controls = rows.trial_controls
            logs = cox.source_outcomes(self.time, self.event, weight, sources, self.time[controls])
            y[rows.external] = logs[rows.external]
            return y
        for source in sources:
            known = self.reaches(source, options.at)
            y[source] = self.pseudo_values(source, weight[source], options) if known else np.nan
        return y

    def summarize(
        self, rows: BaselineSample, group: slice | Index, options: Options
    ) -> dict[str, Any]:
        """Without a horizon of its own, a fit is described up to the shorter arm's last time."""
        time, horizon = self.time[group], options.at
        if horizon is None:
            horizon = min(self.time[arm].max() for arm in rows.arms.values())
        reverse = RiskSets.of(time, self.censored[group], np.ones(len(time)))
        return {
            "n": len(time),
            "events": int(self.event[group].sum()),
            "follow_up": float(time.sum()),
            "median_follow_up": reverse.median,
            "horizon": float(horizon),
            **self.describe_curve(group, horizon),
        }

    def event_times(self) -> Array:
        return np.where(self.event, self.time, np.inf)

    def until(self: T, end: Array) -> T:
        flags = {
            name: f & (self.time <= end) for name, f in self.arrays().items() if name != "time"
        }
        return replace(self, time=np.minimum(self.time, end), **flags)

    def reaches(self, group: slice | Index, horizon: float) -> bool:
        """Say whether a group's curve is known at ``horizon``."""
        time = self.time[group]
        return time.max() >= horizon or not self.censored[group][time == time.max()].any()

    def check(self, rows: BaselineSample, options: Options) -> tuple[Options, list[Note]]:
        if options.effect.horizon:
            notes = horizon_notes(self.time, self.event, self.censored, rows, options)
            return options, notes
        strata = _strata(rows, options)
        if strata is None:
            return options, event_notes(self.event, rows)
        table = self.risk_table(rows, np.ones(rows.n), options)
        notes = stratum_notes(table, strata, rows)
        return options, notes + event_notes(table.compared, rows)

    def external_gap(self, rows: BaselineSample, options: Options) -> str | None:
        if options.effect.horizon and self.time[rows.external].max() < options.at:
            return "External follow-up ends before the horizon, so that curve is carried forward."
        return None

    def plain_dispersion(self, rows: BaselineSample, options: Options) -> float:
        """Give one over the share of the trial that is not censored before the horizon."""
        known = ~self.censored | (self.time >= options.at)
        return float(1 / known[rows.trial].mean())

    def logrank_options(self, options: Options) -> Options:
        """Give the options whose estimate, over its standard error, is the log-rank z."""
        effect = replace(LOGRANK, stratified=options.effect.stratified)
        return replace(options, effect=effect, at=None, null=0.0)

    def hazard_trend(self, rows: BaselineSample, weight: Array, options: Options) -> float:
        """Give the chi-square, on 1 degree of freedom, against proportional hazards."""
        trial = rows.trial
        pooled = RiskSets.of(self.time[trial], self.event[trial], weight[trial])
        table = self.risk_table(rows, weight, options)
        return trend_statistic(table, pooled, rows.constant_propensity)

    def risk_table(self, rows: BaselineSample, weight: Array, options: Options) -> RiskTable:
        """Tabulate the trial's events and numbers at risk, by stratum if the effect is so."""
        trial, strata = rows.trial, _strata(rows, options)
        return RiskTable(
            self.time[trial], self.event[trial], weight[trial], rows.a[trial] == 1, strata
        )


def _strata(rows: BaselineSample, options: Options) -> Index | None:
    if not options.effect.stratified:
        return None
    if rows.strata is None:
        raise EstimationError(
            "A stratified hazard ratio needs strata, and the model has none.",
            "Give the model `strata`, or use effect='log_hazard_ratio' for the marginal ratio.",
        )
    return rows.strata


_OTHER_SIDE = {"larger": "smaller", "smaller": "larger", "two-sided": "two-sided"}


@dataclass(frozen=True, eq=False)
class Survival(TimeToEvent):
    name, words = "survival", words.SURVIVAL
    effects = (
        HAZARD_RATIO,
        STRATIFIED_HAZARD_RATIO,
        SURVIVAL_DIFFERENCE,
        RMST_DIFFERENCE,
        RMST_RATIO,
    )
    refused = dict.fromkeys(
        (INCIDENCE_DIFFERENCE.name, INCIDENCE_RATIO.name),
        "For an incidence, name the competing event with Surv(time, event, competing=...).",
    )

    @property
    def censored(self) -> Mask:
        return ~self.event

    def pseudo_values(self, group: slice | Index, weight: Array, options: Options) -> Array:
        time, event, area = self.time[group], self.event[group], not options.effect.proportion
        return kaplan_meier.pseudo_values(time, event, weight, options.at, area)

    def describe_curve(self, group: slice | Index, horizon: float) -> dict[str, float]:
        time, event = self.time[group], self.event[group]
        ones = np.ones(len(time))
        sets = RiskSets.of(time, event, ones)
        lower, upper = sets.median_interval()
        mean = se = np.nan
        if self.reaches(group, horizon):
            y = kaplan_meier.pseudo_values(time, event, ones, horizon, area=True)
            mean, se = float(y.mean()), float(y.std() / np.sqrt(len(y)))
        return {
            "median": sets.median,
            "median_lower": lower,
            "median_upper": upper,
            "restricted_mean": mean,
            "restricted_mean_se": se,
        }

    def logrank_options(self, options: Options) -> Options:
        """Reverse the side of a test of survival, since longer survival means a lower hazard."""
        if options.effect.has_means:
            options = replace(options, alternative=_OTHER_SIDE[options.alternative])
        return super().logrank_options(options)

    def curve(self, group: slice) -> Curve:
        event = self.event[group]
        sets = RiskSets.of(self.time[group], event, np.ones(len(event)))
        return Curve(
            sets.times, sets.survival, np.bincount(sets.time_index, ~event) > 0, sets.at_risk
        )


@dataclass(frozen=True, eq=False)
class CompetingRisks(TimeToEvent):
    competing: Mask  # never true together with ``event``

    name, words = "competing_risks", words.COMPETING
    cause_specific = True
    effects = (CAUSE_SPECIFIC, STRATIFIED_CAUSE_SPECIFIC, INCIDENCE_DIFFERENCE, INCIDENCE_RATIO)
    refused = dict.fromkeys(
        (SURVIVAL_DIFFERENCE.name, RMST_DIFFERENCE.name, RMST_RATIO.name),
        "For survival free of both events, make either one the event, and remove `competing`.",
    )

    @property
    def censored(self) -> Mask:
        return ~(self.event | self.competing)

    def pseudo_values(self, group: slice | Index, weight: Array, options: Options) -> Array:
        return aalen_johansen.pseudo_values(
            self.time[group], self.event[group], self.competing[group], weight, options.at
        )

    def describe_curve(self, group: slice | Index, horizon: float) -> dict[str, float]:
        """Give both kinds' incidences, since fewer of one can be due to more of the other."""
        time, event, competing = self.time[group], self.event[group], self.competing[group]
        summary: dict[str, float] = {"competing": int(competing.sum())}
        kinds = {"incidence": (event, competing), "competing_incidence": (competing, event)}
        for key, (wanted, other) in kinds.items():
            y = aalen_johansen.pseudo_values(time, wanted, other, np.ones(len(time)), horizon)
            summary[key] = float(y.mean()) if self.reaches(group, horizon) else np.nan
        return summary

    def curve(self, group: slice) -> Curve:
        censored = self.censored[group]
        sets = RiskSets.of(self.time[group], ~censored, np.ones(len(censored)))
        heights = aalen_johansen.incidence(sets, np.bincount(sets.time_index, self.event[group]))
        marks = np.bincount(sets.time_index, censored) > 0
        return Curve(sets.times, heights, marks, sets.at_risk, start=0.0)


_FEW_AT_RISK = 5
_FEW_IF_MOST_HAVE_LEFT = 10
_FEW_EVENTS = 5


def horizon_notes(
    time: Array, event: Mask, censored: Mask, rows: BaselineSample, options: Options
) -> list[Note]:
    """Refuse a horizon past the data or before any event, and warn if few patients reach it."""
    notes, horizon = [], options.at
    for arm, group in rows.arms.items():
        arm_time = time[group]
        # Once every patient at risk has had an event, the curve is known at all later times.
        ended = not censored[group][arm_time == arm_time.max()].any()
        if horizon > (time[rows.trial] if ended else arm_time).max():
            raise EstimationError(
                f"The horizon, {horizon:g}, is past the {arm} arm's follow-up, which ends at "
                f"{arm_time.max():g}.",
                "Give an earlier `at`, in the units of the times.",
            )
        at_risk = int((arm_time >= horizon).sum())
        if at_risk < max(_FEW_AT_RISK, min(_FEW_IF_MOST_HAVE_LEFT, len(arm_time) / 10)):
            finding = (
                f"Only {at_risk} of the {arm} arm's {len(arm_time)} patients are at risk at the "
                f"horizon, {horizon:g}, so the standard error may be too small."
            )
            notes.append(Note("inference", finding, "Use an earlier horizon."))
    if options.interval != "score" and not (event & (time <= horizon))[rows.trial].any():
        raise EstimationError(
            f"The trial has no events up to the horizon, {horizon:g}.",
            "Give a later `at`, in the units of the times.",
        )
    return notes


def event_notes(event: Mask, rows: BaselineSample) -> list[Note]:
    """Warn if an arm has few events for a hazard ratio."""
    fewest = min(event[group].sum() for group in rows.arms.values())
    if not 0 < fewest < _FEW_EVENTS:
        return []
    finding = (
        f"An arm has few events ({fewest}), so the interval of the hazard ratio is approximate."
    )
    return [Note("inference", finding, "Confirm it with randomization_test().")]


def stratum_notes(table: RiskTable, strata: Index, rows: BaselineSample) -> list[Note]:
    """Say so if some strata add nothing to a stratified hazard ratio."""
    sizes = np.bincount(strata)
    uninformative = (sizes > 0) & (np.bincount(strata, table.compared) == 0)
    if not uninformative.any():
        return []
    if not table.compared.any():
        raise EstimationError(
            "No stratum has an event while both arms are at risk in it.",
            "Check that `strata` does not name the treatment, or an identifier.",
        )
    finding = (
        f"In {uninformative.sum()} of {(sizes > 0).sum()} strata ({sizes[uninformative].sum()} "
        "patients) no event occurs while both arms are at risk, so they add nothing to the "
        f"stratified hazard ratio.{rows.named_strata(np.flatnonzero(uninformative))}"
    )
    return [Note("small_strata", finding, "Merge small strata.")]
