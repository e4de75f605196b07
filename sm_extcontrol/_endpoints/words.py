"""Each endpoint's wording."""

from dataclasses import replace

from .._core.response import Imputation, Statistic, Words

_EVENTS = Statistic("Events, n/N (%)", "{events:count}/{n:count} ({events:share})")
_FOLLOW_UP = Statistic("Median follow-up", "{median_follow_up:median}", "outcome")

CONTINUOUS = Words(
    "continuous outcome",
    observed=(Statistic("Mean (SD)", "{mean:mean} ({sd:mean})", "outcome"),),
    opening="The observed mean was",
    brief="{mean:mean}{unit} (SD {sd:mean}, n = {n:count})",
)
COUNT = replace(CONTINUOUS, title="count", regression="log-linear")
BINARY = Words(
    "binary outcome",
    observed=(_EVENTS,),
    opening="The event occurred in",
    brief="{events:count} of {n:count} patients ({events:share})",
    regression="logistic",
    measured=False,
)
RATE = Words(
    "event rate",
    observed=(
        Statistic("Events", "{events:count}"),
        Statistic("Total time at risk", "{exposure:time}", "outcome"),
        Statistic("Rate", "{rate:mean}", "mean"),
    ),
    opening="There were",
    brief="{events:count} events among {n:count} patients",
    assumption="An arm's total of events over its total time at risk is the rate in all its "
    "patients if, within the arm, the time at risk is unrelated to a patient's own rate.",
    handling="Events were counted over each patient's recorded time at risk.",
    measured=False,
    per_time=True,
)
SURVIVAL = Words(
    "time to event",
    observed=(
        _EVENTS,
        Statistic("Median time to event", "{median:median}", "outcome"),
        Statistic("95% CI of the median", "{median_lower:median} to {median_upper:median}"),
        _FOLLOW_UP,
        Statistic(
            "Restricted mean (SE) up to {horizon:exact}{unit}",
            "{restricted_mean:time} ({restricted_mean_se:time})",
        ),
    ),
    opening=BINARY.opening,
    brief=BINARY.brief,
    observed_note="Events are counted over all of follow-up. The median and any restricted mean "
    "are Kaplan-Meier's, unadjusted, and the median follow-up is by reverse Kaplan-Meier. NR: not "
    "reached.",
    assumption="The analysis assumes that, within each arm of the trial, censoring is independent "
    "of the time to the event.",
    handling="Patients with no event were censored when their follow-up ended.",
    curve="Kaplan-Meier curves",
    curve_axis="Event-free",
)
COMPETING = replace(
    SURVIVAL,
    title="time to event, with competing risks",
    observed=(
        _EVENTS,
        Statistic("Competing events, n (%)", "{competing:count} ({competing:share})"),
        _FOLLOW_UP,
        Statistic("Cumulative incidence at {horizon:exact}{unit}", "{incidence:percent}"),
        Statistic("Competing incidence at {horizon:exact}{unit}", "{competing_incidence:percent}"),
    ),
    observed_note="Events are counted over all of follow-up. The incidences are Aalen-Johansen's, "
    "unadjusted, and the median follow-up is by reverse Kaplan-Meier. NR: not reached.",
    assumption="A competing event rules out the event of interest. The analysis assumes that, "
    "within each arm of the trial, censoring is independent of the time to either.",
    handling="Patients with neither event were censored when their follow-up ended.",
    curve="Cumulative incidence curves (Aalen-Johansen)",
    curve_axis="Cumulative incidence",
)

_STAY = "Patients who missed visits stay in the analysis, which assumes that"
_ONE_MODEL = (
    "One multivariate normal model was fitted to both arms by maximum likelihood, with an effect "
    "of treatment and of each covariate at each visit, and an unstructured covariance."
)
_COMPLETED = (
    "A missing outcome was completed by its mean given the covariates and the patient's other "
    "visits"
)


def _reference_based(name: str, course: str) -> Imputation:
    return Imputation(
        name,
        f"{_STAY}, once off treatment, treated patients {course} ({name}). If the data does "
        "not mark the visits off treatment, they are taken to be those after a patient's last "
        "outcome. Other missing outcomes are taken to be missing at random.",
        f"{_ONE_MODEL} {_COMPLETED}, under {name} with the trial's controls as the reference "
        "(Carpenter, Roger and Kenward 2013; Wolbers et al. 2022).",
        at_random=False,
    )


VISITS = replace(
    CONTINUOUS,
    title="repeated measures",
    imputations={
        "by_arm": Imputation(
            "a model in each arm",
            f"{_STAY} outcomes are missing at random within each arm, given the covariates and "
            "the patient's other visits.",
            "A multivariate normal model of the visits given the covariates was fitted within "
            f"each arm. {_COMPLETED}.",
        ),
        "mmrm": Imputation(
            "one model for both arms (MMRM)",
            f"{_STAY} outcomes are missing at random, given the arm, the covariates and the "
            "patient's other visits, and that the arms share their slopes and covariance.",
            f"{_ONE_MODEL} {_COMPLETED}.",
        ),
        "jump_to_reference": _reference_based(
            "jump to reference", "lose all the effect of treatment at once"
        ),
        "copy_reference": _reference_based(
            "copy reference", "go on like controls with the same earlier outcomes"
        ),
        "copy_increments": _reference_based(
            "copy increments in reference", "keep the effect so far, and change as controls do"
        ),
    },
)

# Their observed outcomes are levels and tiers, which ``_output/text/wins.py`` writes.
ORDINAL = Words("ordinal outcome", observed=(), opening="", brief="", measured=False)
HIERARCHY = replace(
    ORDINAL,
    title="hierarchy of outcomes",
    handling="A pair that censoring or a missing value left undecided on one tier passed to the "
    "next tier, and was a tie if no tier decided it.",
)
