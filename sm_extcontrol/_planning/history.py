"""A scenario from earlier control arms alone, with no patients' rows."""

import copy
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, roots_legendre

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
from .._output.plots.forest import drawing
from .._output.plots.forest.panels import MOST_STUDIES_PLOTTED, history_panel
from .._output.report.document import Block, Figure, Paragraph
from .._output.text.history import HistoryDisplay
from .._output.text.labels import Labels
from .._output.text.table import Table
from .._output.text.wording import significant
from .population.base import (
    Estimand,
    convert_means,
    effect_between,
    impossible_mean,
    treated_mean,
)
from .population.natural_units import EventRates, Means, NaturalUnits, Risks, measured
from .population.outcomes import counts_text, draw_events
from .population.patients import Dropout, proportion
from .scenario import (
    LIKELY,
    Plan,
    PlannedScenario,
    PublicScenario,
    read_estimand,
    round_values,
    written,
)

# By the arms' family: the trial's endpoint, and the arguments that describe its patients.
_KINDS: dict[str, tuple[type[Response], tuple[str, ...]]] = {
    GAUSSIAN.name: (Continuous, ("sd", "dropout")),
    BINOMIAL.name: (Binary, ("dropout",)),
    POISSON.name: (Rate, ("follow_up", "dispersion")),
}
_NOTABLE_SHARE = 0.01  # of the prediction
_FURTHEST = 6.5  # SDs of the prediction; an average leaves out a probability of 1e-10


class TrueProportions(NamedTuple):
    """The arms' true proportions at each node of a quadrature, and the nodes' weights."""

    treated: Array
    control: Array
    weights: Array


