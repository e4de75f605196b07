"""What a time to an event has, with or without a competing event: chiefly its hazard ratios."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from ..._common.arrays import Array, Index, Mask
from ..._common.errors import EstimationError
from ..._common.notes import Note
from ..._common.options import Options
from ..._common.response import Response
from ..._common.rows import Rows
from . import checks, hazard_ratio
from .effects import LOGRANK, HazardEffect
from .kaplan_meier import RiskSets
from .proportional_hazards import trend_statistic
from .risk_table import RiskTable


@dataclass(frozen=True, eq=False)
class TimeToEvent(Response):
    time: Array  # at which follow-up ended, for any reason
    event: Mask

    cause_specific: ClassVar[bool] = False  # whether other events can end the time at risk

    @property
    @abstractmethod
    def censored(self) -> Mask:
        """Whether follow-up ended with no event of any kind."""

    @abstractmethod
    def pseudo_values(self, group: slice, weight: Array, options: Options) -> Array:
        """Give one group's numbers for an effect that has a horizon."""

    @abstractmethod
    def describe_curve(self, group: slice | Index, horizon: float) -> dict[str, float]:
        """Give the part of a group's summary that comes from its curve."""

    def derive(self, rows: Rows, weight: Array, options: Options) -> tuple[Array, list[Note]]:
        y, effect = np.empty(rows.n), options.effect
        if not isinstance(effect, HazardEffect):
            for group in rows.groups.values():
                y[group] = self.pseudo_values(group, weight[group], options)
            return y, []
        strata, small_sample = _strata(rows, options), options.correction == "small-sample"
        table = self._table(rows, weight, strata)
        if effect.logrank:
            y[rows.trial] = hazard_ratio.logrank_outcomes(
                table, strata, small_sample, rows.constant_propensity
            )
        else:
            y[rows.trial] = hazard_ratio.cox_outcomes(table, strata, small_sample)
        if rows.n_external:
            y[rows.external] = hazard_ratio.martingale_residuals(
                self.time[rows.external], self.event[rows.external], self.event[rows.trial]
            )
        return y, []

    def derive_sources(self, rows: Rows, weight: Array, options: Options) -> Array:
        """External rows have no strata, so the drift of any hazard ratio is the marginal one."""
        if options.effect.has_means:
            return super().derive_sources(rows, weight, options)
        y, controls = np.zeros(rows.n), rows.controls
        table = RiskTable(
            self.time[controls], self.event[controls], weight[controls], rows.s[controls] == 1
        )
        if not table.events.sum(1).all():
            raise EstimationError(
                "The trial's controls or the external ones have no events while the others are at "
                "risk, so the drift in the hazard ratio is zero or infinite.",
                "Check the event indicator in each source, or remove `max_drift`.",
            )
        y[controls] = hazard_ratio.cox_outcomes(table)
        return y

    def summarize(self, rows: Rows, group: slice | Index, options: Options) -> dict[str, Any]:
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

    def reaches(self, group: slice | Index, horizon: float) -> bool:
        """Say whether a group's curve is known at ``horizon``."""
        time = self.time[group]
        return time.max() >= horizon or not self.censored[group][time == time.max()].any()

    def check(self, rows: Rows, options: Options) -> tuple[Options, list[Note]]:
        if options.effect.horizon:
            notes = checks.horizon_notes(self.time, self.event, self.censored, rows, options)
            return options, notes
        strata = _strata(rows, options)
        if strata is None:
            return options, checks.event_notes(self.event, rows)
        table = self._table(rows, np.ones(rows.n), strata)
        notes = checks.stratum_notes(table, strata)
        return options, notes + checks.event_notes(table.compared, rows)

    def external_gap(self, rows: Rows, options: Options) -> str | None:
        if options.effect.horizon and self.time[rows.external].max() < options.at:
            return "External follow-up ends before the horizon, so that curve is carried forward."
        return None

    def plain_dispersion(self, rows: Rows, options: Options) -> float:
        """Only the patients who are not censored before the horizon count."""
        known = ~self.censored | (self.time >= options.at)
        return float(1 / known[rows.trial].mean())

    def logrank_options(self, options: Options) -> Options:
        """Give the options whose estimate, over its standard error, is the log-rank z."""
        effect = replace(LOGRANK, stratified=options.effect.stratified)
        return replace(options, effect=effect, at=None, null=0.0)

    def hazard_trend(self, rows: Rows, weight: Array, options: Options) -> float:
        """Give the chi-square, on 1 degree of freedom, against proportional hazards."""
        trial = rows.trial
        pooled = RiskSets.of(self.time[trial], self.event[trial], weight[trial])
        table = self._table(rows, weight, _strata(rows, options))
        return trend_statistic(table, pooled, rows.constant_propensity)

    def _table(self, rows: Rows, weight: Array, strata: Index | None) -> RiskTable:
        trial = rows.trial
        return RiskTable(
            self.time[trial], self.event[trial], weight[trial], rows.a[trial] == 1, strata
        )


def _strata(rows: Rows, options: Options) -> Index | None:
    if not options.effect.stratified:
        return None
    if rows.strata is None:
        raise EstimationError(
            "A stratified hazard ratio needs strata, and the model has none.",
            "Give the model `strata`, or use effect='log_hazard_ratio' for the marginal ratio.",
        )
    return rows.strata
