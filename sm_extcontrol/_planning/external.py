"""A scenario from the user's own external data."""

import copy
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from .._core.arrays import Array
from .._core.control_arms import ControlArms
from .._core.errors import EstimationError
from .._core.families import BINOMIAL, expit
from .._core.notes import Note, series, warn
from .._core.numbers import UNDEFINED
from .._core.options import Options
from .._core.regression.working_models import regress
from .._core.response import Response
from .._core.reuse import reused
from .._core.sample import RecordedSample
from .._endpoints.outcomes import Binary, Continuous, Count
from .._endpoints.ranked.endpoint import Ordinal
from .._endpoints.rates import Rate
from .._endpoints.survival.endpoint import Survival
from .._input import arguments
from .._input.formulas.external_only import ExternalData, read_external
from .._input.formulas.specification import FormulaArguments, Specification, specify
from .._output.report.document import Block, Paragraph
from .._output.text.labels import Labels
from .._output.text.table import Table
from .._output.text.terms import factors_of
from .._output.text.wording import significant
from .population.base import Estimand, Population
from .population.event_times import EventTimes
from .population.follow_up import Timing
from .population.natural_units import NaturalUnits
from .population.ordinal import OrdinalOutcomes
from .population.outcomes import Outcomes, Rates
from .population.patients import (
    Dropout,
    Registry,
    describe_shift,
    proportion,
    sampling_probabilities,
    stratified_assignment,
    tilt_notes,
)
from .scenario import (
    LIKELY,
    Calendar,
    Plan,
    PlannedScenario,
    PublicScenario,
    read_estimand,
    round_values,
    written,
)
from .size_range import Jackknife, Target

_GENERATORS: dict[type[Response], type[Population]] = {
    Continuous: Outcomes,
    Binary: Outcomes,
    Count: Outcomes,
    Ordinal: OrdinalOutcomes,
    Rate: Rates,
    Survival: EventTimes,
}


