"""A time to an event that another kind of event can rule out."""

from dataclasses import dataclass

import numpy as np

from ..._common.arrays import Array, Index, Mask
from ..._common.curves import Curve
from ..._common.options import Options
from .. import words
from . import aalen_johansen
from .effects import (
    CAUSE_SPECIFIC,
    INCIDENCE_DIFFERENCE,
    INCIDENCE_RATIO,
    RMST_DIFFERENCE,
    RMST_RATIO,
    STRATIFIED_CAUSE_SPECIFIC,
    SURVIVAL_DIFFERENCE,
)
from .kaplan_meier import RiskSets
from .time_to_event import TimeToEvent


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

    def pseudo_values(self, group: slice, weight: Array, options: Options) -> Array:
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
        heights = aalen_johansen.incidence(sets, np.bincount(sets.own, self.event[group]))
        marks = np.bincount(sets.own, censored) > 0
        return Curve(sets.times, heights, marks, sets.at_risk, start=0.0)
