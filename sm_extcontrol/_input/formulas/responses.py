"""The left side of a formula, with the event or the exposure that goes with it."""

from ..._core.arrays import Index, Mask
from ..._core.notes import SUBJECT, Note, listing
from ..._core.response import Response
from ..._core.sample import RecordedSample
from ..columns import Column, Gaps
from ..expressions.factors import Factor, evaluate_all, on_rows
from ..expressions.parsing import unquoted
from ..expressions.table import DataTable
from ..expressions.variables import Memory, find_labels
from ..plausibility.outcomes import absence_notes, labels_in
from ..plausibility.values import blank_notes
from ..records.reader import OutcomeColumns
from .specification import Specification


class LeftSide:
    """Evaluates the outcome on a whole table, and checks it once the rows are chosen."""

    def __init__(self, spec: Specification, table: DataTable, used: Mask) -> None:
        _require_apart(spec, table)
        self._spec, self._table, self._memory = spec, table, Memory(spec.namespace)
        self._factors = evaluate_all(spec.responses, table, used, self._memory)
        self.gaps = spec.reader.gaps(spec.outcome, self._factors)
        self._labels = [
            label
            for factor in self._factors.values()
            if not factor.bare
            for label in labels_in(factor, table, spec.namespace)
        ]
        self.exposure: Column | None = None
        if spec.exposure is not None:
            self.exposure = table.named_or_given("exposure", spec.exposure)
            self.gaps.append((self.exposure.name, self.exposure.missing))

    @property
    def names(self) -> list[str]:
        """The names of the outcome's columns, for a reader."""
        names = list(map(unquoted, self._spec.responses))
        return names if self.exposure is None else [*names, self.exposure.name]

    def needed(self) -> Gaps:
        """Give the missing values that exclude a patient: none with long data or `dropout`."""
        kept = "dropout" in self._spec.formulas or self._spec.visit is not None
        return [] if kept else list(self.gaps)

    def on(self, rows: Index) -> tuple[Response, list[Note]]:
        """Give the checked records of ``rows``. A row of long data is one continuous outcome."""
        evaluated = on_rows(self._factors, self._table, rows, self._memory)
        factors = [evaluated[code] for code in self._spec.responses]
        parts = list(map(_single, factors))
        if self.exposure is not None:
            parts.append(self.exposure.take(rows))
        given = OutcomeColumns(parts, factors, self._table, rows, self._spec.outcome)
        records, more = self._spec.reader.read(given)
        notes = blank_notes(self._factors.values()) + self._spec.reader.code_notes(given)
        notes += [note for each in factors for note in each.notes()]
        notes += [note for label in self._labels for note in label.notes(rows)]
        return records, list(dict.fromkeys(notes + more))

    def source_notes(self, sample: RecordedSample, rows: Index) -> list[Note]:
        """Compare the sources' records. ``rows`` are the sample's, in its order."""
        if self._spec.visit is not None:  # then this table's rows are not patients
            return []
        factors = (self._factors[code] for code in self._spec.responses)
        behind = [[] if f.bare else [c.take(rows) for c in f.columns.values()] for f in factors]
        notes = self._spec.reader.source_notes(sample, self.names, behind)
        # One of several labels can be spelled otherwise in a source that still has events.
        for label in self._labels:
            what, column = f"{SUBJECT} is {label.text!r}", label.column.take(rows)
            notes = notes or absence_notes(sample, label.found[rows], what, column.name, [column])
        return notes


def _single(factor: Factor) -> Column:
    if len(factor.parts) > 1:
        raise ValueError(f"The outcome {factor.code!r} has several columns. Analyse one at a time.")
    return factor.parts[0]


def _require_apart(spec: Specification, table: DataTable) -> None:
    """Refuse an outcome or an exposure that is also a covariate."""

    def columns(code: str) -> set[str]:
        names = set(find_labels(code, table.frame, spec.namespace))
        return names | {code} if code.isidentifier() else names

    covariates = {name for code in (*spec.factors, *spec.trial_factors) for name in columns(code)}
    exposure = [{spec.exposure}] if isinstance(spec.exposure, str) else []
    for outcome in (*map(columns, spec.responses), *exposure):
        # A change from baseline may share the baseline, but not all its columns.
        if outcome and outcome <= covariates:
            raise ValueError(
                f"The outcome ({listing(sorted(outcome))}) is also used as a covariate. Remove "
                "it: covariates must be measured before randomization."
            )
