"""Check published control arms against the trial, and allow for overdispersed counts."""

from dataclasses import replace

import numpy as np

from ..._core.control_arms import ControlArms
from ..._core.errors import NoMeaningError
from ..._core.families import POISSON
from ..._core.inference.event_counts import EventCounts
from ..._core.inference.moments import Moments
from ..._core.notes import Note, series
from ..._core.options import Options
from ..._core.sample import RecordedSample
from ..estimates import PatientLevelAnalysis
from .sources import analysed_visits, labelled, quantity_of

_OVERDISPERSED = 1.5  # times a Poisson variance
_UNLIKE_SDS = 3.0  # the ratio of the published SD to the trial's, or the reverse, that is queried
_UNLIKE_RATES = 6.0  # the same for event rates; months in place of years would give 12
_KINDS = {
    "gaussian": "means",
    "binomial": "patients with an event",
    "poisson": "events in a time at risk",
}
_COLUMNS = {
    "gaussian": "`mean`, with `sd` and `n` or with `std_err`",
    "binomial": "`events` and `n`",
    "poisson": "`events` and `exposure`",
}


def require_usable_publications(sample: RecordedSample, options: Options) -> None:
    """Refuse published arms that do not summarize what this effect compares."""
    arms, effect, family = sample.published, options.effect, sample.response.family
    if arms is None:
        return
    if not effect.has_means or (effect.horizon and not effect.proportion):
        raise NoMeaningError(
            f"Published arms cannot serve for the {effect.measure}, which needs each earlier "
            "patient's follow-up.",
            "Compare the arms at a horizon, as with effect='survival_difference', or remove "
            "`published`.",
        )
    if arms.family != family.name:
        remedy = f"Give HistoricalControls {_COLUMNS[family.name]}, or check the model's `family`."
        if effect.horizon:
            remedy = (
                f"Give HistoricalControls each study's {effect.mean_label} at the horizon as "
                "`mean`, with its `std_err`: a count ignores censoring."
            )
        raise NoMeaningError(
            f"The published arms give {_KINDS[arms.family]}, but this model's outcome is another "
            f"kind ({sample.response.words.title}).",
            remedy,
        )
    if arms.quantity and arms.quantity != quantity_of(options):
        raise NoMeaningError(
            f"The published arms give each study's {arms.quantity}, which this fit does not "
            "compare.",
            "Make the history with the fit's own `effect` and `at`.",
        )
    if effect.horizon and (arms.estimates.min() < 0 or arms.estimates.max() > 1):
        raise NoMeaningError(
            f"The published arms' means run from {arms.estimates.min():g} to "
            f"{arms.estimates.max():g}, but the {effect.mean_label} lies between 0 and 1.",
            "In `published`, give it and its standard error as proportions.",
        )
    if effect.horizon and arms.variances.max() > 1:
        raise NoMeaningError(
            f"A published arm has a standard error of {np.sqrt(arms.variances.max()):g}, but the "
            f"{effect.mean_label} lies between 0 and 1.",
            "In `published`, give it and its standard error as proportions.",
        )


def unused_notes(sample: RecordedSample, options: Options) -> list[Note]:
    """Warn if published arms are given, but no assumption lets the fit use them."""
    if sample.published is None or options.assumption.borrows:
        return []
    finding = (
        "The published arms change no estimate: they have no covariates to improve predictions "
        "with, and nothing is assumed of their means."
    )
    remedy = 'To borrow them, fit with cross_fit=True and heterogeneity="estimate".'
    return [Note("no_borrowing", finding, remedy)]


def published_arms_of(analysis: PatientLevelAnalysis) -> ControlArms:
    """Give the published arms as this analysis uses them, with any allowance for overdispersion."""
    arms = analysis.sample.published
    assert arms is not None
    counted = ~np.isnan(arms.counts)
    factor = np.where(counted, _dispersion(analysis), 1.0)
    return labelled(arms.overdispersed(factor), analysis.sample, analysis.options)


