"""The estimand, in the five attributes of ICH E9(R1)."""

from collections.abc import Mapping
from typing import Any

from ..._input import arguments
from ..._plots.display import Display, with_unit
from ..document import Table

_STATED = ("population", "treatment", "variable", "intercurrent_events")
_NOTE = "The attributes are those of the ICH E9(R1) addendum."


def read_estimand(given: Any) -> dict[str, str]:
    """Check the attributes that the user states."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"`estimand` must be a dict with any of the keys {list(_STATED)}.")
    stated = {}
    for key, text in (given or {}).items():
        arguments.choice("estimand's key", key, _STATED)
        if not isinstance(text, str) or not text.strip():
            raise ValueError(f"`estimand` must give {key!r} as text, not {text!r}.")
        stated[key] = text
    return stated


def estimand_table(
    displays: Mapping[str, Display], stated: dict[str, str], population: str | None
) -> Table:
    """Where several analyses differ in an attribute, it has a row for each version."""
    each = {name: _attributes(shown, stated, population) for name, shown in displays.items()}
    rows = []
    for attribute in next(iter(each.values())):
        versions: dict[str, list[str]] = {}
        for name, attributes in each.items():
            versions.setdefault(attributes[attribute], []).append(name)
        for k, (text, names) in enumerate(versions.items()):
            whose = f"{'; '.join(names)}: " * (len(versions) > 1)
            rows.append(["" if k else attribute, whose + text])
    return Table.of("Estimand", ["Attribute", "Description"], rows, _NOTE, prose=True)


def _attributes(shown: Display, stated: dict[str, str], population: str | None) -> dict[str, str]:
    about = shown.fit.description
    who = with_unit("The population of the randomized trial", population)
    who += ", within the subset that was selected for analysis" * bool(about.outside_subset)
    who += "." + " External controls are not part of it." * ("external" in shown.groups)
    arms = f"{shown.groups['treated']} compared with " * shown.compares + shown.name("control")
    unit = None if shown.binary or shown.endpoint == "rate" else shown.unit
    variable = with_unit(shown.outcome, unit) + shown.at_visits
    summary = f"Marginal {with_unit(shown.measure, shown.effect_unit)}{shown.horizon}"
    summary += f", {shown.contrast}" * shown.compares
    return {
        "Population": stated.get("population", who),
        "Treatment": stated.get("treatment", arms),
        "Variable": stated.get("variable", variable),
        # Only the protocol can say which events these are, and how they were meant to count.
        "Intercurrent events": stated.get(
            "intercurrent_events", "No strategy is specified in this report."
        ),
        "Population-level summary": summary,
        "Handling in the analysis": _handling(shown),
    }


def _handling(shown: Display) -> str:
    about = shown.fit.description
    text = "Arms and outcomes were analysed as recorded in the data supplied. "
    dropped = about.counts["dropped"]
    if shown.endpoint == "survival":
        text += "Censoring was taken to be independent of the event time within each arm. "
    elif shown.endpoint == "rate":
        text += "Events were counted over each patient's recorded time at risk. "
    elif shown.endpoint == "visits":
        text += "Outcomes at missed visits were taken to be missing at random. "
    elif any(about.counts.get("outcome_missing", {}).values()):
        text += "Missing outcomes were taken to be missing at random, and allowed for by weights. "
    if n := dropped["treated"] + dropped["control"] + dropped["trial_unknown_arm"]:
        who = "1 trial patient was" if n == 1 else f"{n:,} trial patients were"
        text += f"Because of missing values, {who} excluded."
    return text.strip()
