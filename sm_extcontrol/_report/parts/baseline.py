"""The baseline table."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common.notes import listing
from ..._estimators.estimates import Analysis
from ..._input.columns import Column, read_column
from ..._input.frames import as_frame, named_series
from ..._input.study import Study
from ..._plots.display import Display, number, places
from ..._tables.balance import balance
from ..document import Indented, Table
from .patients import treated_columns

# With more levels than this, or few patients to each, a column may identify patients.
_MOST_LEVELS, _FEW_LEVELS = 60, 5


def further_columns(given: Any, study: Study, subject: str | None) -> dict[str, Column]:
    """Read the user's further columns on the analysed patients, in the caller's order."""
    frame = given.to_frame() if isinstance(given, pd.Series) else as_frame(given, "baseline")
    # Long data's ``index`` holds the patients' identifiers.
    by_row = study.row_labels is not None and frame.index.name != subject
    wanted = pd.Index(study.row_labels if by_row else study.index)
    rows = None
    if not frame.index.equals(wanted):
        if not (frame.index.is_unique and wanted.is_unique):
            raise ValueError(
                "`baseline` cannot be matched to the patients, because index labels repeat. "
                "Call reset_index(drop=True) on the data, and fit again."
            )
        rows = frame.index.get_indexer(wanted)
        if (rows < 0).any():
            raise ValueError(
                f"`baseline` lacks {(rows < 0).sum()} of the analysed rows. Take its columns from "
                "the data that was fitted, external rows included, and keep the index."
            )
    columns = {}
    for name in frame.columns:
        column = read_column(str(name), named_series(frame, name, "baseline")).take(rows)
        if column.levels is not None:
            column = column.categories()
        if name == subject or _identifies(column):
            raise ValueError(
                f"`baseline` column {name!r} has so many values that it could identify patients. "
                "Leave it out, group its levels, or convert it with pd.to_numeric."
            )
        if dates := [v for v in column.levels or () if not isinstance(v, str | int | float)]:
            raise ValueError(
                f"`baseline` column {name!r} holds dates or times ({listing(dates, 2)}). Leave "
                "it out, or make a number or a category from it."
            )
        if column.levels is None:
            column.numbers()
        columns[column.name] = column
    return columns


def _identifies(column: Column) -> bool:
    levels = len(column.levels or ())
    return levels > _MOST_LEVELS or levels > max(_FEW_LEVELS, (~column.missing).sum() / 2)


@dataclass(frozen=True, eq=False)
class Baseline:
    """One analysis's variables, by name."""

    shown: Display
    groups: dict[str, dict[str, Column]]  # then by group
    differences: dict[str, dict[Any, Any]]  # a pair for each level; a number's level is None

    @classmethod
    def of(
        cls, shown: Display, analysis: Analysis, study: Study, further: dict[str, Column]
    ) -> "Baseline":
        own = study.variables
        if own is None:
            own = {c.name: c.take(np.argsort(study.order)) for c in study.covariates()}
        named = {column.name: column for column in own.values()}
        named |= {name: column for name, column in further.items() if name not in named}
        columns = [_as_described(column, shown).take(study.order) for column in named.values()]
        rows = {g: np.arange(part.start, part.stop) for g, part in study.sample.groups.items()}
        parts = {c.name: {group: c.take(each) for group, each in rows.items()} for c in columns}
        return cls(shown, parts, _differences(columns, analysis, study) if columns else {})

    def arm(self, group: str) -> tuple[str, Hashable]:
        """Give a group's name, and its data in a form that can be compared."""
        data = tuple(
            (self.shown.variable(name), own[group].levels is None, _values(own[group]))
            for name, own in self.groups.items()
        )
        return self.shown.groups[group], (self.shown.fit.counts[group], data)

    @property
    def controls(self) -> Hashable:
        return tuple(self.arm(group) for group in self.shown.groups if group != "treated")


def _values(column: Column) -> Hashable:
    values = column.values[~column.missing]
    if column.levels is None:
        return np.sort(values).tobytes()
    return tuple(sorted(str(column.levels[code]) for code in values))


