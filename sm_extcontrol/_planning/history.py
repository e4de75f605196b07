"""A scenario from earlier control arms alone, with no patients' rows."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from .._core.arrays import Array
from .._core.control_arms import Prediction
from .._core.errors import EstimationError
from .._core.families import BINOMIAL, GAUSSIAN, POISSON
from .._core.notes import Note, warn
from .._core.numbers import counted
from .._core.options import Options
from .._core.response import Response
from .._core.rows import ModelMatrix
from .._core.sample import RecordedSample
from .._endpoints.outcomes import Binary, Continuous
from .._endpoints.rates import Rate
from .._estimators.comparators.catalogue import POOL_EXTERNAL_ROWS
from .._input import arguments
from .._input.options import read_options
from .._output.plots.forest import drawing
from .._output.plots.forest.panels import history_panel
from .._output.report.document import Block, Figure, Paragraph
from .._output.text.history import HistoryDisplay
from .._output.text.labels import Labels
from .._output.text.wording import significant
from .population.base import Estimand, convert_means, effect_between, measured, treated_mean
from .population.outcomes import counts_text, draw_events
from .population.patients import Dropout, proportion
from .scenario import LIKELY, Plan, PlannedScenario, round_values, written

# By the arms' family: the trial's endpoint, and the arguments that describe its patients.
_KINDS: dict[str, tuple[type[Response], tuple[str, ...]]] = {
    GAUSSIAN.name: (Continuous, ("sd", "dropout")),
    BINOMIAL.name: (Binary, ("dropout",)),
    POISSON.name: (Rate, ("follow_up", "dispersion")),
}
_NOTABLE_SHARE = 0.01  # of the prediction


class HistoryScenario(PlannedScenario):
    """Trials without covariates, which borrow from published control arms.

    The arms are the same in every draw, as they will be in the analysis. The trial's true control
    mean is drawn from their prediction, or else lies ``drift`` from the prediction's centre.
    ``HistoricalControls.scenario`` describes the arguments.
    """

    _adjusted, _rivals = False, ()
    _refused = dict.fromkeys(POOL_EXTERNAL_ROWS, "It pools patients' rows, and there are none.")

    def __init__(
        self,
        prediction: Prediction,
        n_trial: int,
        allocation: float,
        true_effect: float,
        drift: float | None = None,
        *,
        effect: str | None = None,
        sd: float | None = None,
        follow_up: float | None = None,
        dispersion: float | None = None,
        dropout: float | None = None,
    ) -> None:
        if np.isnan(prediction.variance):
            raise ValueError(
                "One study shows nothing of how control arms differ, so it predicts no trial's. "
                "Give the history at least two."
            )
        self._prediction, self._family = prediction, prediction.arms.scale
        self._sources = prediction.arms
        self._endpoint, allowed = _KINDS[self._family.name]
        self._given = {"sd": sd, "follow_up": follow_up, "dispersion": dispersion}
        self._given["dropout"] = dropout
        for name, value in self._given.items():
            if value is not None and name not in allowed:
                raise ValueError(
                    f"`{name}` does not apply to this history ({self._endpoint.words.title}). "
                    "Remove it."
                )
        self._sd = self._read_sd(sd)
        self._follow_up = 1.0 if follow_up is None else arguments.number("follow_up", follow_up, 0)
        self._dispersion = arguments.number("dispersion", dispersion, 0) if dispersion else 0.0
        self._dropout = Dropout(proportion("dropout", dropout))
        self._estimand = self._held = Estimand.of(read_options(self._endpoint, effect))
        if not self._estimand.effect.compares:
            raise ValueError(f"`effect` must be a treatment effect, not {effect!r}.")
        warn(self._scale_notes("true_effect", [true_effect]) + self._scale_notes("drift", [drift]))
        self._adopt(Plan(n_trial, 0, allocation, true_effect, drift))
        if "follow_up" in allowed and follow_up is None:
            finding = "Each patient of the trial is taken to be at risk for one unit of `exposure`."
            warn([Note("data", finding, "Give their time at risk as `follow_up`.")])

    def _read_sd(self, sd: Any) -> float:
        if sd is not None:
            return arguments.number("sd", sd, 0)
        pooled = self._prediction.arms.patient_sd
        if self._family is GAUSSIAN and np.isnan(pooled):
            raise ValueError(
                "The history has standard errors but no sizes, so the spread of the trial's "
                "patients is unknown. Give it as `sd`."
            )
        return pooled

    def __repr__(self) -> str:
        given = vars(self._plan) | {"n_external": None, "effect": self._estimand.effect.name}
        studies = counted(len(self._prediction.arms), "arm")
        return f"HistoricalControls({studies}).scenario({written(given | self._given)})"

    # The true means

    def _adopt(self, plan: Plan) -> None:
        if plan.n_external:
            raise ValueError("A history has no external patients' rows. Remove `n_external`.")
        self._plan, self._centre = plan, self._prediction.natural_mean
        if plan.drift:
            self._centre = self._moved("drift", self._centre, plan.drift, -1)
        treated = self._moved("true_effect", self._centre, plan.true_effect, 1)
        self._held_effect = effect_between(treated, self._centre, self._held)
        self._quantiles = self._possible_quantiles()

    def _moved(self, name: str, start: float, value: float, sign: int) -> float:
        mean = treated_mean(start, sign * value, self._estimand) if value else start
        if not self._family.low < mean < self._family.high:
            raise EstimationError(
                f"`{name}` of {value:g} takes the mean from {start:.3g} to {mean:.3g}, which a "
                f"{self._family.name} outcome cannot have.",
                "Use a smaller one.",
            )
        return mean

    def _possible_quantiles(self) -> Array:
        """Give the prediction's quantiles between which both arms' means are possible.

        A risk difference of 0.3, for instance, needs a control risk under 0.7.
        """
        family, scale = self._family, self._held.effect.scale
        ends = np.array([max(family.low, scale.low), min(family.high, scale.high)])
        with np.errstate(divide="ignore", over="ignore"):
            controls = np.clip(scale.mean(scale.link(ends) - self._held_effect), *ends)
            # An end that the effect's link puts at infinity stays where it is.
            controls = np.where(np.isinf(scale.link(ends)), ends, controls)
            return ndtr((family.link(controls) - self._prediction.mean) / self._prediction.sd)

    def _means(self, rng: np.random.Generator) -> tuple[float, float]:
        """Give the treated and the control arm's true means, in one trial."""
        control, share = self._centre, rng.random()  # drawn always, so that designs share patients
        if self._plan.drift is None:
            low, high = self._quantiles
            linear = self._prediction.mean + self._prediction.sd * ndtri(low + share * (high - low))
            control = float(self._family.mean(np.array(linear)))
        return treated_mean(control, self._held_effect, self._held), control

    def _analysed(self, options: Options) -> "HistoryScenario":
        """Hold the effect constant on the scale that is estimated, as the control mean varies."""
        if not options.effect.compares:
            raise ValueError(
                "In this scenario the control mean is what varies, so effect='control_mean' has "
                "no one true value. Choose a treatment effect."
            )
        other = copy.copy(self)
        other._held = Estimand.of(options)
        other._adopt(self._plan)
        return other

    def _notes(self, options: Options) -> list[Note]:
        notes = []
        if not options.assumption.borrows:
            finding = "With nothing assumed of the earlier studies, they change no estimate."
            notes.append(Note("no_borrowing", finding, "Give heterogeneity='estimate'."))
        if self._plan.drift is None and self._left_out:
            remedy = "Check `true_effect`, or plan with a ratio as the `effect`."
            notes.append(Note("data", self._left_out, remedy))
        return notes

    @property
    def _left_out(self) -> str:
        """Say so if the true effect rules out much of the prediction."""
        share = 1 - np.ptp(self._quantiles)
        if share < _NOTABLE_SHARE:
            return ""
        return (
            f"The true effect is impossible at {share:.0%} of the predicted control means, so "
            "none of those is drawn."
        )

    def _convert(self, value: float, source: Estimand, target: Estimand) -> float:
        return convert_means(self._centre, value, source, target)

    def _drift_on_own_scale(self, drift: float, options: Options) -> float:
        """Here drift moves the trial's controls, and the external mean stays."""
        predicted = self._prediction.natural_mean
        control = treated_mean(predicted, -drift, Estimand.of(options))
        return effect_between(predicted, control, self._estimand)

    def _control_mean(self, drift: float) -> float:
        return treated_mean(self._prediction.natural_mean, -drift, self._estimand)

    def _likely_drifts(self) -> list[float]:
        prediction, family, drifts = self._prediction, self._family, []
        one = self._sd**2
        if family is not GAUSSIAN:
            one = 1 / float(self._follow_up * family.slope(np.array(prediction.natural_mean)))
        reach = LIKELY * np.sqrt(prediction.variance + one / self._plan.n_control)
        for mean in round_values(*family.mean(prediction.mean + np.array([-reach, reach]))):
            with suppress(EstimationError):  # a ratio needs a positive mean
                drifts.append(effect_between(prediction.natural_mean, mean, self._estimand))
        return drifts

    # The patients

    def _sample(self, rng: np.random.Generator) -> tuple[RecordedSample, tuple[Note, ...]]:
        plan, n = self._plan, self._plan.n_trial
        mean = np.repeat(self._means(rng), (plan.n_treated, plan.n_control))
        intercept = ModelMatrix.intercept(n)
        sample = RecordedSample(
            response=self._outcomes(mean, rng),
            published=self._sources,
            n_treated=plan.n_treated,
            n_trial=n,
            outcome=intercept,
            participation=intercept,
            propensity=np.full(n, plan.n_treated / n),
        )
        return self._dropout.applied(sample, np.arange(n), rng), ()

    def _outcomes(self, mean: Array, rng: np.random.Generator) -> Response:
        if self._family is GAUSSIAN:
            return Continuous(rng.normal(mean, self._sd))
        events = draw_events(self._family, mean * self._follow_up, self._dispersion, rng)
        if self._family is BINOMIAL:
            return Binary(events)
        return Rate(events, np.full(len(mean), self._follow_up))

    def _expected_events(self) -> float | None:
        """For a rate, give those at the centre of the prediction, or at the drift."""
        if self._family is not POISSON:
            return None
        plan, treated = self._plan, treated_mean(self._centre, self._held_effect, self._held)
        return self._follow_up * (plan.n_treated * treated + plan.n_control * self._centre)

    def _describe(self, labels: Labels, units: str | None) -> list[str]:
        outcome = f"The outcome, {name}," if (name := labels.get("outcome")) else "The outcome"
        follow_up = self._dropout.describe()
        if self._family is GAUSSIAN:
            how = (
                f"is normal, with a standard deviation of {measured(significant(self._sd), units)}"
            )
        elif self._family is BINOMIAL:
            how = "is yes or no, independently for each patient"
        else:
            how = f"is a rate of events, with {counts_text(self._dispersion)}"
            follow_up = f"Each patient is at risk for {self._follow_up:,g} {units or 'time units'}."
        return [
            f"{outcome} {how}. The patients have no covariates, so a trial that adjusts for "
            f"prognostic ones should have more power. {follow_up}",
            "The earlier studies are the same in every simulated trial, as they will be in the "
            "analysis. For the averages, each trial's true control mean is drawn from their "
            f"prediction above. {self._left_out}".strip(),
        ]

    def _evidence(self, drift: Callable[[float], str], units: str | None) -> list[Block]:
        quantity = "rate" if self._family is BINOMIAL else None
        shown = HistoryDisplay.of(self._prediction, quantity=quantity, unit=units)
        weak = [note.finding for note in self._prediction.arms.notes()]
        caption = "The earlier control arms, and their prediction for the trial's."
        return [
            Paragraph(" ".join([*shown.sentences(), *weak])),
            shown.table(),
            Figure("history", caption, partial(drawing.draw, [history_panel(shown)])),
        ]
