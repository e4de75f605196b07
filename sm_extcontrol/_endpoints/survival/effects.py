"""The effects on a time to an event."""

from dataclasses import dataclass, replace

from ..._core.effects import Effect
from ..._core.families import BINOMIAL, POISSON


@dataclass(frozen=True)
class HazardEffect(Effect):
    """A comparison of the arms' hazards over all follow-up."""

    logrank: bool = False  # the score at no effect, which is only ever tested


_FROM_COX = (
    "The analysis starts from a {} model with treatment as its only term, and Breslow's method "
    "for ties. Each patient's score residual, shifted so that the arms' means differ by that "
    "model's log hazard ratio, is analysed as a continuous outcome, after Ye, Shao and Yi (2024)."
)
HAZARD_RATIO = HazardEffect(
    "log_hazard_ratio",
    "log hazard ratio",
    ratio_label="hazard ratio",
    mean_label=None,
    quantity="hazard",
    method=_FROM_COX.format("Cox"),
    assumption="The hazard ratio is marginal: it compares the arms as wholes. If the hazards are "
    "not proportional, it is an average over this trial's follow-up.",
)
STRATIFIED_HAZARD_RATIO = HazardEffect(
    "stratified_log_hazard_ratio",
    "stratified log hazard ratio",
    ratio_label="stratified hazard ratio",
    mean_label=None,
    quantity="hazard",
    method=_FROM_COX.format("stratified Cox"),
    assumption="The hazard ratio is stratified: it compares the arms within each stratum, and is "
    "usually further from 1 than the marginal one. If it varies over time or between strata, it "
    "is an average over this trial's strata and follow-up.",
    stratified=True,
)
LOGRANK = HazardEffect("logrank", "log-rank score", mean_label=None, logrank=True)

SURVIVAL_DIFFERENCE = Effect(
    "survival_difference",
    "difference in event-free proportion",
    mean_label="event-free proportion",
    quantity="event-free proportion",
    proportion=True,
    events=BINOMIAL,
    horizon="at",
    method="Each arm's event-free proportion comes from its Kaplan-Meier curve.",
)
RMST_DIFFERENCE = Effect(
    "rmst_difference",
    "difference in restricted mean survival time",
    mean_label="restricted mean",
    quantity="event-free time",
    events=BINOMIAL,
    horizon="up to",
    method="Each arm's restricted mean survival time is the area under its Kaplan-Meier curve.",
)
RMST_RATIO = replace(
    RMST_DIFFERENCE,
    name="log_rmst_ratio",
    label="log ratio of restricted mean survival times",
    scale=POISSON,
    ratio_label="ratio of restricted mean survival times",
)


def _cause_specific(effect: HazardEffect, measure: str, label: str) -> HazardEffect:
    return replace(
        effect,
        label=label,
        ratio_label=measure,
        quantity="cause-specific hazard",
        method=f"{effect.method} A competing event ends a patient's time at risk.",
        assumption=f"{effect.assumption} It is cause-specific: it concerns the patients who have "
        "had neither event, so the cumulative incidence need not move the same way.",
    )


CAUSE_SPECIFIC = _cause_specific(
    HAZARD_RATIO, "cause-specific hazard ratio", "log cause-specific hazard ratio"
)
STRATIFIED_CAUSE_SPECIFIC = _cause_specific(
    STRATIFIED_HAZARD_RATIO,
    "stratified cause-specific hazard ratio",
    "stratified log cause-specific hazard ratio",
)
INCIDENCE_DIFFERENCE = Effect(
    "incidence_difference",
    "difference in cumulative incidence",
    mean_label="cumulative incidence",
    quantity="cumulative incidence",
    proportion=True,
    events=BINOMIAL,
    horizon="at",
    method="Each arm's cumulative incidence is the Aalen-Johansen estimate.",
    assumption="A patient with a competing event counts as never having the event, so a "
    "treatment can lower the incidence by causing competing events.",
)
INCIDENCE_RATIO = replace(
    INCIDENCE_DIFFERENCE,
    name="log_incidence_ratio",
    label="log ratio of cumulative incidences",
    scale=POISSON,
    ratio_label="ratio of cumulative incidences",
)