def baseline_table(analyses: Mapping[str, Baseline], title: str) -> Table | None:
    """Tabulate analyses that have the same ``controls``, with a column for each arm."""
    first = next(iter(analyses.values()))
    if not first.groups:
        return None
    shown, compared = first.shown, "external" in first.shown.groups
    treated = treated_columns({name: each.arm("treated") for name, each in analyses.items()})
    arms = [(heading, analyses[name], "treated") for name, heading in treated.items()]
    arms += [(heading, first, g) for g, heading in shown.groups.items() if g != "treated"]
    rows, missing = [], False
    for name in first.groups:
        parts = [each.groups[name][group] for _, each, group in arms]
        levels = _all_levels(parts)
        listed = not any(_identifies(_whole(each.groups[name])) for each in analyses.values())
        if not levels:
            lines = _numeric(parts)
        elif listed:
            lines = _levels(shown, levels, parts)
        else:
            lines = [[Indented(f"{len(levels):,} levels, not listed")]]
        found = [each.differences[name] for each in analyses.values()]
        for line, level in zip(lines, levels or [None], strict=False):
            if compared and listed and (pairs := [own[level] for own in found if level in own]):
                line += map(_smd, np.transpose(pairs))
        missing |= any(part.missing.any() for part in parts)
        if any(part.missing.any() and not part.missing.all() for part in parts):
            lines.append([Indented("Missing"), *(f"{part.missing.sum():,}" for part in parts)])
        rows += [[shown.variable(name) + ", n (%)" * bool(levels)], *lines]
    header = ["Characteristic", *(each.shown.with_size(group, text) for text, each, group in arms)]
    note = "Q1, Q3: quartiles. "
    if missing:
        note += "Summaries are of the patients with a value; where no count of missing values is "
        note += "given, there are none."
    else:
        note += "No value is missing among the patients analysed."
    if compared:
        header += ["SMD", "Weighted SMD"]
        note += (
            " SMD: standardized mean difference, trial controls minus external controls, before "
            "and after weighting the external controls by their odds of being in the trial. It is "
            "not given where values are missing."
        )
        note += " Where the analyses' weights differ, a range is given." * (len(analyses) > 1)
    return Table.of(title, header, rows, note)


def _as_described(column: Column, shown: Display) -> Column:
    """Count the values of a 0/1 column, and of a numeric one whose values the user has named."""
    if column.levels is not None:
        return column.factor()
    values = column.values[~column.missing]
    coded = np.isin(values, (0, 1)).all() or shown.labels.has_levels(column.name)
    if not (len(values) and (coded or column.declared)):
        return column
    return replace(column.factor(), boolean=column.boolean)


def _differences(
    columns: list[Column], analysis: Analysis, study: Study
) -> dict[str, dict[Any, Any]]:
    """Give each column's standardized differences: a pair for a number, or for each level."""
    back = np.argsort(study.order)
    variables = {str(k): column.take(back) for k, column in enumerate(columns)}
    table = balance(analysis, replace(study, variables=variables))
    counts = [1 if column.levels is None else len(column.levels) for column in columns]
    parts = np.split(table[["smd_before", "smd_after"]].to_numpy(float), np.cumsum(counts)[:-1])
    return {
        c.name: {} if c.missing.any() else dict(zip(c.levels or [None], part, strict=False))
        for c, part in zip(columns, parts, strict=True)
    }


def _numeric(parts: list[Column]) -> list[list[str]]:
    values = [part.values[~part.missing] for part in parts]
    spread = np.concatenate(values).std() if sum(map(len, values)) else np.nan
    decimals = max(places(spread / 2), int(spread < 100))
    lines: list[list[str]] = [[Indented("Mean (SD)")], [Indented("Median (Q1, Q3)")]]
    quartiles = [np.quantile(x, [0.5, 0.25, 0.75]) if len(x) else np.zeros(3) for x in values]
    own = decimals if np.any(np.array(quartiles) % 1) else 0
    for x, middle in zip(values, quartiles, strict=True):
        if not len(x):
            lines[0].append("Not recorded")
            lines[1].append("")
            continue
        moments = x.mean(), x.std(ddof=1) if len(x) > 1 else np.nan
        lines[0].append("{} ({})".format(*(number(v, decimals) for v in moments)))
        lines[1].append("{} ({}, {})".format(*(number(v, own) for v in middle)))
    return lines


def _whole(parts: dict[str, Column]) -> Column:
    return replace(parts["treated"], values=np.concatenate([c.values for c in parts.values()]))


def _all_levels(parts: list[Column]) -> list[Any]:
    """A level can be absent from one analysis; the fullest list sets the order."""
    lists = sorted((part.levels or () for part in parts), key=len, reverse=True)
    return list(dict.fromkeys(level for levels in lists for level in levels))


def _levels(shown: Display, levels: list[Any], parts: list[Column]) -> list[list[str]]:
    lines = []
    for k, level in enumerate(levels):
        line: list[str] = [Indented(shown.level(parts[0], level))]
        for part in parts:
            own, total = part.levels or (), (~part.missing).sum()
            n = (part.values == own.index(level)).sum() if level in own else 0
            line.append(f"{n:,} ({n / total:.1%})" if total else "" if k else "Not recorded")
        lines.append(line)
    return lines


def _smd(values: Any) -> str:
    ends = (values.min(), values.max())
    return " to ".join(dict.fromkeys("no overlap" if np.isinf(v) else number(v, 2) for v in ends))
