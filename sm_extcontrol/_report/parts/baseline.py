"""The baseline table."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._common.notes import listing
from ..._estimators.combined import Analysis
from ..._input.columns import Column, read_column
from ..._input.frames import as_frame, named_series
from ..._input.study import Study
from ..._plots.display import Display, number, places
from ..._tables.balance import balance
from ..document import Indented, Table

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


def baseline_table(
    shown: Display, analysis: Analysis, study: Study, further: dict[str, Column], title: str
) -> Table | None:
    own = study.variables
    if own is None:
        own = {c.name: c.take(np.argsort(study.order)) for c in study.covariates()}
    named = {column.name: column for column in own.values()}
    named |= {name: column for name, column in further.items() if name not in named}
    if not named:
        return None
    columns = [_as_described(column, shown).take(study.order) for column in named.values()]
    sample, compared = study.sample, "external" in shown.groups
    slices = [sample.treated, sample.trial_controls, sample.external][: len(shown.groups)]
    rows = []
    for column, differences in zip(columns, _differences(columns, analysis, study), strict=True):
        groups = [column.take(np.arange(part.start, part.stop)) for part in slices]
        lines = _numeric(groups) if column.levels is None else _levels(shown, column, groups)
        if compared and not _identifies(column):
            for line, pair in zip(lines, differences, strict=False):
                line += map(_smd, pair)
        if any(g.missing.any() and not g.missing.all() for g in groups):
            lines.append([Indented("Missing"), *(f"{g.missing.sum():,}" for g in groups)])
        rows += [[shown.variable(column.name) + ", n (%)" * (column.levels is not None)], *lines]
    header = ["Characteristic", *map(shown.with_size, shown.groups)]
    note = "Q1, Q3: quartiles. "
    if any(column.missing.any() for column in columns):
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


def _differences(columns: list[Column], analysis: Analysis, study: Study) -> list[Any]:
    """Give each column's standardized differences: a pair for a number, or for each level."""
    back = np.argsort(study.order)
    variables = {str(k): column.take(back) for k, column in enumerate(columns)}
    table = balance(analysis, replace(study, variables=variables))
    counts = [1 if column.levels is None else len(column.levels) for column in columns]
    parts = np.split(table[["smd_before", "smd_after"]].to_numpy(float), np.cumsum(counts)[:-1])
    return [[] if c.missing.any() else part for c, part in zip(columns, parts, strict=True)]


def _numeric(groups: list[Column]) -> list[list[str]]:
    values = [group.values[~group.missing] for group in groups]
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


def _levels(shown: Display, column: Column, groups: list[Column]) -> list[list[str]]:
    levels = column.levels or ()
    if _identifies(column):
        return [[Indented(f"{len(levels):,} levels, not listed")]]
    lines = []
    for code, level in enumerate(levels):
        line: list[str] = [Indented(shown.level(column, level))]
        for group in groups:
            n, total = (group.values == code).sum(), (~group.missing).sum()
            line.append(f"{n:,} ({n / total:.1%})" if total else "" if code else "Not recorded")
        lines.append(line)
    return lines


def _smd(value: float) -> str:
    return "no overlap" if np.isinf(value) else number(value, 2)
