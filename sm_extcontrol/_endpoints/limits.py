"""What an endpoint's data can support: horizons, visits, margins, and the methods that apply."""

from dataclasses import replace

import numpy as np

from .._common.effects import EFFECTS, scale_notes
from .._common.errors import NoMeaningError
from .._common.families import BINOMIAL
from .._common.notes import Note
from .._common.options import Options
from .._common.sample import Sample
from . import visits

_FEW_AT_RISK = 5
_FEW_IF_MOST_HAVE_LEFT = 10
_FEW_EVENTS = 5


def checked(sample: Sample, options: Options) -> tuple[Options, list[Note]]:
    """Check ``at`` against the trial as it was, and name the visits as the data does.

    A resample is not checked again: its curves are carried forward to the horizon.
    """
    notes = []
    if sample.visits is not None:
        wanted = visits.contrast(sample.visits, options.at)
        at = tuple(v for v, weight in zip(sample.visits.labels, wanted, strict=True) if weight)
        options = replace(options, at=at if len(at) > 1 else at[0])
    elif EFFECTS[options.effect].horizon:
        notes = _horizon(sample, options.at)
    elif sample.event is not None:
        notes = _events(sample)
    notes += _margin(sample, options)
    if gap := _external_gap(sample, options):
        notes.append(Note("info", f"{gap} This can cost precision, but causes no bias."))
    return options, notes


def _margin(sample: Sample, options: Options) -> list[Note]:
    """A margin on the wrong scale gives a tiny p-value, so look for one."""
    effect, null = EFFECTS[options.effect], options.null
    risks = sample.family is BINOMIAL or effect.name == "survival_difference"
    if risks and not effect.ratio_label and abs(null) >= 1:
        raise ValueError(
            f"`null` is {null:g}, but this effect lies between -1 and 1. Give a proportion, "
            "such as 0.1 for 10 percentage points."
        )
    return scale_notes("null", null, effect)


def _horizon(sample: Sample, horizon: float) -> list[Note]:
    assert sample.event is not None
    notes = []
    for arm, rows in (("treated", sample.treated), ("control", sample.trial_controls)):
        time = sample.y[rows]
        # A curve that has reached zero is known from then on.
        ended = sample.event[rows][time == time.max()].all()
        if horizon > (sample.y[sample.trial] if ended else time).max():
            raise ValueError(
                f"The horizon, at={horizon:g}, is past the {arm} arm's follow-up, which ends at "
                f"{time.max():g}. Give an earlier one, in the units of the times."
            )
        left = int((time >= horizon).sum())
        if left < max(_FEW_AT_RISK, min(_FEW_IF_MOST_HAVE_LEFT, len(time) / 10)):
            text = (
                f"Only {left} of the {arm} arm's {len(time)} patients are at risk at the horizon, "
                f"{horizon:g}, so the standard error may be too small. Use an earlier horizon."
            )
            notes.append(Note("inference", text))
    if not sample.event[sample.trial][sample.y[sample.trial] <= horizon].any():
        raise ValueError(
            f"The trial has no events up to the horizon, at={horizon:g}. Give a later one, in "
            "the units of the times."
        )
    return notes


def _events(sample: Sample) -> list[Note]:
    assert sample.event is not None
    fewest = min(sample.event[rows].sum() for rows in (sample.treated, sample.trial_controls))
    text = (
        f"An arm has few events ({fewest}), so the interval of the hazard ratio is "
        "approximate. Confirm it with randomization_test()."
    )
    return [Note("inference", text)] * bool(0 < fewest < _FEW_EVENTS)


def _external_gap(sample: Sample, options: Options) -> str | None:
    """Say so if the external rows do not reach the time that is analysed."""
    if not sample.n_external:
        return None
    if sample.visits is not None:
        wanted = visits.contrast(sample.visits, options.at) > 0
        if np.isnan(sample.visits.values[sample.external][:, wanted]).all(0).any():
            return "The external controls lack an analysed visit, so their nearest visit stands in."
    elif EFFECTS[options.effect].horizon and sample.y[sample.external].max() < options.at:
        return "External follow-up ends before the horizon, so that curve is carried forward."
    return None


def why_not(method: str, sample: Sample, options: Options) -> str | None:
    """Give the reason if a comparator, or the compatibility test, has no meaning here."""
    pools = method in ("pooling", "test_then_pool", "compatibility_test")
    models_outcomes = method in ("selective_borrowing", "dynamic_borrowing")
    if options.effect == "log_hazard_ratio" and (pools or models_outcomes or method == "ipw"):
        return "It compares mean outcomes, and a hazard ratio gives no arm or source a mean."
    if (pools or models_outcomes) and (gap := _external_gap(sample, options)):
        return f"It needs the external controls' own mean. {gap}"
    if models_outcomes and _is_derived(sample, options):
        return "It models each patient's outcome, which this endpoint does not fully observe."
    return None


def require_meaning(method: str, sample: Sample, options: Options) -> None:
    if reason := why_not(method, sample, options):
        raise NoMeaningError(f"`{method}` has no meaning for this endpoint. {reason}")


def _is_derived(sample: Sample, options: Options) -> bool:
    if sample.visits is None:
        return sample.endpoint != "outcome"
    wanted = visits.contrast(sample.visits, options.at) > 0
    return bool(np.isnan(sample.visits.values[:, wanted]).any())
