"""The endpoint's answers, each from the module for its effect."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._common.arrays import Array, Index, Mask
from ..._common.curves import Curve
from ..._common.notes import Note
from ..._common.options import Options
from ..._common.response import Response
from ..._common.rows import Rows
from .. import words
from . import checks, hazard_ratio
from .effects import HAZARD_RATIO, RMST_DIFFERENCE, RMST_RATIO, SURVIVAL_DIFFERENCE
from .kaplan_meier import RiskSets, pseudo_values


@dataclass(frozen=True, eq=False)
class Survival(Response):
    time: Array  # of the event, or of censoring
    event: Mask

    name, words = "survival", words.SURVIVAL
    effects = (HAZARD_RATIO, SURVIVAL_DIFFERENCE, RMST_DIFFERENCE, RMST_RATIO)

    def derive(self, rows: Rows, weight: Array, options: Options) -> tuple[Array, list[Note]]:
        y, time, event = np.empty(rows.n), self.time, self.event
        if options.effect.horizon:
            area = not options.effect.proportion
            for group in rows.groups.values():
                y[group] = pseudo_values(time[group], event[group], weight[group], options.at, area)
            return y, []
        trial, external = rows.trial, rows.external
        treated = rows.a[trial] == 1
        y[trial] = hazard_ratio.score_residuals(time[trial], event[trial], weight[trial], treated)
        if rows.n_external:
            y[external] = hazard_ratio.martingale_residuals(
                time[external], event[external], event[trial]
            )
        return y, []

    def derive_sources(self, rows: Rows, weight: Array, options: Options) -> Array:
        if options.effect.has_means:
            return super().derive_sources(rows, weight, options)
        y, controls = np.zeros(rows.n), rows.controls
        y[controls] = hazard_ratio.score_residuals(
            self.time[controls], self.event[controls], weight[controls], rows.s[controls] == 1
        )
        return y

    def summarize(self, rows: Rows, group: slice | Index, options: Options) -> dict[str, Any]:
        time, event = self.time[group], self.event[group]
        ones = np.ones(len(time))
        return {
            "n": len(time),
            "events": int(event.sum()),
            "follow_up": float(time.sum()),
            "median": RiskSets.of(time, event, ones).median,
            "median_follow_up": RiskSets.of(time, ~event, ones).median,  # reverse Kaplan-Meier
        }

    def check(self, rows: Rows, options: Options) -> tuple[Options, list[Note]]:
        if options.effect.horizon:
            return options, checks.horizon_notes(self.time, self.event, rows, options)
        return options, checks.event_notes(self.event, rows)

    def external_gap(self, rows: Rows, options: Options) -> str | None:
        if options.effect.horizon and self.time[rows.external].max() < options.at:
            return "External follow-up ends before the horizon, so that curve is carried forward."
        return None

    def plain_dispersion(self, rows: Rows, options: Options) -> float:
        """Only the patients who are not censored before the horizon count."""
        known = self.event | (self.time >= options.at)
        return float(1 / known[rows.trial].mean())

    def curve(self, group: slice) -> Curve:
        event = self.event[group]
        sets = RiskSets.of(self.time[group], event, np.ones(len(event)))
        return Curve(sets.times, sets.survival, np.bincount(sets.own, ~event) > 0, sets.at_risk)
