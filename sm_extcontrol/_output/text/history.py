"""What summaries, plots and reports say of earlier control arms."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._core.control_arms import UPPER_CONFIDENCE, ControlArms, Prediction
from ..._core.families import BINOMIAL, GAUSSIAN, POISSON
from ..._core.notes import Note, series
from ..._core.numbers import number, p_equals, places
from . import wording
from .summary_layout import Summary
from .table import Table

NEW_TRIAL = "Predicted for a new trial"
EXCHANGEABILITY = (
    "The prediction assumes that a new trial's control arm is one more draw from these studies. "
    "Agreement among the studies cannot confirm that assumption, because the trial's care and "
    "patients may differ from all of them."
)
_QUANTITIES = {BINOMIAL.name: "proportion", POISSON.name: "rate", GAUSSIAN.name: "mean"}
_SCALES = {BINOMIAL.name: " on the log odds scale", POISSON.name: " on the log scale"}


@dataclass(frozen=True, eq=False)
class HistoryDisplay:
    """A prediction and its studies, as readers see them. Build it with ``of``."""

    prediction: Prediction
    alpha: float
    quantity: str  # as in "the true control proportion"
    unit: str | None
    factor: float  # the multiplier for display, such as 100 for percent

    @classmethod
    def of(
        cls,
        prediction: Prediction,
        alpha: float = 0.05,
        quantity: str | None = None,
        unit: str | None = None,
        factor: float | None = None,
    ) -> "HistoryDisplay":
        """Show risks in percent, and rates per a round amount of time, such as 100 years.

        If ``factor`` is given, ``unit`` is the unit of the displayed means. Otherwise it is the
        user's unit of the outcome or of time.
        """
        scale = prediction.arms.scale
        if factor is None:
            factor = 1
            if scale is BINOMIAL:
                factor, unit = 100, "%"
            elif scale is POISSON:
                factor = wording.readable_per(float(np.exp(np.median(prediction.arms.estimates))))
                unit = f"events {wording.per_time(unit, factor)}"
        quantity = quantity or _quantity(prediction.arms)
        return cls(prediction, alpha, quantity, unit, factor)

    @property
    def arms(self) -> ControlArms:
        return self.prediction.arms

    @property
    def predicts(self) -> bool:
        """Whether there is a prediction. A single study gives none unless tau is prespecified."""
        return not np.isnan(self.prediction.tau)

    # Cells

    @property
    def heading(self) -> str:
        return wording.with_unit(wording.sentence_case(self.quantity), self.unit)

    @property
    def size_heading(self) -> str:
        size = "Exposure" if self.arms.scale is POISSON else "N"
        return size if self.arms.events is None else f"Events/{size}"

    def sizes(self) -> list[str]:
        """Give each study's "23/107" or "107", or nothing if its size is unknown."""
        sizes = ["" if np.isnan(size) else wording.significant(size, 6) for size in self.arms.sizes]
        pairs = zip(self.arms.counts, sizes, strict=True)
        return [size if np.isnan(events) else f"{events:,.0f}/{size}" for events, size in pairs]

    def weights(self) -> list[str]:
        return [
            number(100 * share, 1) if self.predicts else "" for share in self.prediction.weights
        ]

    def studies(self) -> list[list[float]]:
        """Give each study's mean and limits, as shown."""
        return (self.factor * self.arms.observed(self.alpha)).tolist()

    def new_trial(self) -> list[float]:
        """Give the prediction and its limits, as shown."""
        mean = float(np.clip(self.prediction.natural_mean, *self.arms.limits))
        values = mean, *self.prediction.interval(self.alpha)
        return [self.factor * value for value in values]

    def intervals(self, rows: Sequence[Sequence[float]]) -> list[str]:
        """Write each mean with its limits, to the decimals that a typical study supports."""
        decimals = self._decimals()
        return ["{} ({} to {})".format(*(number(v, decimals) for v in row)) for row in rows]

    def _decimals(self) -> int:
        _, low, high = self.arms.observed(0.05).T
        return places(self.factor * float(np.median(high - low)) / 4)

    def table(self, caption: str = "Earlier control arms") -> Table:
        """Give a row to each study, and a last one to the prediction."""
        header = ["Study", self.size_heading, f"Estimate ({wording.level(self.alpha)} CI)"]
        columns = [self.arms.names, self.sizes(), self.intervals(self.studies()), self.weights()]
        rows = [list(row) for row in zip(*columns, strict=True)]
        if self.predicts:
            rows.append([NEW_TRIAL, "", *self.intervals([self.new_trial()]), ""])
        header.append("Weight (%)")
        filled = [k for k in range(len(header)) if any(row[k] for row in rows)]
        header, *rows = ([row[k] for k in filled] for row in (header, *rows))
        return Table(f"{caption}: {wording.with_unit(self.quantity, self.unit)}", header, rows)

    # Sentences

    def sentences(self, worth: bool = True) -> list[str]:
        """State the prediction and tau and, if ``worth``, the effective sample size."""
        if not self.predicts:
            return ["One study cannot show how far control arms differ, so it predicts nothing."]
        return [self._predicted(worth), self._spread()]

    def cautions(self) -> list[str]:
        """State the doubts about the data, and whether the studies or their events are few."""
        return [note.stated() for note in (*self.arms.doubts, *self.arms.notes())]

    def _predicted(self, with_worth: bool) -> str:
        mean, low, high = (self._in_units(number(v, self._decimals())) for v in self.new_trial())
        unit = "" if self.unit in (None, "%") else f" {self.unit}"
        text = (
            f"A new trial's true control {self.quantity} is predicted to be {mean}{unit}, with a "
            f"{wording.level(self.alpha)} prediction interval of {low} to {high}."
        )
        size = self.prediction.effective_size
        if np.isnan(size) or not with_worth:
            return text
        amount = number(size, places(size))
        if self.arms.scale is POISSON:
            return (
                f"{text} That is as precise as a time at risk of {amount} in the trial itself, or "
                "more if its counts are overdispersed."
            )
        return f"{text} That is as precise as {amount} control patients of the trial itself."

    def _in_units(self, text: str) -> str:
        return f"{text}%" if self.unit == "%" else text

    def _spread(self) -> str:
        arms, used = self.arms, self._tau(self.prediction.tau)
        where = _SCALES.get(arms.family, "")
        if len(arms) < 2:
            return f"The prediction uses a prespecified SD between studies, tau, of {used}{where}."
        low, high = map(self._tau, arms.tau_interval(self.alpha))
        which = f"a prespecified tau of {used}"
        if self.prediction.tau == arms.tau_upper:
            limit = wording.percent(UPPER_CONFIDENCE)
            which = f"its one-sided {limit} upper limit, {used}, because tau is uncertain"
        return (
            f"The SD between the {len(arms):,} studies, tau, is estimated as {self._tau(arms.tau)}"
            f"{where} ({wording.level(self.alpha)} CI {low} to {high}; Q = {number(arms.q(), 1)}, "
            f"{p_equals(arms.q_pvalue())}). The prediction uses {which}."
        )

    def _tau(self, value: float) -> str:
        if self.arms.scale is GAUSSIAN:
            return number(self.factor * value, self._decimals())
        return number(value, 2)


def _quantity(arms: ControlArms) -> str:
    """Name what the arms estimate, with its horizon or visits: "mean at visit 4"."""
    name = arms.quantity or _QUANTITIES[arms.family]
    if len(arms.visits) > 1:
        return f"{name} over the visits {series(arms.visits)}"
    return f"{name} at visit {arms.visits[0]}" if arms.visits else name


def summarize(shown: HistoryDisplay, notes: Sequence[Note], title: str | None) -> Summary:
    table = shown.table(title or "Earlier Control Arms")
    assumed = [EXCHANGEABILITY] if shown.predicts else []
    return Summary([table], shown.sentences(), [*assumed, *(note.text for note in notes)])
