"""The left side of a formula, with the event or the exposure that goes with it."""

from collections.abc import Iterator

from ..._core.arrays import Array, Index, Mask
from ..._core.notes import Note, listing
from ..._core.response import Response
from ..._endpoints.outcomes import Continuous, Outcome
from ..._endpoints.survival.endpoint import TimeToEvent
from ..columns import Column, read_column
from ..expressions.factors import Factor, evaluate_all, gaps_by_name, on_rows
from ..expressions.table import DataTable
from ..expressions.variables import Memory, find_labels
from ..plausibility.values import blank_notes, factor_notes
from ..records.rates import read_rate
from ..records.survival import ADAM_CENSORING, read_survival, require_not_censoring, reversal_notes
from .specification import Specification


class LeftSide:
    """Evaluates the outcome on a whole table, and checks it once the rows are chosen."""

    def __init__(self, spec: Specification, table: DataTable, used: Mask) -> None:
        _require_apart(spec, table)
        self._spec, self._table, self._memory = spec, table, Memory(spec.namespace)
        self._factors = evaluate_all(spec.responses, table, used, self._memory)
        self.gaps = gaps_by_name(self._factors.values())
        self.exposure: Column | None = None
        if spec.exposure is not None:
            self.exposure = table.named_or_given("exposure", spec.exposure)
            self.gaps.append((self.exposure.name, self.exposure.missing))

    def on(self, rows: Index) -> tuple[Response, list[Note]]:
        """Give the checked records of ``rows``. A row of long data is one continuous outcome."""
        factors = on_rows(self._factors, self._table, rows, self._memory)
        first, *events = (factors[code] for code in self._spec.responses)
        notes = blank_notes(self._factors.values()) + factor_notes([first])
        if events:
            records, more = self._survival(first, events, rows)
            return records, notes + more
        y = _single(first).numbers('Code a binary outcome as 0/1, or write I(Y == "yes").')
        if self.exposure is not None:
            rates, more = read_rate(first.code, y, self.exposure.take(rows), self._numeric(rows))
            return rates, notes + more
        endpoint = self._spec.endpoint
        return endpoint(y) if issubclass(endpoint, Outcome) else Continuous(y), notes

    def _survival(
        self, time: Factor, events: list[Factor], rows: Index
    ) -> tuple[TimeToEvent, list[Note]]:
        """Read the time, the event and any competing event, which are already on ``rows``."""
        event = events[0]
        if event.bare:
            require_not_censoring(_single(event))
        records, notes = read_survival(_single(time), *map(_single, events))
        notes += [note for each in events for note in each.notes()]
        # The event may have been copied from ADaM's column under another name.
        columns = dict(event.columns)
        frame = self._table.frame
        if (
            list(frame.columns).count(ADAM_CENSORING) == 1
            and frame[ADAM_CENSORING].dtype.kind in "biuf"
        ):
            columns.setdefault(ADAM_CENSORING, self._table.column(ADAM_CENSORING).take(rows))
        return records, notes + reversal_notes(records, columns.values())

    def _numeric(self, rows: Index) -> Iterator[Array]:
        """Give each of the data's numeric columns on ``rows``."""
        table = self._table
        rows = rows if table.within is None else table.within[rows]
        rows = rows if table.subset is None else table.subset[rows]
        for name, values in table.frame.items():
            if values.dtype.kind in "iuf":
                yield read_column(str(name), values).values[rows]


def _single(factor: Factor) -> Column:
    if len(factor.parts) > 1:
        raise ValueError(f"The outcome {factor.code!r} has several columns. Analyse one at a time.")
    return factor.parts[0]


def _require_apart(spec: Specification, table: DataTable) -> None:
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