def _dispersion(analysis: PatientLevelAnalysis) -> float:
    """Give the factor ``1 + k m`` by which a published rate's Poisson variance is multiplied.

    A published event total says nothing about overdispersion, so the negative binomial k comes
    from the trial. m is the pooled published rate. A factor under ``_OVERDISPERSED`` is set to 1.
    """
    sample, options, arms = analysis.sample, analysis.options, analysis.sample.published
    if arms is None or options.effect.events is not POISSON or np.isnan(arms.counts).all():
        return 1.0
    derived = replace(
        analysis.derived, dispersion=sample.response.plain_dispersion(sample, options)
    )
    moments = Moments.of(sample, analysis.arm_means[:2], analysis.arm_influence[:2])
    k = EventCounts.of(derived, options).fitted(moments).overdispersion or 0.0
    factor = 1 + k * arms.predict(0.0).natural_mean
    return factor if factor >= _OVERDISPERSED else 1.0


def published_notes(analysis: PatientLevelAnalysis) -> list[Note]:
    """Report an allowance for overdispersion, and any sign that the arms do not suit the trial."""
    sample, arms = analysis.sample, analysis.sample.published
    if arms is None:
        return []
    notes = _visit_notes(arms, analysed_visits(sample, analysis.options))
    if (factor := _dispersion(analysis)) > 1:
        finding = (
            f"The trial's counts are overdispersed, so each published rate is given {factor:.1f} "
            "times a Poisson variance."
        )
        notes.append(Note("info", finding))
    return notes + _rate_notes(arms, sample) + _sd_notes(arms, analysis)


def _visit_notes(arms: ControlArms, analysed: tuple[str, ...]) -> list[Note]:
    """Warn if the arms are of other visits than the trial's.

    This is not refused, because two data sets can give one visit different names.
    """
    earlier, own = ({name.casefold() for name in each} for each in (arms.visits, analysed))
    if not (earlier and own) or earlier == own:
        return []
    finding = (
        f"The earlier studies were summarized at visit {series(arms.visits)}, but the trial is "
        f"analysed at visit {series(analysed)}."
    )
    return [Note("data", finding, "Unless these are the same, give the history the fit's `at`.")]


def _rate_notes(arms: ControlArms, sample: RecordedSample) -> list[Note]:
    """Warn if the trial's controls have far more or far fewer events than the published rate."""
    if arms.scale is not POISSON:
        return []
    rows, rate = sample.observed_rows(sample.trial_controls), arms.predict(0.0).natural_mean
    time = sample.response.arrays().get("exposure", np.ones(sample.n))[rows].sum()
    events = sample.response.endog[rows].sum()
    # One event is added to each side, so that chance alone seldom makes the ratio extreme.
    if abs(np.log((events + 1) / (rate * time + 1))) < np.log(_UNLIKE_RATES):
        return []
    finding = (
        f"The published arms have {rate:.3g} events per unit of time at risk, but the trial's "
        f"controls have {events / time:.3g}."
    )
    return [Note("data", finding, "Check that both give `exposure` in the same units.")]


def _sd_notes(arms: ControlArms, analysis: PatientLevelAnalysis) -> list[Note]:
    """Warn if the published SD between patients is far from the SD of the trial's controls."""
    sample = analysis.sample
    trial_sd = analysis.derived.y[sample.observed_rows(sample.trial_controls)].std(ddof=1)
    if not (trial_sd > 0 and abs(np.log(arms.patient_sd / trial_sd)) > np.log(_UNLIKE_SDS)):
        return []
    finding = (
        f"The published arms imply an SD of {arms.patient_sd:.3g} between patients, but the "
        f"trial's controls have {trial_sd:.3g}."
    )
    return [
        Note("data", finding, "Check the units, and that no SD and standard error are swapped.")
    ]
