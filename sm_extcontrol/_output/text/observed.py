"""The outcomes as they were observed, written by the endpoint's templates."""

from collections.abc import Mapping
from string import Formatter
from typing import Any

import numpy as np

from ..._core.numbers import number, places, share, untied
from ..._core.rows import ARMS
from .display import Display
from .table import Indented
from .wins import WITHHELD, group_cells, order, pairs_sentence

_UNWEIGHTED = (
    " These observed figures are a biased comparison of the arms if the probability of treatment "
    "varies between patients; the estimate allows for that."
)


def statistics(shown: Display, group: str, to_horizon: bool = True) -> dict[Any, str]:
    """Describe one group at the time that is analysed, with or without what needs a horizon.

    A row's key is its name, or a tuple that ends in its name.
    """
    fit, everyone = shown.fit, shown.fit.observed or {}
    cells: dict[Any, str] = {"Patients analysed": f"{fit.counts[group]:,}"}
    if any(fit.counts[each] != summary["n"] for each, summary in everyone.items()):
        cells["Patients with the outcome observed"] = f"{everyone[group]['n']:,}"
    if fit.effect.pairwise:
        return cells | group_cells(shown, everyone[group])
    return cells | _declared(shown, everyone[group], to_horizon)


def row_name(key: str | tuple[Any, ...]) -> str:
    """Give the name of a row of ``statistics`` as plain text, with its indent."""
    name = key[-1] if isinstance(key, tuple) else key
    return f"  {name}" if isinstance(name, Indented) else name


def at_each_visit(shown: Display, group: str) -> dict[tuple[str, str], str]:
    """Describe one group at every visit. A row's key is its visit and its name."""
    fit, cells = shown.fit, {}
    by_visit = (fit.observed or {})[group]["by_visit"]
    for visit, summary in zip(map(shown.visit, fit.description.visits), by_visit, strict=True):
        present = f"{summary['n']:,} ({share(summary['n'] / fit.counts[group])})"
        cells[visit, visit] = ""
        for name, text in {"With an outcome, n (%)": present, **_declared(shown, summary)}.items():
            cells[visit, Indented(name)] = text
    return cells


def sentence(shown: Display) -> str:
    """State each arm's outcome; empty if the fit holds none that can be shown."""
    summary, words = shown.fit.observed, shown.words
    if summary is None or any(summary[arm]["n"] < 2 for arm in ARMS):
        return ""
    caveat = _UNWEIGHTED if shown.fit.description.propensity.value is None else ""
    if shown.fit.effect.pairwise:
        return f"{order(shown)} {pairs_sentence(shown)}{caveat}"
    arms = [f"{_fill(words.brief, shown, summary[arm])} in {shown.arm(arm)}" for arm in ARMS]
    return f"{words.opening} {' and '.join(arms)}.{caveat}"


def has_events(shown: Display) -> bool:
    return "events" in (shown.fit.observed or {}).get("treated", {})


def size(shown: Display, group: str) -> str:
    """Give the patients, after the events if the outcome has them."""
    if not has_events(shown):
        return f"{shown.fit.counts[group]:,}"
    summary = (shown.fit.observed or {})[group]
    return (
        f"{summary['events']:,.0f}/{summary['n']:,}" if summary["n"] > 1 else f"N = {summary['n']}"
    )


def _declared(
    shown: Display, summary: Mapping[str, Any], to_horizon: bool = True
) -> dict[str, str]:
    """Write the statistics that the endpoint declares, of one group or of one of its visits."""
    units, cells = {"outcome": shown.unit, "mean": shown.scale.mean_unit}, {}
    for label, template, kind in shown.words.observed:
        if not _fields(template).keys() <= summary.keys():
            continue
        if "horizon" in _fields(label) and not to_horizon:
            continue
        name = _fill(label, shown, (shown.fit.observed or {})["control"])
        if units.get(kind):
            name += f", {units[kind]}"
        if summary["n"] > 1:
            cells[name] = _fill(template, shown, summary)
        else:
            cells[name] = WITHHELD if summary["n"] else "Not recorded"
    return cells


def _fill(template: str, shown: Display, summary: Mapping[str, Any]) -> str:
    """Write one group's values into a template, as ``Statistic`` describes."""
    decimals = _time_places(shown)
    stated = shown.fit.options.at is not None  # or else a horizon is some patient's last time
    writers = {
        "count": lambda value: f"{value:,.0f}",
        "share": lambda value: share(value / summary["n"]),
        "percent": share,
        "mean": shown.mean,
        "time": lambda value: number(value, decimals),
        "median": lambda value: "NR" if np.isnan(value) else number(value, decimals),
        "exact": lambda value: f"{value if stated else round(untied(value), decimals):,.10g}",
    }
    parts = []
    for literal, key, kind, _ in Formatter().parse(template):
        parts.append(literal)
        if key == "unit" and shown.unit:
            parts.append(f" {shown.unit}")
        elif key and kind:
            parts.append(writers[kind](summary[key]))
    return "".join(parts)


def _time_places(shown: Display) -> int:
    """Give three digits to the controls' typical time, so that every dose has the same."""
    controls = (shown.fit.observed or {})["control"]
    fields = _fields(" ".join(statistic.template for statistic in shown.words.observed))
    times = [controls.get(key, 0) for key, kind in fields.items() if kind in ("time", "median")]
    return places(np.nan_to_num(times).max(initial=0), 3)


def _fields(template: str) -> dict[str, str | None]:
    return {key: kind for _, key, kind, _ in Formatter().parse(template) if key}
