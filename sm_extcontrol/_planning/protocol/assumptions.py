"""What a scenario assumes about patients, outcomes and follow-up, in prose."""

import numpy as np

from ..._common.notes import series
from ..._plots.labels import Labels
from ..._text import wording
from ..external import ExternalDataScenario
from ..paper import PaperScenario
from ..population.event_times import EventTimes
from ..population.follow_up import FollowUp
from ..population.outcomes import Outcomes
from ..population.rates import Rates
from ..scenario import PlannedScenario
from .words import amount, measured, percent

_PAPER = {
    "A": "The covariates have the same distribution in the trial and outside it, and the working "
    "models of the analysis are correctly specified.",
    "B": "The covariates of the external controls are higher by half a standard deviation, and "
    "the working models of the analysis include only five covariates, linearly.",
}


def assumptions(scenario: PlannedScenario, labels: Labels, units: str | None) -> list[str]:
    """Give a paragraph for each of the patients, their outcomes and their follow-up."""
    if isinstance(scenario, PaperScenario):
        return [_paper(scenario), _dropout(scenario)]
    assert isinstance(scenario, ExternalDataScenario)
    model, named = scenario._outcomes, labels.get("outcome")
    outcome = named or labels.expression(scenario._specification.outcome)
    if isinstance(model, EventTimes):
        rest = [
            f"The outcome is {named}. " * bool(named) + _event_times(model, units),
            _censoring(model, scenario._data.response.endog.max(), units),
        ]
    elif isinstance(model, Rates):
        rest = [_rates(model, outcome, units), _exposure(model, units)]
    else:
        rest = [_outcomes(model, outcome, units), _dropout(scenario)]
    rest[0] += (
        " The fitted model is taken as the truth, and the analysis uses the same terms. This "
        "favours covariate adjustment and borrowing, so the power may be somewhat optimistic."
    )
    return [_patients(scenario, labels), *rest]


def _paper(scenario: PaperScenario) -> str:
    estimated = " The probability of treatment is estimated from the covariates."
    return (
        f"The data are synthetic, and follow scenario {scenario._name} of Karlsson et al. "
        "(arXiv:2406.17971). The outcome is continuous. It depends on ten independent normal "
        "covariates and their squares, with a residual standard deviation of 1. "
        f"{_PAPER[scenario._name]}{estimated * scenario._estimated}"
    )


def _patients(scenario: ExternalDataScenario, labels: Labels) -> str:
    data, specification = scenario._data, scenario._specification
    n = len(data.response.endog)
    text = [f"Patients are sampled with replacement from {n:,} existing external controls."]
    if data.variables:
        names = series(labels.column(column.name) for column in data.variables.values())
        text.append(f"The baseline covariates are {names}.")
    text.append(f"The outcome model is {specification.formulas['formula'].text}.")
    if scenario._shift:
        shifts = series(
            f"{labels.column(name)} is {abs(sds):g} standard deviations "
            f"{'lower' if sds < 0 else 'higher'}"
            for name, sds in scenario._shift.items()
        )
        text.append(f"The trial's population differs from the external one: on average, {shifts}.")
    else:
        text.append("The trial and the external controls are drawn from the same population.")
    if specification.strata:
        strata = series(map(labels.column, specification.strata))
        text.append(f"Randomization is stratified by {strata}, and the analysis allows for this.")
    return " ".join(text)


def _outcomes(model: Outcomes, outcome: str, units: str | None) -> str:
    start, mean = f"The outcome, {outcome}, is generated from a", model.mean()
    if model.family.name == "binomial":
        return (
            f"{start} logistic regression fitted to the external controls. The risk in the "
            f"trial's control arm is {percent(mean)}. Treatment adds a constant to the log odds."
        )
    if model.family.name == "poisson":
        return (
            f"{start} log-linear regression fitted to the external controls{_counts(model)}. The "
            f"mean count in the trial's control arm is {amount(mean)}. Treatment multiplies every "
            "patient's expected count by the same factor."
        )
    noise = model.residuals.var()
    total = noise + model.chance @ (model.linear - mean) ** 2
    return (
        f"{start} linear regression fitted to the external controls, with resampled residuals. "
        f"In the trial's control arm its mean is {measured(amount(mean), units)} and its "
        f"standard deviation is {measured(amount(np.sqrt(total)), units)}; the covariates explain "
        f"{1 - noise / total:.0%} of the variance. Treatment adds a constant to every patient's "
        "outcome."
    )