class HistoryScenario(PublicScenario):
    """The handle round a ``ScenarioFromHistory`` that ``HistoricalControls.scenario`` returns."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(ScenarioFromHistory(*args, **kwargs))


class ScenarioFromHistory(PlannedScenario):
    """Trials without covariates, which borrow from published control arms.

    The arms are the same in every draw, as they will be in the analysis. The trial's true control
    mean is drawn from their prediction, or else lies ``drift`` from the prediction's centre.
    ``HistoricalControls.scenario`` describes the arguments.
    """

    has_covariates, trial_only_methods = False, ()
    refused_methods = dict.fromkeys(
        POOL_EXTERNAL_ROWS, "It pools patients' rows, and there are none."
    )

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
        self.control_arms = prediction.arms
        self.endpoint, allowed = _KINDS[self._family.name]
        self._patient_arguments = {"sd": sd, "follow_up": follow_up, "dispersion": dispersion}
        self._patient_arguments["dropout"] = dropout
        for name, value in self._patient_arguments.items():
            if value is not None and name not in allowed:
                remedy = "Remove it."
                if name == "dropout":
                    remedy = "Give the mean time at risk, after dropout, as `follow_up`."
                raise ValueError(
                    f"`{name}` does not apply to this history ({self.endpoint.words.title}). "
                    f"{remedy}"
                )
        self._sd = self._read_sd(sd)
        self._follow_up = 1.0 if follow_up is None else arguments.number("follow_up", follow_up, 0)
        self._dispersion = arguments.number("dispersion", dispersion, 0) if dispersion else 0.0
        self.dropout = Dropout(proportion("dropout", dropout))
        self.estimand = self._constant_scale = read_estimand(self.endpoint, effect)
        warn(self.scale_notes("true_effect", [true_effect]) + self.scale_notes("drift", [drift]))
        self._set_plan(Plan(n_trial, 0, allocation, true_effect, drift))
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
        given = vars(self.plan) | {"n_external": None, "effect": self.estimand.effect.name}
        studies = counted(len(self._prediction.arms), "arm")
        return f"HistoricalControls({studies}).scenario({written(given | self._patient_arguments)})"

    # The true means

    def _set_plan(self, plan: Plan) -> None:
        if plan.n_external:
            raise ValueError("A history has no external patients' rows. Remove `n_external`.")
        self.plan, self._control_centre = plan, self._prediction.natural_mean
        if plan.drift:
            self._control_centre = self._shifted_mean("drift", self._control_centre, plan.drift, -1)
        treated = self._shifted_mean("true_effect", self._control_centre, plan.true_effect, 1)
        self._constant_effect = effect_between(treated, self._control_centre, self._constant_scale)
        self._quantiles = self._possible_quantiles()

    def _shifted_mean(self, name: str, start: float, value: float, sign: int) -> float:
        """Add ``sign * value`` to a mean on the effect's scale, and refuse an impossible result."""
        mean = treated_mean(start, sign * value, self.estimand) if value else start
        if not self._family.low < mean < self._family.high:
            raise impossible_mean(name, value, start, mean, self._family)
        return mean

    def _possible_quantiles(self) -> Array:
        """Give the prediction's quantiles between which both arms' means are possible.

        A risk difference of 0.3, for instance, needs a control risk under 0.7.
        """
        family, scale = self._family, self._constant_scale.effect.scale
        ends = np.array([max(family.low, scale.low), min(family.high, scale.high)])
        with np.errstate(divide="ignore", over="ignore"):
            controls = np.clip(scale.mean(scale.link(ends) - self._constant_effect), *ends)
            # An end that the effect's link puts at infinity stays where it is.
            controls = np.where(np.isinf(scale.link(ends)), ends, controls)
            return ndtr((family.link(controls) - self._prediction.mean) / self._prediction.sd)

    def _means(self, rng: np.random.Generator) -> tuple[float, float]:
        """Give the treated and the control arm's true means, in one trial."""
        # Drawn even if it is not used, so that all designs have common random numbers.
        control, share = self._control_centre, rng.random()
        if self.plan.drift is None:
            low, high = self._quantiles
            linear = self._prediction.mean + self._prediction.sd * ndtri(low + share * (high - low))
            control = float(self._family.mean(np.array(linear)))
        return treated_mean(control, self._constant_effect, self._constant_scale), control

    @property
    def counts_responders(self) -> bool:
        return self._family is BINOMIAL

    def true_proportions(self) -> TrueProportions:
        """Give the distribution that ``_means`` draws from, as a Gauss-Legendre quadrature."""
        control, weights = np.array([self._control_centre]), np.ones(1)
        if self.plan.drift is None:
            low, high = np.clip(ndtri(self._quantiles), -_FURTHEST, _FURTHEST)
            # The nodes must be closer than the trial's standard error on the log odds scale.
            width = (high - low) * self._prediction.sd
            nodes, weights = roots_legendre(40 + int(width * np.sqrt(self.plan.n_trial)))
            z = low + (high - low) * (nodes + 1) / 2
            weights = weights * np.exp(-(z**2) / 2)
            control = self._family.mean(self._prediction.mean + self._prediction.sd * z)
        scale = self._constant_scale.effect.scale
        treated = np.clip(scale.mean(scale.link(control) + self._constant_effect), 0, 1)
        return TrueProportions(treated, control, weights / weights.sum())

    @property
    def prediction_interval(self) -> tuple[float, float]:
        """The 95% prediction interval for the trial's true control mean."""
        return self._prediction.interval(0.05)

    def drift_for(self, control_mean: float) -> float:
        """Give the drift at which the trial has this true control mean."""
        return effect_between(self._prediction.natural_mean, control_mean, self.estimand)

    def for_analysis(self, options: Options) -> "ScenarioFromHistory":
        """Hold the effect constant on the scale that is estimated, as the control mean varies."""
        if not options.effect.compares:
            raise ValueError(
                "In this scenario the control mean is what varies, so effect='control_mean' has "
                "no one true value. Choose a treatment effect."
            )
        other = copy.copy(self)
        other._constant_scale = Estimand.of(options)
        other._set_plan(self.plan)
        return other

    def notes(self, options: Options) -> list[Note]:
        notes = []
        if not options.assumption.borrows:
            finding = "With nothing assumed of the earlier studies, they change no estimate."
            notes.append(Note("no_borrowing", finding, "Give heterogeneity='estimate'."))
        if self.plan.drift is None and self.truncation_text:
            always = "log_odds_ratio" if self._family is BINOMIAL else "log_ratio"
            remedy = f"Check `true_effect`, or use effect={always!r}, which is always possible."
            notes.append(Note("data", self.truncation_text, remedy))
        return notes

    @property
    def truncation_text(self) -> str:
        share = 1 - np.ptp(self._quantiles)
        if share < _NOTABLE_SHARE:
            return ""
        return (
            f"The true effect is impossible at {share:.0%} of the predicted control means, so "
            "those are left out."
        )

    def convert_effect(self, value: float, source: Estimand, target: Estimand) -> float:
        return convert_means(self._control_centre, value, source, target)

    def _drift_on_own_scale(self, drift: float, options: Options) -> float:
        """Restate a drift on the plan's scale. Drift moves the trial's control mean."""
        predicted = self._prediction.natural_mean
        return self.drift_for(treated_mean(predicted, -drift, Estimand.of(options)))

    def control_mean(self, drift: float) -> float:
        return treated_mean(self._prediction.natural_mean, -drift, self.estimand)

    def likely_drifts(self) -> list[float]:
        prediction, family, drifts = self._prediction, self._family, []
        unit_variance = self._sd**2  # of one patient's outcome, on the link scale
        if family is not GAUSSIAN:
            unit_variance = 1 / float(
                self._follow_up * family.slope(np.array(prediction.natural_mean))
            )
        half_width = LIKELY * np.sqrt(prediction.variance + unit_variance / self.plan.n_control)
        means = round_values(*family.mean(prediction.mean + np.array([-half_width, half_width])))
        # Round numbers can step over all the likely values of a small proportion or rate.
        lowest = float(f"{self.prediction_interval[0]:.1g}")
        if family is not GAUSSIAN and lowest < min(mean for mean in means if mean > 0):
            means = sorted([lowest, *means])
        for mean in means:
            with suppress(EstimationError):  # a ratio needs a positive mean
                drifts.append(self.drift_for(mean))
        return drifts

    # The patients

    def sample(self, rng: np.random.Generator) -> tuple[RecordedSample, tuple[Note, ...]]:
        plan = self.plan
        mean = np.repeat(self._means(rng), (plan.n_treated, plan.n_control))
        sample = self._recorded(self._outcomes(mean, rng), plan.n_treated, plan.n_trial)
        return self.dropout.applied(sample, np.arange(plan.n_trial), rng), ()

    def responder_sample(self, arms: tuple[int, int], counts: tuple[int, int]) -> RecordedSample:
        """Give the trial whose treated and control arms have these sizes and responders."""
        outcomes = np.concatenate([np.arange(n) < k for n, k in zip(arms, counts, strict=True)])
        return self._recorded(Binary(outcomes.astype(float)), arms[0], sum(arms))

    def _recorded(self, response: Response, n_treated: int, n: int) -> RecordedSample:
        intercept = ModelMatrix.intercept(n)
        return RecordedSample(
            response=response,
            published=self.control_arms,
            n_treated=n_treated,
            n_trial=n,
            outcome=intercept,
            participation=intercept,
            propensity=np.full(n, self.plan.n_treated / self.plan.n_trial),
        )

    def _outcomes(self, mean: Array, rng: np.random.Generator) -> Response:
        if self._family is GAUSSIAN:
            return Continuous(rng.normal(mean, self._sd))
        events = draw_events(self._family, mean * self._follow_up, self._dispersion, rng)
        if self._family is BINOMIAL:
            return Binary(events)
        return Rate(events, np.full(len(mean), self._follow_up))

    def natural_units(self) -> NaturalUnits:
        control = self._control_centre
        treated = treated_mean(control, self._constant_effect, self._constant_scale)
        arms = treated, control, *self.observed_arms
        if self._family is GAUSSIAN:
            return Means(*arms, self._sd, published=True)
        return Risks(*arms) if self._family is BINOMIAL else EventRates(*arms, self._follow_up)

    def expected_events(self) -> float | None:
        """For a rate, give the trial's expected events at the central control rate."""
        if self._family is not POISSON:
            return None
        plan, treated = (
            self.plan,
            treated_mean(self._control_centre, self._constant_effect, self._constant_scale),
        )
        return self._follow_up * (plan.n_treated * treated + plan.n_control * self._control_centre)

    def describe(self, labels: Labels, units: str | None) -> list[str]:
        outcome = f"The outcome, {name}," if (name := labels.get("outcome")) else "The outcome"
        follow_up, quantity = self.dropout.describe(), HistoryDisplay.of(self._prediction).quantity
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
            "The earlier studies' results are held fixed, as they will be in the analysis. "
            "Averages are taken over the studies' predictive distribution for the true control "
            f"{quantity}.",
        ]

    def evidence(self, drift: Callable[[float], str], units: str | None) -> list[Block]:
        shown = HistoryDisplay.of(self._prediction, unit=units)
        studies: Table | Figure = shown.table()
        if len(shown.arms) <= MOST_STUDIES_PLOTTED:
            studies = Figure(
                "history", studies.caption, partial(drawing.draw, [history_panel(shown)])
            )
        return [Paragraph(" ".join([*shown.sentences(), *shown.cautions()])), studies]
