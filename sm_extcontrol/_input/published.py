"""Read a table of published control arms, as people type it from papers."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._core.control_arms import ControlArms
from .._core.families import BINOMIAL, GAUSSIAN
from .._core.notes import SUBJECT, Note, listing, series
from . import arguments
from .columns import Column, as_level, fold, is_number, read_column
from .frames import as_frame, named_series

_FORMS = (
    {"events", "n"},
    {"events", "exposure"},
    {"mean", "sd", "n"},
    {"mean", "std_err"},
    {"mean", "std_err", "n"},
)
_COUNTS = ("events", "n")
_FROM_PERCENT = "Give counts: multiply each share by its study's patients, and round."
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")  # as copied from a typeset page
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,\s]\d{3})+")
# How a cell that is not a number may have been typed, and what to do then.
_REMEDIES = {
    r"\d+\s*(/|of)\s*\d+.*": "Put the events and the patients in two columns.",
    r"[-+]?[\d.,]+\s*(\(|\[|\u00b1|\+/?-).*": "Put each figure in a column of its own.",
    r"[-+]?[\d.,]+\s*%": "Remove the percent sign. `events` must be a count, not a percentage.",
    r"[-+]?[\d.]*,[\d.,]+": "Read the file with decimal=',' or thousands=',', whichever is meant.",
}
_TOTAL = re.compile(r"(grand )?(totals?|overall|all|pooled|combined|sum)( studies| trials)?:?")
_OUTLYING_SD = 2.5  # the ratio to the median SD at which a study's SD is queried


@dataclass(frozen=True, eq=False)
class _Table:
    """The table's numbers and its column names, both keyed by role: ``events``, ``n``, etc."""

    names: tuple[str, ...]
    figures: dict[str, Array]
    columns: Mapping[str, Any]

    def studies(self, rows: Mask) -> tuple[str, ...]:
        return tuple(self.names[k] for k in np.flatnonzero(rows))

    def refuse(self, role: str, rows: Mask, problem: str, remedy: str = "Correct it.") -> None:
        """Raise if any of ``rows`` is marked, and name those studies with their figures."""
        if rows.any():
            raise ValueError(
                f"`{role}` ({self.columns[role]!r}) {problem}, but has "
                f"{listing(map(as_level, self.figures[role][rows]))} for "
                f"{listing(self.studies(rows))}. {remedy}"
            )


def read_published(table: Any, study: Any, **columns: Any) -> ControlArms:
    """Read one control arm from each row. ``columns`` maps each role to its column's name."""
    columns = {role: name for role, name in columns.items() if name is not None}
    _require_form(columns)
    frame = as_frame(table, "table")
    if not len(frame):
        raise ValueError("`table` has no rows. Give one for each earlier control arm.")
    names = _names(frame, study)
    figures = {role: _figures(frame, role, name, names) for role, name in columns.items()}
    read = _Table(names, figures, columns)
    _require_possible(read)
    arms = _arms(read)
    notes = _total_notes(read, arms) + _copy_notes(read, arms)
    notes += _percentage_notes(read, arms) + _measurement_notes(read, arms)
    return replace(arms, doubts=tuple(notes))


def _require_form(columns: Mapping[str, Any]) -> None:
    if set(columns) not in _FORMS:
        given = f"You gave {series(f'`{role}`' for role in columns)}. " if columns else ""
        raise ValueError(
            f"{given}Name the columns of one kind of summary: `events` and `n` for risks; `events` "
            "and `exposure` for rates; `mean`, `sd` and `n`; or `mean` and `std_err`."
        )
    named = [name for role, name in columns.items() if isinstance(name, str)]
    if twice := [name for name, times in Counter(named).items() if times > 1]:
        raise ValueError(f"Two arguments name the column {twice[0]!r}. Give each its own.")


def _names(frame: pd.DataFrame, study: Any) -> tuple[str, ...]:
    """Name the studies by ``study``, else by an index of text, else by their row numbers."""
    if study is not None:
        where, column = repr(study), read_column(str(study), named_series(frame, study, "study"))
    elif all(isinstance(label, str) for label in frame.index):
        where, column = "The index", read_column("index", frame.index.to_numpy())
    else:
        return tuple(f"Study {k + 1}" for k in range(len(frame)))
    if column.missing.any():
        raise ValueError(
            f"{where} names no study in the rows {listing(frame.index[column.missing])}. Name "
            "each, or drop rows that are empty."
        )
    column = column.factor()
    assert column.levels is not None
    names = tuple(str(column.levels[code]).strip() for code in column.values)
    spellings = [fold(name) for name in names]
    times = Counter(spellings)
    if twice := [name for name, key in zip(names, spellings, strict=True) if times[key] > 1]:
        raise ValueError(
            f"{where} lists a study more than once: {listing(twice)}. Keep one row for each, of "
            "one outcome at one time. Name different studies differently."
        )
    return names


