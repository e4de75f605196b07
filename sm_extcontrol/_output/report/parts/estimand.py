"""The estimand, in the five attributes of ICH E9(R1)."""

from collections.abc import Mapping
from typing import Any

from ...._core.numbers import counted
from ...._core.rows import ARMS
from ...._input import arguments
from ...text.display import Display
from ...text.joint_display import owners
from ...text.table import Table
from ...text.wording import sentence_case, with_unit
from ..inputs import Contents, Entry, ReportInputs

_STATED = ("population", "treatment", "variable", "intercurrent_events")
_NOTE = "The attributes are those of the ICH E9(R1) addendum."


def read(given: Any, analyses: list[Any]) -> dict[Any, dict[str, str]]:
    """Check the ``estimand`` argument, and give each analysis's attributes; its own come first."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"`estimand` must be a dict with any of the keys {list(_STATED)}.")
    given = given or {}
    own = {k: v for k, v in given.items() if k in analyses and isinstance(v, Mapping)}
    shared = {key: text for key, text in given.items() if key not in own}
    for attributes in (shared, *own.values()):
        for key, text in attributes.items():
            arguments.choice("estimand's key", key, _STATED)
            if not isinstance(text, str) or not text.strip():
                raise ValueError(f"`estimand` must give {key!r} as text, not {text!r}.")
    return {name: {**shared, **own.get(name, {})} for name in analyses}


def contents(inputs: ReportInputs) -> Contents:
    """Tabulate the estimand, with a row for each version of an attribute that differs."""
    each, rows = inputs.each(lambda entry: _attributes(entry, inputs.population)), []
    for attribute in next(iter(each.values())):
        versions = owners({label: [own[attribute]] for label, own in each.items()})
        for k, (text, labels) in enumerate(versions.items()):
            names_itself = inputs.many and text.startswith(inputs.names(labels))
            rows.append(
                ["" if k else attribute, text if names_itself else inputs.whose(labels, text)]
            )
    for k, text in enumerate(inputs.joined(inputs.each(lambda entry: _handling(entry.shown)))):
        rows.append(["" if k else "Handling in the analysis", text])
    return Contents([Table("Estimand", ["Attribute", "Description"], rows, _NOTE, prose=True)])


def _attributes(entry: Entry, population: str | None) -> dict[str, str]:
    """Give each attribute's text: the user's, or else a default from the fit."""
    shown, stated = entry.shown, entry.estimand
    who = with_unit("The population of the randomized trial", population)
    about = shown.fit.description
    outside = about.counts.get("outside_subset")  # patients, if those can be told from records
    if about.outside_subset and (not outside or outside["treated"] or outside["control"]):
        who += ", within the subset that was selected for analysis"
    who += ". External controls are not part of it." if "external" in shown.groups else "."
    arms = shown.groups["control"]
    if shown.compares:
        arms = f"{shown.groups['treated']} compared with {shown.name('control')}"
    unit = shown.unit if shown.words.measured else None
    return {
        "Population": stated.get("population", who),
        "Treatment": stated.get("treatment", arms),
        "Variable": stated.get("variable", with_unit(shown.outcome, unit) + shown.at_visits),
        # Only the protocol can say which events these are, and how they were meant to count.
        "Intercurrent events": stated.get(
            "intercurrent_events", "No strategy is specified in this report."
        ),
        "Population-level summary": sentence_case(shown.scale.name) + shown.horizon,
    }


def _handling(shown: Display) -> list[str]:
    """Say how the analysis handled censoring, missed visits and missing values."""
    counts = shown.fit.description.counts
    texts = ["Arms and outcomes were analysed as recorded in the data.", shown.words.handling]
    if shown.imputation:
        which = "" if shown.imputation.at_random else " of treated patients off treatment"
        texts.append(f"Missed visits{which} were imputed by {shown.imputation.name}.")
    if any(counts.get("outcome_missing", {}).values()):
        texts.append("Missing outcomes were allowed for by weights.")
    if n := sum(counts["dropped"][group] for group in (*ARMS, "trial_unknown_arm")):
        texts.append(f"Missing values excluded {counted(n, 'trial patient')}.")
    return texts
