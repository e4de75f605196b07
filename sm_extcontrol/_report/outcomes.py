"""The outcomes as they were observed, by arm."""

from .._plots.display import Display, events, number, places, with_unit
from .document import Table


def title(shown: Display, population: str | None) -> str:
    return with_unit(shown.outcome + shown.at_visits, population)


def mean_name(shown: Display) -> str | None:
    """Name what is estimated in each arm; a hazard ratio has no such thing."""
    if shown.fit.effect.name == "log_hazard_ratio":
        return None
    if shown.endpoint == "survival":
        return "survival" if shown.percent else "restricted mean"
    return shown.quantity or "mean"


def observed_sentence(shown: Display) -> str:
    if shown.fit.observed is None:
        return ""
    arms = [f"{_in_brief(shown, arm)} in {shown.arm(arm)}" for arm in ("treated", "control")]
    opening = "The event occurred in" if shown.binary else "The observed mean was"
    return f"{opening} {' and '.join(arms)}. "


def _in_brief(shown: Display, group: str) -> str:
    seen = (shown.fit.observed or {})[group]
    if shown.binary:
        return f"{events(shown, group):,} of {seen['n']:,} patients ({seen['mean']:.1%})"
    mean, sd = _moments(shown, seen)
    return f"{mean}{f' {shown.unit}' * bool(shown.unit)} (SD {sd}, n = {seen['n']:,})"


def _moments(shown: Display, seen: dict[str, float]) -> tuple[str, str]:
    decimals = shown.places
    if shown.fit.effect.ratio_label:
        decimals = places(shown.fit.estimates.mean_se.max())
    return number(seen["mean"], decimals), number(seen["sd"], decimals)


def observed_table(shown: Display, population: str | None) -> Table:
    columns = [observed_lines(shown, group) for group in shown.groups]
    rows = [[name, *(column[name] for column in columns)] for name in columns[0]]
    header = ["Statistic", *shown.groups.values()]
    return Table.of(f"Observed outcomes: {title(shown, population)}", header, rows)


def observed_lines(shown: Display, group: str) -> dict[str, str]:
    fit = shown.fit
    seen = (fit.observed or {})[group]
    lines = {"Patients analysed": f"{fit.counts[group]:,}"}
    if any(fit.counts[g] != each["n"] for g, each in (fit.observed or {}).items()):
        lines["Patients with an outcome"] = f"{seen['n']:,}"
    if shown.binary:
        share = f"{events(shown, group):,}/{seen['n']:,} ({seen['mean']:.1%})"
        return lines | {"Events, n/N (%)": share}
    name = "Mean (SD)" + f", {shown.unit}" * bool(shown.unit)
    return lines | {name: "{} ({})".format(*_moments(shown, seen))}