def _figures(frame: pd.DataFrame, role: str, name: Any, names: tuple[str, ...]) -> Array:
    if role == "sd" and not isinstance(name, str):
        return np.full(len(names), arguments.number("sd", name, 0))
    column = read_column(str(name), named_series(frame, name, role))
    if column.missing.any():
        lacking = listing(names[k] for k in np.flatnonzero(column.missing))
        raise ValueError(
            f"`{role}` ({name!r}) is missing for {lacking}. Fill it in, or leave those studies "
            "out. Every study must give the same kind of summary, of the same outcome."
        )
    if column.levels is None:
        return column.numbers().copy()
    cells = [_plain(column.levels[code], role) for code in column.values]
    for cell, study in zip(cells, names, strict=True):
        if not is_number(cell):
            remedies = (remedy for form, remedy in _REMEDIES.items() if re.fullmatch(form, cell))
            raise ValueError(
                f"`{role}` ({name!r}) must be a number, but is {cell!r} for {study!r}. "
                + next(remedies, "Correct it, or leave that study out.")
            )
    return Column(column.name, np.array(cells, float)).numbers()


def _plain(cell: Any, role: str) -> str:
    """Replace typeset minus signs, and remove the thousands separators of a count.

    In any other column a comma could be a decimal mark, so it is left to be refused.
    """
    text = str(cell).strip().translate(_MINUS_SIGNS)
    return re.sub(r"\D", "", text) if role in _COUNTS and _THOUSANDS.fullmatch(text) else text


def _require_possible(table: _Table) -> None:
    for role, values in table.figures.items():
        if role == "events":
            table.refuse(role, values < 0, "cannot be negative")
        elif role != "mean":
            table.refuse(role, values <= 0, "must be above zero")
        if role in _COUNTS:
            remedy = _FROM_PERCENT if role == "events" else "Give each study's control patients."
            table.refuse(role, np.abs(values - values.round()) > 1e-6, "must be a count", remedy)
        extreme = np.abs(values) > 1e70 if role == "mean" else (values > 0) & (values < 1e-70)
        table.refuse(role, extreme | (values > 1e70), "must be of a moderate size", "Rescale it.")
    if {"events", "n"} <= set(table.figures):
        table.refuse(
            "events",
            table.figures["events"].round() > table.figures["n"].round(),
            f"cannot be above `n` ({table.columns['n']!r})",
            "Check that the two are not swapped, and that the events are not percentages. If a "
            "patient can have several events, give `exposure` in place of `n`.",
        )


def _arms(table: _Table) -> ControlArms:
    names = table.names
    given = {role: v.round() if role in _COUNTS else v for role, v in table.figures.items()}
    if "exposure" in given:
        return ControlArms.of_rates(names, given["events"], given["exposure"])
    if "events" in given:
        return ControlArms.of_risks(names, given["events"], given["n"])
    n = given.get("n", np.full(len(names), np.nan))
    variances = given["sd"] ** 2 / n if "sd" in given else given["std_err"] ** 2
    return ControlArms(names, GAUSSIAN.name, given["mean"], variances, n)


def _total_notes(table: _Table, arms: ControlArms) -> list[Note]:
    """Query a row whose name or figures suggest a total, and refuse it if both do."""
    named = np.array([bool(_TOTAL.fullmatch(fold(name))) for name in arms.names])
    sums = np.isclose(2 * arms.sizes, arms.sizes.sum(), rtol=1e-9, atol=0)
    if arms.events is not None:
        sums &= 2 * arms.events == arms.events.sum()
    if (named & sums).any():
        raise ValueError(
            f"The row {listing(table.studies(named & sums))} is the total of the others, so every "
            "patient would count twice. Remove it."
        )
    # One of three arms is often as large as the other two.
    if doubtful := table.studies(named | (sums & (len(arms) > 3))):
        finding = f"{SUBJECT} looks like a total of the other studies, but counts as a study."
        return [Note("data", finding, "If it is a total, remove that row.", doubtful)]
    return []


