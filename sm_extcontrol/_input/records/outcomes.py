"""An outcome that is one number on a row: measured once, or at each visit."""

from typing import Any

from ..._core.arrays import Mask
from ..._core.effects import Effect
from ..._core.notes import Note
from ..._core.response import Response
from ..._endpoints.outcomes import Continuous, Outcome
from ..arguments import number, several
from ..plausibility.outcomes import two_value_notes
from .levels import ordered_notes
from .reader import OutcomeColumns, Reader


class OutcomeReader(Reader):
    """The default reader. ``family`` chooses a continuous, a binary or a count outcome."""

    endpoint: type[Outcome]

    def read(self, given: OutcomeColumns) -> tuple[Response, list[Note]]:
        y, notes = given.numbers(), []
        if self.endpoint is Continuous:
            notes = two_value_notes(given.parts[0].name, y, "Give family='binomial'.")
            notes += ordered_notes(given.parts[0])
        return self.endpoint(y), notes

    def events(self, response: Response) -> list[tuple[str, int, Mask]]:
        return [] if self.endpoint is Continuous else [("event", 0, response.endog > 0)]

    def how_to_keep(self, dropout: str) -> str:
        return f"Model missing outcomes with `{dropout}`."

    def how_to_impute(self) -> str:
        if self.endpoint is not Continuous:
            return super().how_to_impute()
        return (
            "With one visit, add a constant column, as in data.assign(week=1), and give it as "
            "`visit`, with `subject` and no dropout formula."
        )

    def one_row_advice(self) -> str:
        advice = super().one_row_advice()
        if self.endpoint is Continuous:
            advice += " To analyse repeated measures, give `subject` and `visit`."
        return advice


class VisitReader(Reader):
    argument = "visit"
    no_dropout = "missing visits are modelled from the patient's other visits"
    other_family = (
        "Repeated measures must be continuous. Remove it, or analyse one visit alone: choose its "
        "rows with `subset`, and remove `visit`."
    )

    def read(self, given: OutcomeColumns) -> tuple[Response, list[Note]]:
        """Give an outcome for each row of long data, which is then laid out by patient."""
        y = given.numbers()
        remedy = (
            "Repeated measures must be continuous. Analyse one visit with family='binomial': give "
            "every patient a row for it, choose those rows with `subset`, and replace `visit` with "
            "`dropout`."
        )
        return Continuous(y), two_value_notes(given.parts[0].name, y, remedy)

    def read_at(self, at: Any, effect: Effect) -> Any:
        visits = tuple(str(v) if isinstance(v, str) else number("at", v) for v in several("at", at))
        return visits if len(visits) > 1 else visits[0]
