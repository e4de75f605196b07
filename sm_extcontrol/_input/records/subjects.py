"""Patients' identifiers, which are unique within a source."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import Index
from ..._core.notes import SUBJECT, Note, listing
from ..columns import Column, as_level, fold
from ..expressions.factors import Factor
from ..expressions.table import DataTable, Patients
from ..groups import GroupLabels, trial_rows

_WHOLE = re.compile(r"(0|-?[1-9]\d*)(\.0*)?")
_ADAM_SUBJECT = "USUBJID"
_ENOUGH_TO_IDENTIFY = 5  # with fewer patients, any covariate may differ for each


@dataclass(frozen=True, eq=False)
class Subjects:
    """An identifier and a source for each row, as codes with -1 for none."""

    column: str
    ids: Index
    names: Any  # of the identifiers, in order
    sources: Index
    source_names: list[str]

    @classmethod
    def read(cls, table: DataTable, name: Any, source: Column, labels: GroupLabels) -> "Subjects":
        # Not through floats, which cannot tell long numbers apart.
        codes, distinct = pd.factorize(table.series(name, "subject"))
        spelled = [as_level(value) for value in distinct.tolist()]
        known = {_key(each): each for each in spelled if each is not None}
        position = {key: k for k, key in enumerate(sorted(known))}
        recode = np.array([*(-1 if each is None else position[_key(each)] for each in spelled), -1])
        names = np.array([known[key] for key in position], object)

        column = source.factor()
        external = [f"external {fold(level)}" for level in column.levels or ()]
        source_names = ["trial", *sorted(set(external))]
        sources = np.array([*map(source_names.index, external), -1])[column.values]
        sources[trial_rows(source, labels)] = 0
        return cls(str(name), recode[codes], names, sources, source_names)

    def take(self, rows: Any) -> "Subjects":
        return replace(self, ids=self.ids[rows], sources=self.sources[rows])

    @property
    def patient(self) -> Index:
        """One number for each patient, in the order of the identifiers."""
        return self.ids * (len(self.source_names) + 1) + self.sources + 1

    def labels(self) -> tuple[str, ...]:
        """Name each row's patient the same way in any model that labels their source alike."""
        ids = list(map(identifier, self.names))
        pairs = zip(self.sources.tolist(), self.ids.tolist(), strict=True)
        return tuple(f"{self.source_names[source]}\t{ids[k]}" for source, k in pairs)

    def repeated(self) -> Any:
        again = pd.Index(self.patient).duplicated() & (self.ids >= 0)
        return self.names[np.unique(self.ids[again])]

    def require_known(self) -> None:
        if lacking := (self.ids < 0).sum():
            raise ValueError(
                f"`subject` ({self.column!r}) is missing on {lacking} rows. Give every patient "
                "an identifier, external patients included."
            )

    def require_not_among(self, variables: Iterable[Column], factors: Iterable[Factor]) -> None:
        """Refuse a term that equals the identifier, or a variable with a level for each patient."""
        names = []
        for factor in factors:
            own = factor.columns.get(self.column)
            if own is not None and np.array_equal(own.values, factor.parts[0].values):
                names.append(self.column)
        for column in variables:
            if column.levels is not None or column.declared:
                known = ~column.missing
                ids = len(np.unique(self.ids[known]))
                if len(column.factor().levels or ()) >= max(ids, _ENOUGH_TO_IDENTIFY):
                    names.append(column.name)
        if names:
            raise ValueError(
                f"The covariate {names[0]!r} identifies the patients, as `subject` does. Remove "
                "it: `subject` already says which rows belong together."
            )

    def require_distinct(self, advice: str) -> None:
        self.require_known()
        if len(repeated := self.repeated()):
            raise ValueError(
                f"{len(repeated)} patients in {self.column!r} have several rows: "
                f"{listing(repeated, 3)}. {advice}"
            )


def identifier(value: Any) -> str:
    """Spell a patient's identifier the same way, however it is stored."""
    return str(_key(as_level(value))[1])


def identifiers(labels: Iterable[str]) -> list[str]:
    """Take the source off each of ``Subjects.labels``."""
    return [label.partition("\t")[2] for label in labels]


def relabelled_notes(external: Mapping[Any, Sequence[str]]) -> list[Note]:
    """Look for external patients whom two fits cannot match, as their source has two labels.

    ``external`` has each fit's ``Subjects.labels`` of those patients.
    """
    by_sources: dict[frozenset[str], tuple[Any, set[str]]] = {}
    for name, labels in external.items():
        sources = frozenset(label.partition("\t")[0] for label in labels)
        by_sources.setdefault(sources, (name, set()))[1].update(identifiers(labels))
    for one, other in combinations(by_sources, 2):
        (first, ours), (second, theirs) = by_sources[one], by_sources[other]
        if not one & other and (shared := len(ours & theirs)):
            finding = (
                f"The external controls of {first!r} and {second!r} share {shared} identifiers, "
                "but no source's label, so they are taken to be different patients. If they are "
                "the same, the estimates' correlation is wrong."
            )
            return [Note("data", finding, "If so, give every model the same `source`.")]
    return []


def _key(level: Any) -> tuple[bool, Any]:
    """Give a sort key under which 1, 1.0 and "1" are equal. "001" stays text."""
    text = str(level).strip()
    whole = _WHOLE.fullmatch(text)
    return (False, int(whole[1])) if whole else (True, text)


def by_patient(table: DataTable, subjects: Subjects, treat: Column) -> tuple[DataTable, Subjects]:
    """Give long data a row for each patient, in the order of their identifiers."""
    filled = (subjects.ids >= 0) | (subjects.sources >= 0) | ~treat.missing
    subjects = subjects.take(filled)
    subjects.require_known()
    # A row that only marks an absent visit may lack the source, like any other fixed value.
    ids, sources = subjects.ids, subjects.sources
    known, source_of = sources >= 0, np.full(len(subjects.names), -1)
    source_of[ids[known]] = sources[known]
    source_of[ids[known & (sources != source_of[ids])]] = -1
    subjects = replace(subjects, sources=np.where(known, sources, source_of[ids]))
    _, first, codes = np.unique(subjects.patient, return_index=True, return_inverse=True)
    patients = Patients(codes, subjects.names[ids[first]])
    return replace(table.only(filled), patients=patients), subjects.take(first)


def repeat_notes(
    table: DataTable, rows: Index, source: Column, labels: GroupLabels, advice: str
) -> list[Note]:
    """Look for a forgotten filter in ADaM data, which has several rows for each patient."""
    if list(table.frame.columns).count(_ADAM_SUBJECT) != 1:
        return []
    try:
        if table.series(_ADAM_SUBJECT).iloc[rows].is_unique:
            return []
    except TypeError:  # cells that cannot be compared are no identifiers
        return []
    repeated = Subjects.read(table, _ADAM_SUBJECT, source, labels).take(rows).repeated()
    if not len(repeated):
        return []
    # Notes outlive the data, so they name no patient.
    finding = (
        f"{len(repeated)} values of {SUBJECT} are on several analysed rows. Each row counts as a "
        "patient, so the standard errors are too small."
    )
    return [Note("data", finding, advice, (_ADAM_SUBJECT,))]