class ExternalDataScenario(PublicScenario):
    """Trials drawn from the population that your own external controls describe.

    Covariates are rows of ``data``, drawn with replacement. Outcomes come from the formula
    fitted to ``data``: with resampled residuals if continuous, and with the data's
    overdispersion if counts. Treatment shifts the linear predictor by a constant.

    With ``Surv(time, event)`` on the left, times come from a proportional hazards regression
    with a piecewise constant baseline, and external controls are censored as ``data`` is.
    Treatment makes the arms' marginal hazards exactly proportional.

    With ``family="ordinal"``, levels come from a proportional odds regression.

    The scenario's ``repr`` states both arms' true risks, means or median times. A plan that is
    implausible in those terms gets a warning that names the likely slip.

    Parameters
    ----------
    formula : str
        The outcome formula, which generates the outcomes and analyses them.
    data : DataFrame or dict
        The external controls alone.
    n_trial : int
        The number of randomized patients.
    true_effect : float
        The marginal effect in the trial's population, on the scale of ``effect``.
    n_external : int, optional
        External controls in each draw. The default is the number of usable rows.
    allocation : float
        The share treated. Arm sizes are fixed, at the nearest whole numbers.
    drift : float, optional
        How far external outcomes lie from those of trial controls with the same
        covariates, on the scale of ``effect``. The default is 0 or, with ``source``, to draw
        each trial's control arm as one more source.
    source : str, optional
        The column that names each row's study or site. In every draw each source then gets a
        new effect, with the spread that the data's sources show. Plan with ``heterogeneity``.
    shift : dict, optional
        For numeric covariates, the trial's mean less the external mean, in SDs.
    effect : str, optional
        The scale of ``true_effect`` and ``drift``, and the default one to estimate. It is any
        treatment effect of ``fit``, and has the same default: ``"difference"``,
        ``"log_hazard_ratio"`` with ``Surv``, or ``"log_win_odds"`` for an ordinal outcome. Ratios
        are given as logarithms.
    at : float, optional
        The horizon of a difference in survival, or of a restricted mean.
    family : {"gaussian", "binomial", "poisson", "ordinal"} or statsmodels family
        The outcome's family.
    participation : str, optional
        As in ``from_formula``.
    strata : str or list of str, optional
        Randomize within these columns, and analyse accordingly.
    dropout : float or str, optional
        The share of randomized patients whose outcome is lost, completely at random. Or
        ``"~ ..."``: lose outcomes as ``data`` does given these terms. Either way the
        analysis allows for it, and ``n_trial`` counts everyone randomized.
    exposure : str, optional
        The column of time at risk, which makes the outcome an event rate. Patients keep
        their row's time at risk, except in a trial whose ``follow_up`` is given.
    accrual : float, optional
        The period over which patients enter, uniformly, in the units of the data's times.
        The default is 0, so that everyone is followed equally long.
    follow_up : float, optional
        The time from the last patient's entry to the end of the trial. With ``Surv`` the
        default makes the whole trial as long as the data's longest time.
    loss_to_follow_up : float, optional
        The share of patients who would be lost within a time of ``follow_up`` if nothing
        else ended their observation. They are lost at a constant rate, independently of the
        outcome. The default is 0.
    missing : {"drop", "impute", "raise"}
        What to do about rows of ``data`` that lack a covariate. With "impute" they are kept. Each
        drawn set of external controls then has its rows' gaps, and is imputed afresh. A drawn
        trial has no gaps: its patients' imputed values are taken as measured.
    eval_env : dict or int, optional
        As in ``from_formula``.
    """

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        n_trial: int,
        true_effect: float,
        n_external: int | None = None,
        allocation: float = 0.5,
        drift: float | None = None,
        source: Any = None,
        shift: Mapping[str, float] | None = None,
        effect: str | None = None,
        at: float | None = None,
        family: Any = "gaussian",
        participation: str | None = None,
        strata: Any = None,
        dropout: float | str | None = None,
        exposure: Any = None,
        accrual: float | None = None,
        follow_up: float | None = None,
        loss_to_follow_up: float | None = None,
        missing: str = "drop",
        eval_env: Any = None,
        **unknown: Any,
    ) -> None:
        arguments.no_others(ExternalDataScenario.__init__, unknown)
        modelled = isinstance(dropout, str)
        dropout_rate = 0.0 if modelled else proportion("dropout", dropout)
        # The data has no arms, and the plan sets the propensity.
        given = FormulaArguments(
            formula,
            source=... if source is None else source,
            treat=...,
            propensity=0.5,
            family=family,
            participation=participation,
            strata=strata,
            dropout=str(dropout) if modelled else None,
            exposure=exposure,
            missing=missing,
            eval_env=eval_env,
        )
        specification = specify(given)
        if specification.endpoint not in _GENERATORS:
            raise ValueError(
                f"This scenario cannot generate the outcome in `formula` "
                f"({specification.endpoint.words.title}): it draws one measurement, level, count "
                "or time to one kind of event for each patient. Write a CustomScenario."
            )
        estimand = read_estimand(specification.endpoint, effect, at)
        external = read_external(specification, data)
        if source is not None and external.sources is None:
            raise ValueError("`source` has one value in `data`, so no spread is seen. Remove it.")
        timing = Timing(accrual, follow_up, loss_to_follow_up, dropout_rate)
        scenario = ScenarioFromRegistry(specification, external, estimand, shift, timing)
        n_external = len(external.response.endog) if n_external is None else n_external
        drift = 0.0 if drift is None and source is None else drift
        warn(scenario.scale_notes("true_effect", [true_effect]))
        warn(scenario.scale_notes("drift", [drift]))
        scenario.start(Plan(n_trial, n_external, allocation, true_effect, drift))
        warn(scenario.data_notes)
        super().__init__(scenario)


