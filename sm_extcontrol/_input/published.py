"""Read a table of published control arms, as people type it from papers."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array, Mask
from .._core.control_arms import ControlArms
from .._core.families import GAUSSIAN
from .._core.notes import listing, series
from . import arguments
from .columns import Column, as_level, fold, is_number, read_column
from .frames import as_frame, named_series
from .plausibility.published_columns import FROM_PERCENT, POINT_FOR_THOUSANDS, column_notes
from .plausibility.published_rows import outlier_notes, row_notes

_FORMS = (
    {"events", "n"},
    {"events", "exposure"},
    {"mean", "sd", "n"},
    {"mean", "std_err"},
    {"mean", "std_err", "n"},
)
_COUNTS = ("events", "n")
_MINUS_SIGNS = str.maketrans("\u2212\u2013", "--")  # as copied from a typeset page
_THOUSANDS = re.compile(r"[1-9]\d{0,2}([,\s]\d{3})+")
# How a cell that is not a number may have been typed, and what to do then.
_REMEDIES = {
    r"\d+\s*(/|of)\s*\d+.*": "Put the events and the patients in two columns.",
    r"[-+]?[\d.,]+\s*(\(|\[|\u00b1|\+/?-).*": "Put each figure in a column of its own.",
    r"[-+]?[\d.,]+\s*%": "Remove the percent sign. `events` must be a count, not a percentage.",
    r"[-+]?[\d.]*,[\d.,]+": "Read the file with decimal=',' or thousands=',', whichever is meant.",
}


@dataclass(frozen=True, eq=False)
class _Table:
    """The table's numbers and its column names, both keyed by role: ``events``, ``n``, etc."""

    names: tuple[str, ...]
    figures: dict[str, Array]
    columns: Mapping[str, Any]

    def refuse(self, role: str, rows: Mask, problem: str, remedy: str = "Correct it.") -> None:
        """Raise if any of ``rows`` is marked, and name those studies with their figures."""
        if rows.any():
            raise ValueError(
                f"`{role}` ({self.columns[role]!r}) {problem}, but has "
                f"{listing(map(as_level, self.figures[role][rows]))} for "
                f"{listing(self.names[k] for k in np.flatnonzero(rows))}. {remedy}"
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
    notes = row_notes(arms) + column_notes(arms, figures, columns)
    # Any of those mistakes can also make a study an outlier.
    notes = notes or outlier_notes(arms)
    return replace(arms, doubts=tuple(notes))


def _require_form(columns: Mapping[str, Any]) -> None:
    if set(columns) not in _FORMS:
        given = f"You gave {series(f'`{role}`' for role in columns)}. " if columns else ""
        raise ValueError(
            f"{given}Name the columns of one kind of summary: `events` and `n` for proportions; "
            "`events` and `exposure` for rates; `mean`, `sd` and `n`; or `mean` and `std_err`."
        )
    # A number given as `sd` is the SD itself.
    named = [v for role, v in columns.items() if isinstance(v, str if role == "sd" else str | int)]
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
        if isinstance(name, Integral) and name in frame.columns:
            raise ValueError(
                f"`sd` is {name}, which could be the column {name} or one SD for every study. Name "
                f"the columns by text, or write {name}.0 for the SD."
            )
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
            fractional = np.abs(values - values.round()) > 1e-6
            table.refuse(role, fractional, "must be a count", _how_to_count(role, table))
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


def _how_to_count(role: str, table: _Table) -> str:
    if role == "n":
        return f"Give each study's control patients. {POINT_FOR_THOUSANDS}"
    if "exposure" in table.figures:
        return "Give counts: round them, and multiply a rate by its study's time at risk first."
    return FROM_PERCENT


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


def require_not_among(arms: ControlArms, sources: Iterable[Any]) -> None:
    """Refuse a published arm that is named as the trial is, or as a source with rows."""
    with_rows = set(map(fold, sources))
    if twice := [name for name in arms.names if fold(name) in with_rows]:
        raise ValueError(
            f"{listing(twice)} would count twice: as rows of the data, and as a published arm. "
            "Leave it out of `published` or, if it is a different study, give it a name of its own "
            "in the `study` column of HistoricalControls."
        )
