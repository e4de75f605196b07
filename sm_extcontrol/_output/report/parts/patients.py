"""The patients: who was analysed or left out, and what they were like at baseline."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ...._analyses.balance import balance
from ...._core.notes import listing, series
from ...._core.numbers import counted, number, places, share
from ...._input.columns import Column
from ...._input.further import further_columns
from ...text.display import Display
from ...text.missing_covariates import imputation_table
from ...text.observed import WITHHELD
from ...text.table import Indented, Table
from ...text.terms import columns_in
from ...text.wording import with_unit
from ..document import Paragraph
from ..inputs import Arm, Contents, Entry, ReportInputs, SharedControls, arms_of, table_by_arm

_EXCLUSIONS = {
    "other_arm": ("trial patient", "in other arms"),
    "external_not_control": ("external patient", "not on the control treatment"),
    "trial_unknown_arm": ("trial patient", "with no arm recorded"),
    "external_unknown_arm": ("external patient", "with no treatment recorded"),
    "unknown_source": ("record", "with no source"),
}


def flow(inputs: ReportInputs) -> Contents:
    """Tabulate the patients who were in the data, excluded and analysed, by source and arm."""
    groups = inputs.pooled(lambda entry: _arms(entry, inputs.population))
    caption = "Patients by source and arm"
    tables = [table_by_arm(p, inputs.whose(p.analyses, caption), "Patients") for p in groups]
    group_of = {label: pooled for pooled in groups for label in pooled.analyses}
    left_out = inputs.paragraphs(lambda e: _exclusions(inputs, e, group_of[e.label]))
    return Contents([*tables, *left_out, *_imputed(inputs)])


def _imputed(inputs: ReportInputs) -> list[Table]:
    """Tabulate the imputed covariates. Analyses with the same counts share one table."""
    tables: dict[str, tuple[Table, list[str]]] = {}
    for label, entry in inputs.entries.items():
        for table in imputation_table(entry.shown, "Imputed baseline covariates, by source"):
            tables.setdefault(repr(table.rows), (table, []))[1].append(label)
    return [
        replace(table, caption=inputs.whose(labels, table.caption))
        for table, labels in tables.values()
    ]


def _arms(entry: Entry, population: str | None) -> list[Arm]:
    """Give each group's column of patient counts."""
    about = entry.fit.description
    counts, outside = about.counts, about.counts.get("outside_subset", {})
    everyone = {
        group: analysed + counts["dropped"][group] + outside.get(group, 0)
        for group, analysed in counts["analysed"].items()
    }
    within = about.outside_subset and not outside
    rows = {
        "In the analysis subset" if within else "In the data": everyone,
        "Outside the analysis subset": outside,
        "Excluded for missing values": counts["dropped"],
        with_unit("Analysed", population): counts["analysed"],
        "Analysed with a missing outcome": counts.get("outcome_missing"),
        "Analysed with an imputed covariate": counts.get("covariate_imputed"),
    }
    present = [group for group, n in everyone.items() if n]
    columns = {g: {name: f"{n[g]:,}" for name, n in rows.items() if n} for g in present}
    return arms_of(entry.shown, columns)


def _exclusions(inputs: ReportInputs, entry: Entry, pooled: SharedControls) -> list[str]:
    """Describe the excluded records that belong to no column of the table.

    Patients in other arms are not called excluded if the table shows them, under another analysis.
    """
    about, texts = entry.fit.description, []
    counts = about.counts["left_out"] | about.counts["dropped"]
    descriptions = [inputs.entries[arm.analyses[0]].fit.description for arm in pooled.treated]
    other_doses = [each.counts for each in descriptions if each.arm_labels != about.arm_labels]
    tabulated = sum(n["analysed"]["treated"] + n["dropped"]["treated"] for n in other_doses)
    if tabulated <= counts["other_arm"]:
        counts["other_arm"] -= tabulated
    if about.outside_subset:
        n = counted(about.outside_subset, "record")
        texts.append(f"The analysis was restricted to a subset of the data, which left out {n}.")
    if about.outside_subset and "outside_subset" not in about.counts:
        texts.append("The table counts only those within the subset.")
    reasons = [
        f"{counted(counts[k], noun)} {why}" for k, (noun, why) in _EXCLUSIONS.items() if counts[k]
    ]
    return [*texts, f"The analysis also left out {series(reasons)}."] if reasons else texts


# With more levels than this, or few patients to each, a column may identify patients.
_MOST_LEVELS, _FEW_LEVELS = 60, 5


@dataclass(frozen=True, eq=False)
class _Variable:
    """One analysis's values of one variable."""

    entry: Entry
    parts: dict[str, Column]  # by group
    differences: dict[Any, Any]  # a pair for each level; a number's level is None
    listed: bool  # its levels cannot identify patients
    imputed: bool