class ScenarioFromRegistry(PlannedScenario):
    """Draws from a regression that is fitted to the external data. ``start`` gives it a plan."""

    def __init__(
        self,
        specification: Specification,
        data: ExternalData,
        estimand: Estimand,
        shift: Mapping[str, float] | None,
        timing: Timing,
    ) -> None:
        self._specification, self._data = specification, data
        self.endpoint, self.estimand = specification.endpoint, estimand
        self.dropout = Dropout(timing.dropout)
        probability = sampling_probabilities(data.variables, shift, len(data.response.endog))
        self._registry = Registry(
            data.designs["formula"], probability, data.sources, data.source_names
        )
        self._shift, self._cumulative = dict(shift or {}), np.cumsum(probability)
        generator = _GENERATORS[self.endpoint]
        self._population, notes = generator.fit(data.response, self._registry, timing)
        self._jackknife = Jackknife(self._population, data.response, self._registry)
        self.control_arms, self.has_covariates = self._population.sources, bool(self._terms)
        notes += self._fit_dropout() + _heterogeneity_notes(self.control_arms)
        self.data_notes = [*data.notes, *tilt_notes(probability), *notes]

    def start(self, plan: Plan) -> None:
        """Set the user's own plan, whose effect fixes the event count of a last look."""
        self._set_plan(plan)
        self._planned_offset = self._offsets[0]

    @property
    def _terms(self) -> list[str]:
        return [name for name in self._registry.covariates.names if name != "Intercept"]

    def _fit_dropout(self) -> list[Note]:
        """Model which outcomes the data lacks, if asked to, and give that fit's notes."""
        design, observed = (
            self._data.designs.get("dropout"),
            1.0 - np.isnan(self._data.response.endog),
        )
        if design is None or observed.all():
            return []
        label, rows = "The scenario's dropout model", np.arange(len(observed))
        model, notes = regress(label, observed, design, BINOMIAL, rows)
        probability, terms = expit(model.linear), self._specification.formulas["dropout"].text
        self.dropout = Dropout(
            float(1 - self._registry.probability @ probability), terms, probability
        )
        return notes

    def __repr__(self) -> str:
        at_random = None if self.dropout.model else self.dropout.rate
        given = {
            "source": None if self.control_arms is None else self._specification.source,
            "effect": self.estimand.effect.name,
            "at": self.estimand.at,
            **self._population.arguments,
            "shift": self._shift or None,
            "dropout": at_random or None,
        }
        return f"ExternalDataScenario({self._specification}, {written(given | vars(self.plan))})"

    def describe(self, labels: Labels, units: str | None) -> list[str]:
        spec, n = self._specification, len(self._cumulative)
        patients = [f"Patients are sampled with replacement from {n:,} existing external controls."]
        if self._terms:
            terms = (" by ".join(map(labels.expression, factors_of(name))) for name in self._terms)
            patients.append(f"The outcome model is a regression on {series(terms)}.")
        else:
            patients.append("The outcome model has no covariates.")
        if self._data.gaps is not None:
            patients.append(
                f"Some of those patients lack {series(map(labels.column, self._data.gaps.missing))}"
                ". Each simulated set of external controls keeps those gaps, which the analysis "
                "imputes from the other covariates; the simulated trial has no gaps."
            )
        patients.append(describe_shift(self._shift, labels))
        if (sources := self.control_arms) is not None:
            patients.append(
                f"The model is fitted with an effect for each of the {len(sources)} sources. "
                "In every simulated trial the sources keep their shares of the patients, and get "
                "new effects from a normal distribution. Its standard deviation is Paule and "
                f"Mandel's estimate from the data, {significant(sources.tau)} on the scale "
                "on which treatment acts."
            )
        if spec.strata:
            names = series(map(labels.column, spec.strata))
            patients.append(f"Randomization is stratified by {names}, and so is the analysis.")
        unnamed = "a time to an event" if self.endpoint.time_to_event else None
        outcome = labels.get("outcome") or unnamed or labels.expression(spec.outcome)
        return [
            " ".join(patients),
            f"{self._population.describe(outcome, units)} The fitted model is taken as the truth, "
            "and the analysis uses the same terms. This favours covariate adjustment and "
            "borrowing, so the power may be somewhat optimistic.",
            self._population.describe_follow_up(units) or self.dropout.describe(),
        ]

    def evidence(self, drift: Callable[[float], str], units: str | None) -> list[Block]:
        if (sources := self.control_arms) is None:
            return []

        def against_typical(offset: float) -> str:
            with suppress(EstimationError):  # as when a ratio's mean would fall below zero
                return drift(float(f"{self._population.effect(offset, self.estimand):.2g}"))
            return UNDEFINED

        rows = [
            [name, f"{n:,.0f}", against_typical(y), " to ".join(map(against_typical, limits))]
            for name, n, (y, *limits) in zip(
                sources.names, sources.sizes, sources.observed(0.05), strict=True
            )
        ]
        scale = self.scale(self.estimand.effect, units)
        caption = f"Each source against a typical one, for like patients: {scale.name}."
        table = Table(caption, ["Source", "Patients", "Estimate", "95% CI"], rows)
        text = "The sources' spread shows how well they can predict the trial's control arm."
        return [Paragraph(" ".join([text, *(note.finding for note in sources.notes())])), table]

    def natural_units(self) -> NaturalUnits:
        return self._population.natural_units(self._offsets[0], *self.observed_arms)

    def size_range(self, method: str, options: Options) -> tuple[float, float] | None:
        plan = self.plan
        target = Target(
            plan.true_effect, self.estimand, Estimand.of(options), options.null, plan.allocation
        )
        try:
            low, high = self._jackknife.size_factors(method, target)
        except ValueError as error:
            finding = (
                "The size has no range, because the scenario cannot be fitted once a few of the "
                "external controls are left out. The size depends on those few patients."
            )
            warn([Note("inference", finding, f"The refit gave: {error}")], stacklevel=5)
            return None
        return low * plan.n_trial, high * plan.n_trial

    def expected_events(self) -> float | None:
        return self._events_at(self._offsets[0])

    def _events_at(self, offset: float) -> float | None:
        treated, control = self._population.events(offset), self._population.events(0.0)
        if treated is None or control is None:
            return None
        return self.plan.n_treated * treated + self.plan.n_control * control

    def event_driven(self) -> tuple["ScenarioFromRegistry", Calendar]:
        """The last look waits for the events expected under the user's own true effect."""
        other, events = copy.copy(self), self._events_at(self._planned_offset)
        other._population, accrual = self._population.event_driven()
        return other, Calendar(accrual, None if events is None else round(events))

    def likely_drifts(self) -> list[float]:
        if (sources := self.control_arms) is None:
            return []
        variance = sources.predict().variance + sources.patient_sd**2 / self.plan.n_control
        half_width = LIKELY * np.sqrt(variance)
        with suppress(EstimationError):  # as when a ratio's mean would fall below zero
            ends = sorted(
                self._population.effect(end, self.estimand) for end in (-half_width, half_width)
            )
            return round_values(*ends)
        return [0.0]

    def _set_plan(self, plan: Plan) -> None:
        self.plan = plan
        effect = self._population.offset("true_effect", plan.true_effect, self.estimand)
        drift = self._population.offset("drift", plan.drift or 0.0, self.estimand)
        self._offsets = [effect, 0.0, drift]

    def convert_effect(self, value: float, source: Estimand, target: Estimand) -> float:
        offset = self._population.offset("true_effect", value, source)
        return self._population.effect(offset, target)

    def sample(self, rng: np.random.Generator) -> tuple[RecordedSample, tuple[Note, ...]]:
        plan, data = self.plan, self._data
        trial = np.searchsorted(self._cumulative[:-1], rng.random(plan.n_trial))
        if data.strata is not None:
            trial = trial[stratified_assignment(data.strata[trial], plan.n_treated, rng)]
        rows = np.concatenate([trial, self._registry.external(plan.n_external, rng)])
        offset = np.repeat(self._offsets, (plan.n_treated, plan.n_control, plan.n_external))
        sources = None
        if data.sources is not None:
            sources = np.append(np.full(plan.n_trial, -1), data.sources[rows[plan.n_trial :]])
            offset[plan.n_trial :] += self._source_effects(rng)[sources[plan.n_trial :]]
        designs = reused(
            lambda: data.drawn_designs(rows, plan.n_trial), "designs", id(data), rows, plan.n_trial
        )
        sample = RecordedSample(
            n_treated=plan.n_treated,
            n_trial=plan.n_trial,
            response=self._population.draw(rows, offset, plan.n_trial, rng),
            outcome=designs["formula"],
            participation=designs.get("participation", designs["formula"]),
            propensity=np.full(len(rows), plan.n_treated / plan.n_trial),
            strata=None if data.strata is None else data.strata[trial],
            dropout=designs.get("dropout"),
            sources=sources,
            source_names=data.source_names,
        )
        return self.dropout.applied(sample, rows, rng), ()

    def _source_effects(self, rng: np.random.Generator) -> Array:
        """Draw each source's effect from N(0, tau^2), relative to the trial's control arm.

        The control arm gets a random effect too, unless the plan fixes the drift. Subtracting it
        from the sources, rather than adding it to the trial, keeps the true effect the same on
        every scale.
        """
        assert self.control_arms is not None
        effects = rng.normal(0, self.control_arms.tau, len(self.control_arms) + 1)
        return effects[1:] - (effects[0] if self.plan.drift is None else 0.0)


def _heterogeneity_notes(sources: ControlArms | None) -> list[Note]:
    """Warn if tau, which the scenario takes as known, is poorly estimated."""
    notes = [] if sources is None else sources.notes()
    return [replace(note, remedy="Try a range of `drift` too.") for note in notes]
