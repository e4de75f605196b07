"""The log-rank test, and the test of proportional hazards."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, ndtr

from .._core.errors import NoMeaningError
from .._core.notes import Note
from .._core.numbers import number, p_equals
from .._core.sample import RecordedSample
from .._endpoints.derive import assignment_weights
from .._endpoints.survival.endpoint import TimeToEvent
from .._estimators.analysis import analyse
from .._estimators.estimates import PatientLevelAnalysis

_SIDES = {
    "two-sided": "two-sided",
    "smaller": "one-sided, for a lower hazard on treatment",
    "larger": "one-sided, for a higher hazard on treatment",
}
_ASSUMES_NOTHING = " It assumes nothing about the external controls, unlike the fit."


@dataclass(frozen=True)
class LogRankTest:
    """A test of equal hazards in the two arms, adjusted as the fit is.

    Attributes
    ----------
    statistic : float
        A z, negative if the treated have fewer events than expected.
    pvalue : float
        From the normal distribution, on the side of ``alternative``.
    alternative : {"two-sided", "larger", "smaller"}
        The fit's side, in terms of the treated arm's hazard: longer survival is "smaller".
    stratified : bool
        Whether patients are compared only within strata.
    adjusted : bool
        Whether there are covariates.
    cause_specific : bool
        Whether a competing event ends the time at risk.
    bound_unused : bool
        Whether the fit assumes something of the external controls, which this test does not.
    plain_statistic, plain_pvalue : float
        The usual log-rank test, on the same side and strata: of the trial alone, with no
        covariates and no weights.
    """

    statistic: float
    pvalue: float
    alternative: str
    stratified: bool
    adjusted: bool
    cause_specific: bool
    bound_unused: bool
    plain_statistic: float = math.nan
    plain_pvalue: float = math.nan

    def __str__(self) -> str:
        kind = "Stratified log-rank" if self.stratified else "Log-rank"
        hazards = "cause-specific hazards" if self.cause_specific else "hazards"
        adjusted = "adjusted for the covariates" if self.adjusted else "unadjusted"
        text = (
            f"{kind} test of equal {hazards}, {adjusted}: z = {number(self.statistic, 2)}, "
            f"{p_equals(self.pvalue)} ({_SIDES[self.alternative]})."
        )
        if self.bound_unused:
            text += _ASSUMES_NOTHING
        plain = f"z = {number(self.plain_statistic, 2)}, {p_equals(self.plain_pvalue)}"
        return f"{text} The plain test gives {plain}."


@dataclass(frozen=True)
class ProportionalHazardsTest:
    """A test for a trend over time in the trial's unadjusted hazard ratio.

    Attributes
    ----------
    statistic : float
        A chi-square on 1 degree of freedom.
    pvalue : float
        A large value does not show that the hazards are proportional.
    stratified : bool
        Whether patients are compared only within strata.
    cause_specific : bool
        Whether a competing event ends the time at risk.
    bound_unused : bool
        Whether the fit assumes something of the external controls, which this test does not.
    """

    statistic: float
    pvalue: float
    stratified: bool
    cause_specific: bool
    bound_unused: bool

    def __str__(self) -> str:
        hazards = "cause-specific hazards" if self.cause_specific else "hazards"
        where = "within the trial's strata" if self.stratified else "in the trial"
        text = (
            f"Test of proportional {hazards} {where}: chi-square(1) = {number(self.statistic, 2)}, "
            f"{p_equals(self.pvalue)}. A large p-value does not show that they are proportional."
        )
        return text + _ASSUMES_NOTHING if self.bound_unused else text


def has_hazards(sample: RecordedSample) -> bool:
    """Say whether these tests apply to the sample's endpoint."""
    return isinstance(sample.response, TimeToEvent)


def logrank_test(analysis: PatientLevelAnalysis) -> tuple[LogRankTest, list[Note]]:
    """Adjust the log-rank score residuals with the fit's estimator and prognostic score.

    The plain test is ``sum(O - E) / sqrt(sum(V))`` over the event times, with the hypergeometric
    variance V. The notes are those that the fit does not already have.
    """
    sample, fitted = analysis.sample, analysis.options
    response = _time_to_event(sample, "logrank_test")
    options = replace(response.logrank_options(fitted.robust), interval="wald")
    if options.cov_type == "bootstrap":
        options = replace(options, cov_type="small-sample")
    estimates = analyse(sample, options).estimates
    z, hypothesis = float(estimates.params[-1] / estimates.bse[-1]), options.hypothesis
    table = response.risk_table(sample, np.ones(sample.n), fitted)
    plain = float(table.score(0.0).sum() / math.sqrt(table.logrank_variance()))

    def pvalue(statistic: float) -> float:
        return float(hypothesis.pvalue(ndtr(-hypothesis.evidence(statistic))))

    test = LogRankTest(
        z,
        pvalue(z),
        hypothesis.alternative,
        stratified=fitted.effect.stratified,
        adjusted=len(sample.trial_design.names) > 1,
        cause_specific=response.cause_specific,
        bound_unused=fitted.assumption.borrows,
        plain_statistic=plain,
        plain_pvalue=pvalue(plain),
    )
    return test, [note for note in estimates.notes if note not in analysis.estimates.notes]


def proportional_hazards_test(analysis: PatientLevelAnalysis) -> ProportionalHazardsTest:
    """Give Grambsch and Therneau's score test, ``(g @ U)^2 / (g^2 @ I)``.

    U and I are each event time's score and information, and g its centred Kaplan-Meier time.
    """
    sample, options = analysis.sample, analysis.options
    response = _time_to_event(sample, "proportional_hazards_test")
    statistic = response.hazard_trend(sample, assignment_weights(sample), options)
    return ProportionalHazardsTest(
        statistic,
        float(chdtrc(1, statistic)),
        stratified=options.effect.stratified,
        cause_specific=response.cause_specific,
        bound_unused=options.assumption.borrows,
    )


def _time_to_event(sample: RecordedSample, method: str) -> TimeToEvent:
    if not isinstance(sample.response, TimeToEvent):
        raise NoMeaningError(f"`{method}` is not available: it needs a Surv(time, event) outcome.")
    return sample.response