def baseline(inputs: ReportInputs) -> Contents:
    """Tabulate the baseline variables. Analyses with the same controls share one table."""
    variables = inputs.each(lambda entry: _variables(entry, inputs.baseline))
    tables: list[Table] = []
    for pooled in inputs.pooled(_patients):
        # One column can hold different variables, as BASE does in ADaM.
        versions: dict[str, dict[Any, list[_Variable]]] = {}
        for label in pooled.analyses:
            for name, variable in variables[label].items():
                key = _fingerprint(variable.parts["control"])
                versions.setdefault(name, {}).setdefault(key, []).append(variable)
        named = {}
        for name, alike in versions.items():
            for each in alike.values():
                whose = "; ".join(variable.entry.label for variable in each)
                named[name if len(alike) == 1 else f"{name} ({whose})"] = each
        if named:
            tables.append(_table(inputs, pooled, named))
    for table, after in pairwise(tables):
        table.note = "" if table.note == after.note else table.note
    if not tables and "baseline" in inputs.requested:
        return Contents([Paragraph("The model has no baseline variables.")])
    return Contents(tables)


def _patients(entry: Entry) -> list[Arm]:
    """Give each group's set of patients, by which analyses are matched to a table."""
    study = entry.study
    names = np.array(study.subjects or range(study.sample.n))[study.order]
    groups = study.sample.groups.items()
    return arms_of(entry.shown, {g: {"patients": frozenset(names[rows])} for g, rows in groups})


def _variables(entry: Entry, further: Any) -> dict[str, _Variable]:
    """Give the model's variables as they were observed, then the user's, by their labels."""
    study, shown = entry.study, entry.shown
    named: dict[str, Column] = {}
    for column in study.covariates():
        incomplete = [n for n in (column.name, *columns_in(column.name)) if n in study.incomplete]
        observed = {name: study.incomplete[name].take(study.order) for name in incomplete}
        named |= observed or {column.name: column}
    for column in [] if further is None else _further(further, entry):
        named.setdefault(column.name, column.take(study.order))
    columns = [_as_categorical(column, shown) for column in named.values()]
    differences = _standardized_differences(columns, entry) if columns else {}
    rows = {g: np.arange(part.start, part.stop) for g, part in study.sample.groups.items()}
    labels = [shown.variable(column.name) for column in columns]
    return {
        label if labels.count(label) == 1 else f"{label} ({column.name})": _Variable(
            entry,
            {group: column.take(each) for group, each in rows.items()},
            differences[column.name],
            listed=not _could_identify(column),
            imputed=column.name in study.incomplete or column.name in study.imputed,
        )
        for label, column in zip(labels, columns, strict=True)
    }


def _further(given: Any, entry: Entry) -> list[Column]:
    """Read the user's further columns, and refuse those that could identify patients."""
    columns = []
    for read in further_columns(given, entry.study, entry.fit.description.subject, "baseline"):
        column = read if read.levels is None else read.categories()
        if column.name == entry.fit.description.subject or _could_identify(column):
            raise ValueError(
                f"`baseline` column {column.name!r} has so many values that it could identify "
                "patients. Leave it out, group its levels, or convert it with pd.to_numeric."
            )
        if dates := [v for v in column.levels or () if not isinstance(v, str | int | float)]:
            raise ValueError(
                f"`baseline` column {column.name!r} holds dates or times ({listing(dates, 2)}). "
                "Leave it out, or make a number or a category from it."
            )
        if column.levels is None:
            column.numbers()
        columns.append(column)
    return columns


def _could_identify(column: Column) -> bool:
    """Say whether a categorical column has so many levels that they could identify patients."""
    levels = len(column.levels or ())
    return levels > _MOST_LEVELS or levels > max(_FEW_LEVELS, (~column.missing).sum() / 2)


def _fingerprint(column: Column) -> Any:
    """Give a key that is equal for columns with the same observed values, in any order."""
    values = column.values[~column.missing]
    if column.levels is None:
        return np.sort(values).tobytes()
    return tuple(sorted(str(column.levels[code]) for code in values))


def _table(
    inputs: ReportInputs, pooled: SharedControls, variables: dict[str, list[_Variable]]
) -> Table:
    """Make one baseline table, with standardized differences if there are external controls."""
    compared = pooled.arms[-1].group == "external"
    rows = [row for name, each in variables.items() for row in _rows(name, each, pooled)]
    header = ["Characteristic"]
    for arm in pooled.arms:
        header.append(f"{pooled.heading(arm)} (N\u00a0=\u00a0{len(arm.values['patients']):,})")
    note = "Q1, Q3: quartiles. Summaries are of the values that were observed."
    if compared:
        header += ["SMD of controls", "Weighted SMD"]
        note += (
            " SMD: standardized mean difference, trial controls minus external controls, before "
            "and after weighting the external controls by their odds of being a trial control."
        )
    if compared and len(pooled.analyses) > 1:
        note += " Where the analyses' weights differ, a range is given."
    caption = with_unit("Baseline characteristics", inputs.population)
    return Table(inputs.whose(pooled.analyses, caption), header, rows, note)


