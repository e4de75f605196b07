"""The outcomes as they were observed, by arm."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ..._plots.display import Display, events, has_events, number, places, with_unit
from ..document import Table


def title(shown: Display, population: str | None) -> str:
    return with_unit(shown.outcome + shown.at_visits, population)


def mean_name(shown: Display) -> str | None:
    """Name what is estimated in each arm; a hazard ratio has no such thing."""
    if shown.fit.effect.name == "log_hazard_ratio":
        return None
    if shown.endpoint == "survival":
        return "event-free proportion" if shown.percent else "restricted mean"
    return shown.quantity or "mean"


def observed_sentence(shown: Display) -> str:
    if shown.fit.observed is None:
        return ""
    arms = [f"{_in_brief(shown, arm)} in {shown.arm(arm)}" for arm in ("treated", "control")]
    opening = "The event occurred in" if has_events(shown) else "The observed mean was"
    return f"{'There were' if shown.endpoint == 'rate' else opening} {' and '.join(arms)}. "


def _in_brief(shown: Display, group: str) -> str:
    seen = (shown.fit.observed or {})[group]
    if shown.endpoint == "rate":
        return f"{events(shown, group):,} events among {seen['n']:,} patients"
    if has_events(shown):
        n = events(shown, group)
        return f"{n:,} of {seen['n']:,} patients ({n / seen['n']:.1%})"
    mean, sd = mean_and_sd(shown, seen)
    return f"{mean}{f' {shown.unit}' * bool(shown.unit)} (SD {sd}, n = {seen['n']:,})"


def mean_and_sd(shown: Display, seen: dict[str, Any]) -> tuple[str, str]:
    return shown.mean(seen["mean"]), shown.mean(seen["sd"])


def observed_table(shown: Display, population: str | None) -> Table:
    columns = [observed_lines(shown, group) for group in shown.groups]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    header = ["Statistic", *shown.groups.values()]
    return Table.of(f"Observed outcomes: {title(shown, population)}", header, rows, note([shown]))


def note(displays: Iterable[Display]) -> str:
    if all(shown.endpoint != "survival" for shown in displays):
        return ""
    return (
        "Events are counted over all of follow-up. The median time is Kaplan-Meier's, and the "
        "median follow-up is the reverse Kaplan-Meier estimate."
    )


def observed_lines(shown: Display, group: str) -> dict[str, str]:
    """Name and write each statistic of one group."""
    fit, unit = shown.fit, f", {shown.unit}" * bool(shown.unit)
    everyone = fit.observed or {}
    seen = everyone[group]
    lines = {"Patients analysed": f"{fit.counts[group]:,}"}
    if any(fit.counts[g] != each["n"] for g, each in everyone.items()):
        lines["Patients with the outcome observed"] = f"{seen['n']:,}"
    if shown.endpoint == "rate":
        return lines | {
            "Events": f"{events(shown, group):,}",
            f"Total time at risk{unit}": number(seen["exposure"], _places(everyone, "exposure")),
            f"Rate, {shown.mean_unit}": shown.mean(seen["rate"]),
        }
    if not has_events(shown):
        moments = "{} ({})".format(*mean_and_sd(shown, seen)) if seen["n"] else "Not recorded"
        return lines | {f"Mean (SD){unit}": moments}
    n = events(shown, group)
    lines["Events, n/N (%)"] = f"{n:,}/{seen['n']:,} ({n / seen['n']:.1%})"
    if shown.endpoint == "survival":
        decimals = _places(everyone, "median", "median_follow_up")
        for key, name in (("median", "time to event"), ("median_follow_up", "follow-up")):
            median = "Not reached" if np.isnan(seen[key]) else number(seen[key], decimals)
            lines[f"Median {name}{unit}"] = median
    return lines


def _places(everyone: dict[str, dict[str, Any]], *keys: str) -> int:
    """Give three digits to the largest of these statistics."""
    values = [seen[key] for seen in everyone.values() for key in keys]
    return places(np.nan_to_num(values).max(), 3)
