"""The left side of a formula, with the event or the exposure that goes with it."""

from dataclasses import dataclass

from ..._common.arrays import Array, Index, Mask
from ..._common.notes import Note, listing
from ..columns import Column
from ..expressions.factors import Factor, evaluate_all, gaps_by_name, on_rows
from ..expressions.table import Table
from ..expressions.variables import Memory, find_labels
from ..plausibility import blank_notes, factor_notes
from ..records.timed import read_exposure, read_survival
from .specification import Specification


@dataclass(frozen=True, eq=False)
class Response:
    """Checked values, on the analysed rows."""

    y: Array  # NaN where not observed
    event: Mask | None
    exposure: Array | None
    notes: list[Note]


class LeftSide:
    """Evaluates the outcome on a whole table, and checks it once the rows are chosen."""

    def __init__(self, spec: Specification, table: Table, used: Mask) -> None:
        _require_apart(spec, table)
        self._spec, self._table, self._memory = spec, table, Memory(spec.namespace)
        self._factors = evaluate_all(spec.responses, table, used, self._memory)
        self.gaps = gaps_by_name(self._factors.values())
        self.exposure: Column | None = None
        if spec.exposure is not None:
            self.exposure = table.named_or_given("exposure", spec.exposure)
            self.gaps[self.exposure.name] = self.exposure.missing

    def on(self, rows: Index) -> Response:
        factors = on_rows(self._factors, self._table, rows, self._memory)
        first, *second = (factors[code] for code in self._spec.responses)
        notes = (
            blank_notes(self._factors.values())
            + factor_notes([first])
            + [note for each in second for note in each.notes()]
        )
        if second:
            event = second[0]
            time, happened, more = read_survival(
                _single(first), _single(event), event.code, event.bare
            )
            return Response(time, happened, None, notes + more)
        y = _single(first).numbers('Code a binary outcome as 0/1, or write I(Y == "yes").')
        if self.exposure is None:
            return Response(y, None, None, notes)
        return Response(y, None, read_exposure(self.exposure.take(rows), first.code, y), notes)


def _single(factor: Factor) -> Column:
    if len(factor.parts) > 1:
        raise ValueError(f"The outcome {factor.code!r} has several columns. Analyse one at a time.")
    return factor.parts[0]


def _require_apart(spec: Specification, table: Table) -> None:
    def columns(code: str) -> set[str]:
        names = find_labels(code, table.frame, spec.namespace)
        return {*names, *[code] * code.isidentifier()}

    covariates = {name for code in (*spec.factors, *spec.trial_factors) for name in columns(code)}
    exposure = [{spec.exposure}] if isinstance(spec.exposure, str) else []
    for outcome in (*map(columns, spec.responses), *exposure):
        # A change from baseline may share the baseline, but not all its columns.
        if outcome and outcome <= covariates:
            raise ValueError(
                f"The outcome ({listing(sorted(outcome))}) is also used as a covariate. Remove "
                "it: covariates must be measured before randomization."
            )
