"""What forest plots show: the methods of one fit, or several fits on axes of one unit each."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..._text import wording
from ..display import UNNAMED_TIME, Display, events, has_events, with_unit
from .drawing import Panel, Row

_LIMITS = ["estimate", "ci_lower", "ci_upper"]


def methods_panel(shown: Display, table: pd.DataFrame, alpha: float) -> Panel:
    """Plot the rows of ``compare`` that have an estimate."""
    rows = []
    for needs, style, heading in (
        (False, "randomization", "Valid by randomization"),
        (True, "exchangeability", "Need exchangeability"),
    ):
        found = table[table["needs_exchangeability"] == needs].dropna(subset="estimate")
        rows += [Row(heading, style="heading")] * bool(len(found))
        for name, row in found.iterrows():
            own = "answer" if name == "combined" else style
            rows.append(estimate_row(shown, wording.METHODS[name], row, alpha, own))
    what = "Events/patients" if has_events(shown) else "Patients"
    sizes = "; ".join(f"{name} {size(shown, group)}" for group, name in shown.groups.items())
    return panel([shown], rows, f"{what}: {sizes}")


def estimate_heading(alpha: float) -> str:
    return f"Estimate\n({wording.level(alpha)} CI)"


def estimate_row(
    shown: Display,
    label: str,
    row: Any,
    alpha: float,
    style: str = "answer",
    left: dict[str, str] | None = None,
    more: dict[str, str] | None = None,
) -> Row:
    right = {estimate_heading(alpha): shown.interval(row), **(more or {})}
    return Row(label, shown.scaled([row[key] for key in _LIMITS]), style, left or {}, right)


def size(shown: Display, group: str) -> str:
    """Give the patients, after the events if the outcome has them."""
    if not has_events(shown):
        return f"{shown.fit.counts[group]:,}"
    return f"{events(shown, group):,}/{(shown.fit.observed or {})[group]['n']:,.0f}"


def arm_names(displays: Sequence[Display]) -> dict[str, str]:
    """Name an arm only if it is the same in every fit, which doses are not."""
    names = {}
    for group, plain in (("treated", "Treatment"), ("control", "Control")):
        found = {shown.groups[group] for shown in displays}
        names[group] = found.pop() if len(found) == 1 else plain
    return names


def size_headings(displays: Sequence[Display]) -> dict[str, str]:
    counted = [has_events(shown) for shown in displays]
    what = "events/N" if all(counted) else "N or events/N" if any(counted) else "N"
    # The space keeps the columns apart if the arms have one name.
    names = arm_names(displays)
    return {"treated": f"{names['treated']}\n{what}", "control": f"{names['control']}\n{what} "}


def sizes(shown: Display, displays: Sequence[Display]) -> dict[str, str]:
    """Fill the columns of patients for one of a panel's fits."""
    return {name: size(shown, group) for group, name in size_headings(displays).items()}


def panel(displays: Sequence[Display], rows: list[Row], title: str = "", remark: str = "") -> Panel:
    """Label the axis of fits that share a unit."""
    first = displays[0]
    outcomes = {shown.outcome + shown.at_visits + shown.horizon for shown in displays}
    axis = with_unit(wording.sentence_case(first.measure), first.effect_unit)
    if len(outcomes) == 1 and outcomes != {UNNAMED_TIME}:
        axis += f"\n{outcomes.pop()}"
    axis += f"\n{remark}" * bool(remark)
    # One line could be mistaken for the margin of a row that has another.
    nulls = {shown.fit.options.null for shown in displays}
    margins = first.scaled(list(nulls - {0}) if len(nulls) == 1 else []).tolist()
    ratio = bool(first.fit.effect.ratio_label)
    return Panel(rows, axis, ratio, _sides(displays) if first.compares else None, margins, title)


def _sides(displays: Sequence[Display]) -> tuple[str, str]:
    """Say what each side of no effect means. Which side is good is never guessed."""
    first = displays[0]
    treated, control = (
        name.lower() if name in ("Treatment", "Control") else name
        for name in arm_names(displays).values()
    )
    what = f" {first.quantity}" if first.quantity else ""
    if first.better is None:
        return f"Higher{what} with {control}", f"Higher{what} with {treated}"
    below, above = (treated, control) if first.better == "lower" else (control, treated)
    return f"Favours {below}", f"Favours {above}"
