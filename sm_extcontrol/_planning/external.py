"""A scenario from the user's own external data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._core.families import BINOMIAL, expit
from .._core.notes import Note, series, warn
from .._core.regression.working_models import regress
from .._core.sample import Sample
from .._endpoints.outcomes import Binary, Continuous, Count
from .._endpoints.rates import Rate
from .._endpoints.survival.endpoint import Survival
from .._input import arguments
from .._input.formulas.external_only import read_external
from .._input.formulas.specification import FormulaArguments, specify
from .._input.options import read_options
from .._output.text.labels import Labels
from .._output.text.terms import factors_of
from .population.base import Estimand, Population
from .population.event_times import EventTimes
from .population.follow_up import FollowUp
from .population.outcomes import Outcomes, Rates
from .population.patients import Dropout, describe_shift, stratified, tilt_notes, tilted
from .scenario import Plan, PlannedScenario, proportion, written

_MEASURED_ONCE = (Continuous, Binary, Count)


class ExternalDataScenario(PlannedScenario):
    """Trials drawn from the population that your own external controls describe.

    Covariates are rows of ``data``, drawn with replacement. Outcomes come from the formula
    fitted to ``data``: with resampled residuals if continuous, and with the data's
    overdispersion if counts. Treatment shifts the linear predictor by a constant.

    With ``Surv(time, event)`` on the left, times come from a proportional hazards regression
    with a piecewise constant baseline, and external controls are censored as ``data`` is.
    Treatment makes the arms' marginal hazards exactly proportional.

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
    drift : float
        How far external outcomes lie from those of trial controls with the same
        covariates, on the scale of ``effect``.
    shift : dict, optional
        For numeric covariates, the trial's mean less the external mean, in SDs.
    effect : str, optional
        The scale of ``true_effect`` and ``drift``, and the default one to estimate. It is any
        treatment effect of ``fit``, and has the same default: ``"difference"``, or
        ``"log_hazard_ratio"`` with ``Surv``. Ratios are given as logarithms.
    at : float, optional
        The horizon of a difference in survival, or of a restricted mean.
    family : {"gaussian", "binomial", "poisson"} or statsmodels family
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
        drift: float = 0.0,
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
        eval_env: Any = None,
        **unknown: Any,
    ) -> None:
        arguments.no_others(ExternalDataScenario.__init__, unknown)
        modelled = isinstance(dropout, str)
        self._dropout = Dropout(0.0 if modelled else proportion("dropout", dropout))
        # The data has no such columns, and the plan sets the propensity.
        given = FormulaArguments(
            formula,
            source=...,
            treat=...,
            propensity=0.5,
            family=family,
            participation=participation,
            strata=strata,
            dropout=str(dropout) if modelled else None,
            exposure=exposure,
            eval_env=eval_env,
        )
        self._specification = specification = specify(given)
        self._endpoint = specification.endpoint
        if self._endpoint not in (*_MEASURED_ONCE, Rate, Survival):
            raise ValueError(
                f"This scenario cannot generate the outcome in `formula` "
                f"({self._endpoint.words.title}): it draws one measurement, count or time to one "
                "kind of event for each patient. Write a CustomScenario."
            )
        self._estimand = Estimand.of(read_options(self._endpoint, effect, at=at))
        if not self._estimand.effect.compares:
            raise ValueError(f"`effect` must be a treatment effect, not {effect!r}.")
        self._data = data = read_external(specification, data)
        n = len(data.response.endog)
        self._chance = tilted(data.variables, shift, n)
        self._shift, self._cumulative = dict(shift or {}), np.cumsum(self._chance)
        self._follow_up = self._read_follow_up(accrual, follow_up, loss_to_follow_up)
        self._population, notes = self._fit_outcomes()
        notes += self._fit_dropout()
        n_external = n if n_external is None else n_external
        warn(self._scale_notes("true_effect", [true_effect]) + self._scale_notes("drift", [drift]))
        self._adopt(Plan(n_trial, n_external, allocation, true_effect, drift))
        warn([*data.notes, *tilt_notes(self._chance), *notes])

    def _read_follow_up(self, accrual: Any, follow_up: Any, loss: Any) -> FollowUp | None:
        """Check the trial's timing. It is None if patients are not followed by a schedule."""
        timing = {"accrual": accrual, "follow_up": follow_up, "loss_to_follow_up": loss}
        given = [name for name, value in timing.items() if value is not None]
        if self._endpoint in _MEASURED_ONCE:
            if given:
                raise ValueError(
                    f"`{given[0]}` needs a Surv(time, event) formula or `exposure`. Remove it; "
                    "for outcomes that go missing, give `dropout`."
                )
            return None
        if self._dropout.rate:
            raise ValueError(
                "`dropout` cannot be used with Surv() or `exposure`, since patients who leave "
                "still count until then. Give `loss_to_follow_up`."
            )
        accrual = 0.0 if accrual is None else arguments.number("accrual", accrual)
        if accrual < 0:
            raise ValueError(f"`accrual` must be a period of zero or more, not {accrual:g}.")
        if follow_up is None:
            if self._endpoint is Rate and not given:
                return None
            follow_up = self._data.response.endog.max() - accrual
            if self._endpoint is Rate or follow_up <= 0:
                raise ValueError(
                    f"With this `{given[0]}`, give `follow_up`: the time from the last patient's "
                    "entry to the end of the trial."
                )
        period = arguments.number("follow_up", follow_up, 0)
        return FollowUp(accrual, period, proportion("loss_to_follow_up", loss))

    def _fit_outcomes(self) -> tuple[Population, list[Note]]:
        response, design = self._data.response, self._data.designs["formula"]
        chance, trial = self._chance, self._follow_up
        if isinstance(response, Rate):
            return Rates.fit(response.count, response.exposure, design, chance, trial)
        if isinstance(response, Survival):
            assert trial is not None
            return EventTimes.fit(response.time, response.event, design, chance, trial)
        assert isinstance(response, _MEASURED_ONCE)
        return Outcomes.fit(response, design, chance)

    def _fit_dropout(self) -> list[Note]:
        """Model which outcomes the data lacks, if asked to, and give that fit's notes."""
        design, seen = self._data.designs.get("dropout"), 1.0 - np.isnan(self._data.response.endog)
        if design is None or seen.all():
            return []
        label, rows = "The scenario's dropout model", np.arange(len(seen))
        model, notes = regress(label, seen, design, BINOMIAL, rows)
        chance, terms = expit(model.linear), self._specification.formulas["dropout"].text
        self._dropout = Dropout(float(1 - self._chance @ chance), terms, chance)
        return notes

    def __repr__(self) -> str:
        at_random = None if self._dropout.model else self._dropout.rate
        given = {
            "family": self._endpoint.family.name if self._endpoint in _MEASURED_ONCE else None,
            "effect": self._estimand.effect.name,
            "at": self._estimand.at,
            **(vars(self._follow_up) if self._follow_up else {}),
            "shift": self._shift or None,
            "dropout": at_random or None,
        }
        return f"ExternalDataScenario({self._specification}, {written(given | vars(self._plan))})"

    def _describe(self, labels: Labels, units: str | None) -> list[str]:
        spec, n = self._specification, len(self._chance)
        patients = [f"Patients are sampled with replacement from {n:,} existing external controls."]
        if columns := [name for name in self._data.designs["formula"].names if name != "Intercept"]:
            terms = (" by ".join(map(labels.expression, factors_of(name))) for name in columns)
            patients.append(f"The outcome model is a regression on {series(terms)}.")
        else:
            patients.append("The outcome model has no covariates.")
        patients.append(describe_shift(self._shift, labels))
        if spec.strata:
            names = series(map(labels.column, spec.strata))
            patients.append(f"Randomization is stratified by {names}, and so is the analysis.")
        unnamed = "a time to an event" if self._endpoint.words.timed else None
        outcome = labels.get("outcome") or unnamed or labels.expression(spec.outcome)
        return [
            " ".join(patients),
            f"{self._population.describe(outcome, units)} The fitted model is taken as the truth, "
            "and the analysis uses the same terms. This favours covariate adjustment and "
            "borrowing, so the power may be somewhat optimistic.",
            self._population.describe_follow_up(units) or self._dropout.describe(),
        ]

    def _expected_events(self) -> float | None:
        treated, control = map(self._population.events, self._offsets[:2])
        if treated is None or control is None:
            return None
        return self._plan.n_treated * treated + self._plan.n_control * control

    def _adopt(self, plan: Plan) -> None:
        self._plan = plan
        effect = self._population.offset("true_effect", plan.true_effect, self._estimand)
        self._offsets = [effect, 0.0, self._population.offset("drift", plan.drift, self._estimand)]

    def _convert(self, value: float, source: Estimand, target: Estimand) -> float:
        return self._population.convert(value, source, target)

    def _sample(self, rng: np.random.Generator) -> tuple[Sample, tuple[Note, ...]]:
        plan, data = self._plan, self._data
        trial = np.searchsorted(self._cumulative[:-1], rng.random(plan.n_trial))
        if data.strata is not None:
            trial = trial[stratified(data.strata[trial], plan.n_treated, rng)]
        rows = np.concatenate([trial, rng.integers(len(self._chance), size=plan.n_external)])
        offset = np.repeat(self._offsets, (plan.n_treated, plan.n_control, plan.n_external))
        designs = {name: design.take(rows) for name, design in data.designs.items()}
        sample = Sample(
            n_treated=plan.n_treated,
            n_trial=plan.n_trial,
            response=self._population.draw(rows, offset, plan.n_trial, rng),
            outcome=designs["formula"],
            participation=designs.get("participation", designs["formula"]),
            propensity=np.full(len(rows), plan.n_treated / plan.n_trial),
            strata=None if data.strata is None else data.strata[trial],
            dropout=designs.get("dropout"),
        )
        return self._dropout.applied(sample, rows, rng), ()
