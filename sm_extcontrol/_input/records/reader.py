"""What the input stage asks of an endpoint: how the user asks for it, and how it is read."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar

from ..._core.arrays import Array, Index, Mask
from ..._core.effects import Effect
from ..._core.families import GAUSSIAN
from ..._core.notes import SUBJECT, Note, listing
from ..._core.response import Response
from ..._core.sample import RecordedSample
from .. import arguments
from ..columns import Column, Gaps, read_column
from ..expressions.factors import Factor, gaps_by_name
from ..expressions.table import DataTable
from ..plausibility.outcomes import absence_notes
from ..plausibility.values import factor_notes, missing_code_notes


@dataclass(frozen=True, eq=False)
class OutcomeColumns:
    """The user's columns for an outcome, on the analysed rows. Arrays have only ``parts``."""

    parts: Sequence[Column]  # those of the formula's left side, then any event or exposure
    factors: Sequence[Factor] = ()  # the left side's expressions, with the columns behind them
    table: DataTable | None = None
    rows: Index | None = None  # the analysed ones, in ``table``
    left: str | None = None  # the formula's left side

    def take(self, kept: Mask) -> "OutcomeColumns":
        """Keep some of the analysed rows."""
        return replace(
            self,
            parts=[part.take(kept) for part in self.parts],
            factors=[factor.take(kept) for factor in self.factors],
            rows=None if self.rows is None else self.rows[kept],
        )

    def numbers(self) -> Array:
        """Read the first part as numbers."""
        if self.table is None:
            return self.parts[0].numbers()
        outcome = self.parts[0]
        label = (outcome.factor().levels or ("yes",))[-1] if outcome.levels else "yes"
        return outcome.numbers(
            f'Code a binary outcome as 0/1, or name the event, as in I(Y == "{label}"). For '
            "ordered levels, give family='ordinal'."
        )

    def numeric(self, name: str | None = None) -> Iterator[Column]:
        """Give each of the table's numeric columns, or just those called ``name``."""
        table, rows = self.table, self.rows
        if table is None or rows is None or (name and name not in table.frame.columns):
            return
        for kept in (table.within, table.subset):
            rows = rows if kept is None else kept[rows]
        for label, values in table.frame.items():
            if name in (None, label) and values.dtype.kind in "biuf":
                yield read_column(str(label), values).take(rows)


@dataclass(frozen=True)
class Reader(ABC):
    """Builds one endpoint's records, and words the advice that depends on the endpoint."""

    endpoint: type[Response]

    # The user asks for it with a word on the left of the formula, an argument or a family.
    word: ClassVar[str] = ""
    argument: ClassVar[str] = ""
    family_word: ClassVar[str] = ""
    also_families: ClassVar[tuple[str, ...]] = ()  # the family words that it accepts, and ignores
    time_part: ClassVar[int | None] = None  # which of its columns is a length of time
    no_dropout: ClassVar[str] = ""  # why it takes no dropout model, if it takes none
    no_discontinued: ClassVar[str] = ""  # the same for `discontinued`, if it takes `dropout`
    no_published: ClassVar[str] = ""  # the same for published arms
    how_to_ask: ClassVar[str] = ""  # for a user who names one of its effects without it
    other_family: ClassVar[str] = "Remove it."  # for one who gives it a family

    @abstractmethod
    def read(self, given: OutcomeColumns) -> tuple[Response, list[Note]]:
        """Check the columns, and give the records with any doubts about them."""

    def split(self, left: str) -> tuple[str, ...] | None:
        """Give the expressions within a formula's left side, if that asks for this endpoint."""
        return None

    def code_notes(self, given: OutcomeColumns) -> list[Note]:
        """Look for a code for missing, such as -99, in the outcome's first column."""
        if given.factors:
            return factor_notes(given.factors[:1])
        return missing_code_notes(Column(given.parts[0].name, given.parts[0].numbers_or_nan()))

    def gaps(self, left: str, factors: dict[str, Factor]) -> Gaps:
        """Mark the rows that lack the outcome. ``factors`` holds the expressions of ``left``."""
        return gaps_by_name(factors.values())

    def events(self, response: Response) -> list[tuple[str, int, Mask]]:
        """Give each kind of event: its name, which of the columns marks it, and who had it."""
        return []

    def unit_notes(self, sample: RecordedSample, names: Sequence[str]) -> list[Note]:
        """Warn if the sources seem to use different units of time."""
        return []

    def source_notes(
        self, sample: RecordedSample, names: Sequence[str], behind: Sequence[Sequence[Column]] = ()
    ) -> list[Note]:
        """Compare the sources' records.

        ``names`` are the outcome's columns. For each, ``behind`` may give the data's columns that
        it is computed from, in the sample's order.
        """
        notes = self.unit_notes(sample, names)
        for kind, part, occurs in self.events(sample.response):
            what, columns = f"The {kind}, {SUBJECT}, occurs", behind[part] if behind else ()
            notes += absence_notes(sample, occurs, what, names[part], columns)
        return notes

    def time_name(self, names: Sequence[str]) -> str | None:
        return None if self.time_part is None else names[self.time_part]

    def require_family(self, given: Any, asked_by: str) -> None:
        """Refuse a family that is neither the default nor the endpoint's own."""
        own, spelled = self.endpoint.family, arguments.family_name(given)
        # An endpoint with no choice of family must not be advised to choose another.
        if own is not GAUSSIAN:
            spelled = arguments.family(given).name
        if spelled.lower() not in (own.name, GAUSSIAN.name):
            raise ValueError(
                f"`family` cannot be {spelled!r} with `{asked_by}`. {self.other_family}"
            )
        arguments.family(given)  # which checks the link

    def read_at(self, at: Any, effect: Effect) -> Any:
        """Check ``at`` for an effect that has no horizon."""
        timed = [each.name for each in self.endpoint.effects if each.horizon]
        remedy = f"Remove it, or choose an effect of {listing(timed)}." if timed else "Remove it."
        raise ValueError(
            f"`at` is a horizon or a visit, and effect={effect.name!r} of this endpoint "
            f"({self.endpoint.words.title}) has neither. {remedy}"
        )

    def how_to_keep(self, dropout: str) -> str:
        """Say how to keep patients who lack an outcome. ``dropout`` names that argument."""
        return ""

    def how_to_impute(self) -> str:
        """Say what to do about an ``imputation`` that the endpoint lacks."""
        return "Only a measurement has visits, so remove it."

    def one_row_advice(self) -> str:
        """Say what to do about patients with several rows."""
        return "Keep one parameter and one visit with `subset`."