def _copy_notes(table: _Table, arms: ControlArms) -> list[Note]:
    """Query two studies with identical figures, unless a third study has the same size."""
    rows = list(zip(*(values.tolist() for values in table.figures.values()), strict=True))
    alike, sizes = Counter(rows), Counter(arms.sizes.tolist())
    pairs = zip(rows, arms.sizes.tolist(), strict=True)
    copies = np.array([alike[row] == 2 and sizes[size] <= 2 for row, size in pairs])
    if not copies.any():
        return []
    finding = f"The studies {SUBJECT} repeat each other's figures, as two papers on a trial would."
    return [Note("data", finding, "Keep one row for each trial.", table.studies(copies))]


def _percentage_notes(table: _Table, arms: ControlArms) -> list[Note]:
    """Query events that may be percentages, which agree far better before division by n."""
    if arms.scale is not BINOMIAL or arms.counts.max() > 100:
        return []
    column = str(table.columns["events"])
    as_percent = ControlArms.of_risks(arms.names, arms.counts, np.full(len(arms), 100.0))
    agree = len(arms) > 3 and as_percent.estimates.std() < arms.estimates.std() / 2
    if re.search("%|percent|pct", column.lower()) or (agree and arms.q_pvalue() < 0.001):
        finding = f"The events in {SUBJECT} look like percentages, but are taken as counts."
        return [Note("data", finding, _FROM_PERCENT, (column,))]
    return []


def _measurement_notes(table: _Table, arms: ControlArms) -> list[Note]:
    """Query a mix-up of SDs, standard errors and variances, in one study or the whole column."""
    if arms.scale is not GAUSSIAN or len(arms) < 2:
        return []
    return _spread_notes(table, arms) or _variance_notes(table) or _column_notes(table, arms)


def _column_notes(table: _Table, arms: ControlArms) -> list[Note]:
    """Query a column of SDs or standard errors if the means vary far too much, or too little."""
    if "sd" in table.figures and arms.tau > arms.patient_sd:
        finding = (
            "The studies' means differ by more than the patients within a study do, so the SDs may "
            "be standard errors, or the means may be in different units."
        )
        return [Note("data", finding, "If they are standard errors, give them as `std_err`.")]
    if "std_err" in table.figures and arms.q() > 0 and arms.q_pvalue() > 0.999:
        finding = (
            "The studies' means agree far better than their standard errors allow (p < 0.001), so "
            "those may be SDs, or percentages."
        )
        return [Note("data", finding, "If they are SDs, give them as `sd`, with `n`.")]
    return []


def _variance_notes(table: _Table) -> list[Note]:
    """Look for an SD that is far above the usual one. It would inflate the pooled SD."""
    sd = table.figures.get("sd")
    if sd is None or not (doubtful := table.studies(sd > 2 * _OUTLYING_SD * np.median(sd))):
        return []
    finding = f"The SD of {SUBJECT} is so far above the others' that it looks like a variance."
    return [Note("data", finding, "If so, take its square root; or check the units.", doubtful)]


def _spread_notes(table: _Table, arms: ControlArms) -> list[Note]:
    """Look for a standard error among SDs, or the reverse.

    The mistake changes a study's implied SD by a factor of sqrt(n). The study is queried if its
    SD is more than halfway to that factor from the median SD, on the log scale.
    """
    if np.isnan(arms.sizes).any():
        return []
    log_sd, among_sds = np.log(arms.variances * arms.sizes) / 2, "sd" in table.figures
    # Of two middle values, take the one that the mistake is less likely to have produced.
    usual = np.sort(log_sd)[len(arms) // 2 if among_sds else (len(arms) - 1) // 2]
    gap = usual - log_sd if among_sds else log_sd - usual
    doubtful = table.studies(gap > np.maximum(np.log(_OUTLYING_SD), np.log(arms.sizes) / 4))
    if not doubtful:
        return []
    if among_sds:
        finding = f"The SD of {SUBJECT} is so far below the others' that it looks like a standard "
        finding += "error, which would give the study too much weight."
        return [Note("data", finding, "If so, multiply it by the square root of n.", doubtful)]
    finding = (
        f"The standard error of {SUBJECT} is so far above the others' that it looks like an SD."
    )
    return [Note("data", finding, "If so, divide it by the square root of n.", doubtful)]


def require_not_among(arms: ControlArms, sources: Iterable[Any]) -> None:
    """Refuse a published arm that is named as the trial is, or as a source with rows."""
    with_rows = set(map(fold, sources))
    if twice := [name for name in arms.names if fold(name) in with_rows]:
        raise ValueError(
            f"{listing(twice)} would count twice: as rows of the data, and as a published arm. "
            "Leave it out of `published`."
        )
