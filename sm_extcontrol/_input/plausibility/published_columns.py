"""Look for columns of a table of published arms that hold something other than their role.

A role is the argument that names the column: ``events``, ``n``, ``sd`` and so on.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.arrays import Array
from ..._core.control_arms import ControlArms
from ..._core.families import BINOMIAL, POISSON
from ..._core.notes import SUBJECT, Note

FROM_PERCENT = "Give counts: multiply each share by its study's patients, and round."
POINT_FOR_THOUSANDS = "If a point separates the thousands, read the file with thousands='.'."
_OUTLYING_SD = 2.5  # the ratio to the median SD at which a study's SD is queried
_WIDEST_RATIO_OF_RATES = 100
# What a column holds, by the words of its name. `sd_eff` is the standard error in
# statsmodels' tables, and `sei`, `sd1i` and `vi` are metafor's names.
_CONTENTS = {
    "standard errors": r"se[mi]?|s e m?|(std|standard) ?err(or)?s?|sd eff",
    "SDs": r"sdi?|s d|(std?|standard) ?dev(iation)?s?|std(?! err)",
    "variances": r"vi|var|variances?",
    "intervals or ranges": r"iqr|range|lower|upper|ci (low|upp|high)",
    "means": r"means?|average",
    "medians": r"medians?",
    "times at risk": r"(person|patient|pt) ?(years?|yrs?|months?|days?|time)|pys?|exposure",
    "percentages": r"%|percent(age)?s?|pct",
    "numbers of patients": r"^(n|patients|subjects|sample size)$",
}
_SPREADS = {"standard errors", "SDs", "variances", "intervals or ranges"}
# For each role: what it holds, the contents that are mistaken for that, and the remedy.
_ROLES = {
    "sd": ("SDs", _SPREADS, "Give standard errors as `std_err`, and convert any other spread."),
    "std_err": (
        "standard errors",
        _SPREADS,
        "Give SDs as `sd`, with `n`, and take the square root of a sampling variance.",
    ),
    "mean": ("means", {"medians"}, "Give each study's mean, which is what the trial estimates."),
    "events": ("counts", {"percentages"}, FROM_PERCENT),
    "n": ("numbers of patients", {"times at risk"}, "Give a time at risk as `exposure`."),
    "exposure": ("times at risk", {"numbers of patients"}, "Give the patients as `n`."),
}


def column_notes(
    arms: ControlArms, figures: Mapping[str, Array], columns: Mapping[str, Any]
) -> list[Note]:
    """Query the columns by their names, or else by their numbers. Both are keyed by role."""
    if named_otherwise := _name_notes(columns):
        return named_otherwise
    if arms.scale is BINOMIAL:
        return _percentage_notes(arms, str(columns["events"]))
    if arms.scale is POISSON:
        return _rate_notes(arms)
    if len(arms) < 2:
        return []
    return (
        _tiny_size_notes(arms)
        or _swapped_spread_notes(arms, "sd" in figures)
        or _variance_notes(arms, figures.get("sd"))
        or _whole_column_notes(arms, "sd" in figures)
    )


def _name_notes(columns: Mapping[str, Any]) -> list[Note]:
    """Query each column whose name contradicts its role, as "SEM" does that of ``sd``."""
    notes = []
    for role, name in columns.items():
        words = " ".join(re.findall(r"%|[A-Z]?[a-z]+|[A-Z]+(?![a-z])", str(name))).lower()
        named = [
            kind for kind, form in _CONTENTS.items() if re.search(rf"(?<!\S)({form})(?!\S)", words)
        ]
        expected, mistaken, remedy = _ROLES[role]
        if expected not in named and (kinds := [kind for kind in named if kind in mistaken]):
            finding = (
                f"By their name, the figures in {SUBJECT} look like {kinds[0]}, but are taken as "
                f"{expected}."
            )
            notes.append(Note("data", finding, remedy, (str(name),)))
    return notes


def _percentage_notes(arms: ControlArms, column: str) -> list[Note]:
    """Query events that may be percentages, which agree far better before division by n."""
    if len(arms) < 4 or arms.counts.max() > 100:
        return []
    as_percent = ControlArms.of_risks(arms.names, arms.counts, np.full(len(arms), 100.0))
    if as_percent.estimates.std() < arms.estimates.std() / 2 and arms.q_pvalue() < 0.001:
        finding = f"The events in {SUBJECT} look like percentages, but are taken as counts."
        return [Note("data", finding, FROM_PERCENT, (column,))]
    return []


def _rate_notes(arms: ControlArms) -> list[Note]:
    """Query rates that differ a hundredfold even at their nearest 95% limits."""
    _, low, high = arms.observed(0.05).T
    if not (doubtful := arms.names_where(low > _WIDEST_RATIO_OF_RATES * high.min())):
        return []
    finding = f"The event rate of {SUBJECT} is over {_WIDEST_RATIO_OF_RATES} times another study's."
    remedy = f"Check that every `exposure` is in the same units. {POINT_FOR_THOUSANDS}"
    return [Note("data", finding, remedy, doubtful)]


def _tiny_size_notes(arms: ControlArms) -> list[Note]:
    """Query a mean of one or two patients, which is what "1.000" and "2.000" are read as."""
    if not (doubtful := arms.names_where(arms.sizes < 3)):
        return []
    finding = f"The mean of {SUBJECT} rests on under 3 patients."
    return [Note("data", finding, f"Check `n`. {POINT_FOR_THOUSANDS}", doubtful)]


def _whole_column_notes(arms: ControlArms, among_sds: bool) -> list[Note]:
    """Query a column of SDs or standard errors if the means vary far too much, or too little."""
    if among_sds and arms.tau > arms.patient_sd:
        finding = (
            "The studies' means differ by more than the patients within a study do, so the SDs may "
            "be standard errors, or the means may be in different units."
        )
        return [Note("data", finding, "If they are standard errors, give them as `std_err`.")]
    if not among_sds and arms.q() > 0 and arms.q_pvalue() > 0.999:
        finding = (
            "The studies' means agree far better than their standard errors allow (p < 0.001), so "
            "those may be SDs, variances or percentages."
        )
        return [Note("data", finding, "If they are SDs, give them as `sd`, with `n`.")]
    return []


def _variance_notes(arms: ControlArms, sd: Array | None) -> list[Note]:
    """Look for an SD that is far above the usual one. It would inflate the pooled SD."""
    if sd is None or not (doubtful := arms.names_where(sd > 2 * _OUTLYING_SD * np.median(sd))):
        return []
    finding = f"The SD of {SUBJECT} is so far above the others' that it looks like a variance."
    return [Note("data", finding, "If so, take its square root; or check the units.", doubtful)]


def _swapped_spread_notes(arms: ControlArms, among_sds: bool) -> list[Note]:
    """Look for a standard error among SDs, or the reverse.

    The mistake changes a study's implied SD by a factor of sqrt(n). The study is queried if its
    SD is more than halfway to that factor from the median SD, on the log scale.
    """
    if np.isnan(arms.sizes).any():
        return []
    log_sd = np.log(arms.variances * arms.sizes) / 2
    # Of two middle values, take the one that the mistake is less likely to have produced.
    usual = np.sort(log_sd)[len(arms) // 2 if among_sds else (len(arms) - 1) // 2]
    gap = usual - log_sd if among_sds else log_sd - usual
    doubtful = arms.names_where(gap > np.maximum(np.log(_OUTLYING_SD), np.log(arms.sizes) / 4))
    if not doubtful:
        return []
    if among_sds:
        finding = f"The SD of {SUBJECT} is so far below the others' that it looks like a standard "
        finding += "error, which would give the study too much weight."
        return [Note("data", finding, "If so, multiply it by the square root of n.", doubtful)]
    finding = (
        f"The standard error of {SUBJECT} is so far above the others' that it looks like an SD."
    )
    return [Note("data", finding, "If so, divide it by the square root of n.", doubtful)]