def _counts(model: Outcomes) -> str:
    if not model.overdispersion:
        return ", with Poisson counts"
    return f", with negative binomial counts of dispersion {amount(model.overdispersion)}"


def _rates(model: Rates, outcome: str, units: str | None) -> str:
    rate = model.per_unit.mean()
    per = wording.readable_per(rate)
    return (
        f"The outcome, {outcome}, is generated from a log-linear regression of the event rate "
        f"fitted to the external controls{_counts(model.per_unit)}. The rate in the trial's "
        f"control arm is {amount(per * rate)} {wording.per_time(units, per)}. Treatment multiplies "
        "every patient's rate by the same factor."
    )


def _exposure(model: Rates, units: str | None) -> str:
    design = "Time at risk is as in the external data."
    if model.trial is not None:
        design = _design(model.trial, units)
    mean = measured(amount(model.mean_exposure), units)
    return f"{design} A trial patient's mean time at risk is {mean}."


def _event_times(model: EventTimes, units: str | None) -> str:
    end, median = model.trial.longest, model.median()
    free = float(model.survival(np.array(end)))
    reached = measured(amount(median), units) if median <= end else "not reached during the trial"
    return (
        "Event times are generated from a proportional hazards regression with a piecewise "
        "constant baseline hazard, fitted to the external controls. In the trial's control arm "
        f"the median time to the event is {reached}, and {percent(free)} of patients are free of "
        f"the event at {measured(f'{end:,g}', units, 'time ')}. The marginal hazards of the two "
        "arms are proportional."
    )


def _censoring(model: EventTimes, last: float, units: str | None) -> str:
    beyond = (
        f" The external data end at {measured(amount(last), units, 'time ')}; the last baseline "
        "hazard is assumed to continue after that."
    )
    return (
        f"{_design(model.trial, units)} External controls are censored as in the external data. "
        "All censoring is independent of the event time."
        f"{beyond * bool(model.trial.longest > last)}"
    )


def _design(trial: FollowUp, units: str | None) -> str:
    accrual, follow_up = (
        f"{t:,g} {units or 'time units'}" for t in (trial.accrual, trial.follow_up)
    )
    if trial.accrual:
        text = (
            f"Patients enter the trial uniformly over {accrual}, and follow-up ends {follow_up} "
            "after the last has entered."
        )
    else:
        text = f"Each trial patient is followed for {follow_up}."
    if trial.loss_to_follow_up:
        text += (
            " Patients are lost to follow-up at a constant rate, which would lose "
            f"{percent(trial.loss_to_follow_up)} of them within {follow_up}."
        )
    else:
        text += " No patient is lost to follow-up."
    return "Times are in the units of the external data. " * (not units) + text


def _dropout(scenario: PlannedScenario) -> str:
    if scenario._dropout_rate:
        return (
            f"The outcome is missing for {percent(scenario._dropout_rate)} of the randomized "
            "patients, completely at random, and the analysis allows for this. All sample sizes "
            "are numbers to randomize."
        )
    if isinstance(scenario, ExternalDataScenario) and scenario._seen is not None:
        return (
            "Outcomes are missing as in the external data, by a logistic regression "
            f"({scenario._specification.formulas['dropout'].text}), and the analysis weights by "
            f"that model. The outcome is missing for {percent(1 - scenario._completion)} of the "
            "randomized patients. All sample sizes are numbers to randomize."
        )
    return "Every randomized patient's outcome is observed."
