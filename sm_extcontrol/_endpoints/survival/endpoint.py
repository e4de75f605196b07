"""A time to one kind of event, which only censoring can hide."""

from dataclasses import dataclass, replace

import numpy as np

from ..._common.arrays import Array, Index, Mask
from ..._common.curves import Curve
from ..._common.options import Options
from .. import words
from . import kaplan_meier
from .effects import (
    HAZARD_RATIO,
    INCIDENCE_DIFFERENCE,
    INCIDENCE_RATIO,
    RMST_DIFFERENCE,
    RMST_RATIO,
    STRATIFIED_HAZARD_RATIO,
    SURVIVAL_DIFFERENCE,
)
from .kaplan_meier import RiskSets
from .time_to_event import TimeToEvent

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

    def pseudo_values(self, group: slice, weight: Array, options: Options) -> Array:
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
        """A larger share or time without an event is a smaller hazard."""
        if options.effect.has_means:
            options = replace(options, alternative=_OTHER_SIDE[options.alternative])
        return super().logrank_options(options)

    def curve(self, group: slice) -> Curve:
        event = self.event[group]
        sets = RiskSets.of(self.time[group], event, np.ones(len(event)))
        return Curve(sets.times, sets.survival, np.bincount(sets.own, ~event) > 0, sets.at_risk)