def _rows(name: str, versions: list[_Variable], pooled: SharedControls) -> list[list[str]]:
    """Describe one variable in each arm, from whichever analysis of that arm has it."""
    first = versions[0]
    absent = first.parts["control"].take(np.arange(0))
    parts = [
        next((v.parts[arm.group] for v in versions if v.entry.label in arm.analyses), absent)
        for arm in pooled.arms
    ]
    # A level can be absent from one analysis, so the fullest list sets the order.
    lists = sorted((part.levels or () for part in parts), key=len, reverse=True)
    levels = list(dict.fromkeys(level for own in lists for level in own))
    if not all(variable.listed for variable in versions):
        return [[name], [Indented(f"{len(levels):,} levels, not listed")]]
    lines = _level_rows(first.entry.shown, levels, parts) if levels else _numeric_rows(parts)
    # A difference would give away a value that is withheld.
    compared = pooled.arms[-1].group == "external" and all(
        _placeholder_text(p) is None for p in parts[-2:]
    )
    for line, level in zip(lines, levels or [None], strict=False):
        pairs = [each.differences[level] for each in versions if level in each.differences]
        if compared and pairs:
            line += map(_smd, np.transpose(pairs))
    imputed = any(variable.imputed for variable in versions)
    if imputed or any(part.missing.any() and not part.missing.all() for part in parts):
        label = Indented("Missing, and imputed" if imputed else "Missing")
        # A group that never recorded the variable already says so, and had nothing imputed.
        lines.append([label, *("" if p.missing.all() else f"{p.missing.sum():,}" for p in parts)])
    return [[f"{name}, n (%)" if levels else name], *lines]


def _placeholder_text(part: Column) -> str | None:
    """Give the text that replaces a group's summary, or None if it has two or more values.

    The text is empty for a group of no patients. A summary of one value would disclose that value.
    """
    return {0: "Not recorded", 1: WITHHELD}.get(int((~part.missing).sum())) if len(part) else ""


def _as_categorical(column: Column, shown: Display) -> Column:
    """Treat a numeric column as categorical if it is 0/1, or if the user has named its values."""
    if column.levels is not None:
        return column.factor()
    values = column.values[~column.missing]
    coded = np.isin(values, (0, 1)).all() or shown.labels.has_levels(column.name)
    if not (len(values) and (coded or column.declared)):
        return column
    return replace(column.factor(), boolean=column.boolean)


def _standardized_differences(columns: list[Column], entry: Entry) -> dict[str, dict[Any, Any]]:
    """Give each column's standardized differences: a pair for a number, or for each level."""
    original_order = np.argsort(entry.study.order)
    variables = {str(k): column.take(original_order) for k, column in enumerate(columns)}
    table = balance(entry.analysis, replace(entry.study, variables=variables))
    counts = [1 if column.levels is None else len(column.levels) for column in columns]
    parts = np.split(table[["smd_before", "smd_after"]].to_numpy(float), np.cumsum(counts)[:-1])
    pairs = zip(columns, parts, strict=True)
    return {c.name: dict(zip(c.levels or [None], part, strict=False)) for c, part in pairs}


def _numeric_rows(parts: list[Column]) -> list[list[str]]:
    """Write the rows of mean (SD) and median (quartiles), with a cell for each group."""
    values = [part.values[~part.missing] for part in parts]
    sd = np.concatenate(values).std() if sum(map(len, values)) else np.nan
    decimals = max(places(sd / 2), int(sd < 100))
    lines: list[list[str]] = [[Indented("Mean (SD)")], [Indented("Median (Q1, Q3)")]]
    quartiles = [np.quantile(x, [0.5, 0.25, 0.75]) if len(x) else np.zeros(3) for x in values]
    quartile_decimals = decimals if np.any(np.array(quartiles) % 1) else 0
    for part, x, group_quartiles in zip(parts, values, quartiles, strict=True):
        if (text := _placeholder_text(part)) is not None:
            lines[0].append(text)
            lines[1].append("")
            continue
        moments = x.mean(), x.std(ddof=1)
        lines[0].append("{} ({})".format(*(number(v, decimals) for v in moments)))
        lines[1].append(
            "{} ({}, {})".format(*(number(v, quartile_decimals) for v in group_quartiles))
        )
    return lines


def _level_rows(shown: Display, levels: list[Any], parts: list[Column]) -> list[list[str]]:
    """Write a row of n (%) for each level, with a cell for each group."""
    lines = []
    for k, level in enumerate(levels):
        line: list[str] = [Indented(shown.level(parts[0], level))]
        for part in parts:
            if (text := _placeholder_text(part)) is not None:
                line.append("" if k else text)
                continue
            own, total = part.levels or (), (~part.missing).sum()
            n = (part.values == own.index(level)).sum() if level in own else 0
            line.append(f"{n:,} ({share(n / total)})")
        lines.append(line)
    return lines


def _smd(values: Any) -> str:
    """Write a standardized difference, or its range over several analyses."""
    ends = (values.min(), values.max())
    return " to ".join(dict.fromkeys("no overlap" if np.isinf(v) else number(v, 2) for v in ends))
