"""What a summary says about the endpoint: its data by group, and its assumptions."""

import numpy as np

from .._common.options import visit_name
from .._tables.findings import Fit
from . import wording
from .summary_layout import Table

_COLUMNS = {
    "survival": {
        "n": "patients",
        "events": "events",
        "median": "median time",
        "median_follow_up": "median follow-up",
        "follow_up": "total follow-up",
    },
    "rate": {"n": "patients", "events": "events", "exposure": "exposure", "rate": "rate"},
}
_ASSUMPTIONS = {
    "survival": "This assumes that, within each arm of the trial, censoring is independent of "
    "the time to the event.",
    "rate": "Each arm's rate is its total events over its total exposure. It is the rate in all "
    "its patients if, within the arm, the time at risk is unrelated to a patient's own rate.",
    "visits": "Patients who missed visits stay in the analysis. This assumes that outcomes are "
    "missing at random within each arm, given the covariates and the patient's other visits.",
}


def observed_table(fit: Fit) -> list[Table]:
    """Tabulate events and follow-up, or who has an outcome at each visit."""
    about, found = fit.description, fit.observed or {}
    if about.endpoint.name == "visits":
        rows = [
            [
                f"with outcome at {visit_name(visit)}",
                *(str(own["by_visit"][k]["n"]) for own in found.values()),
            ]
            for k, visit in enumerate(about.visits)
        ]
        analysed = ["analysed", *(str(fit.counts[group]) for group in found)]
        return [Table([analysed, *rows], ["patients", *found])]
    if columns := _COLUMNS.get(about.endpoint.name):
        rows = [[group, *(_number(own[key]) for key in columns)] for group, own in found.items()]
        return [Table(rows, ["", *columns.values()])]
    return []


def _number(value: float) -> str:
    if np.isnan(value):
        return "not reached"
    return f"{value:.0f}" if value % 1 == 0 or value >= 1e4 else wording.cell(value)


def assumptions(fit: Fit) -> list[str]:
    """List what the estimate assumes beyond randomization."""
    about = fit.description
    if about.endpoint.name != "outcome":
        marginal = (
            "The hazard ratio is marginal: it compares the arms as wholes. If the hazards are not "
            "proportional, it is an average over this trial's follow-up."
        )
        return [
            _ASSUMPTIONS[about.endpoint.name],
            *[marginal] * (fit.effect.name == "log_hazard_ratio"),
        ]
    missing = about.counts.get("outcome_missing")
    if missing is None:
        return []
    counts = ", ".join(f"{n} {group}" for group, n in missing.items())
    return [
        f"Outcomes are missing for {counts} patients, who stay in the analysis. This assumes "
        "that outcomes are missing at random, given the terms of the dropout model."
    ]
