"""The effects on a time to an event."""

from dataclasses import replace

from ..._common.effects import Effect
from ..._common.families import BINOMIAL, POISSON

HAZARD_RATIO = Effect(
    "log_hazard_ratio",
    "log hazard ratio",
    ratio_label="hazard ratio",
    mean_label=None,
    quantity="hazard",
    method="The hazard ratio is the one that a Cox model with treatment as its only term "
    "estimates, with Breslow's method for ties. It is adjusted through that model's score "
    "residuals, after Ye, Shao and Yi (2024).",
    assumption="The hazard ratio is marginal: it compares the arms as wholes. If the hazards are "
    "not proportional, it is an average over this trial's follow-up.",
)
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
