"""Check the options against an endpoint's data, and say which methods apply to it."""

from .._core.effects import ratio_whose_log_is, scale_notes
from .._core.errors import NoMeaningError
from .._core.notes import Note
from .._core.options import Options
from .._core.sample import RecordedSample


def checked(sample: RecordedSample, options: Options) -> tuple[Options, list[Note]]:
    """Check the options against the data, and rewrite ``at`` with the data's own visit labels.

    Bootstrap and randomization draws are not checked again. A draw whose follow-up ends before the
    horizon has its curve carried forward.
    """
    options, notes = sample.response.check(sample, options)
    notes += margin_notes(options) + bound_notes(options)
    if gap := external_gap(sample, options):
        notes.append(Note("info", f"{gap} This can cost precision, but causes no bias."))
    return options, notes


def margin_notes(options: Options) -> list[Note]:
    """Look for a margin on the wrong scale, which would give a misleadingly small p-value."""
    effect, null = options.effect, options.null
    if effect.proportion and not effect.ratio_label and abs(null) >= 1:
        raise ValueError(
            f"`null` is {null:g}, but this effect lies between -1 and 1. Give a proportion, "
            "such as 0.1 for 10 percentage points."
        )
    if effect.proportion and not effect.ratio_label and (ratio := ratio_whose_log_is(null)):
        finding = (
            f"The null value of {null:.3g} is the logarithm of {ratio:.3g}, but it is taken as a "
            f"difference of {100 * null:.3g} percentage points."
        )
        return [Note("data", finding, "If the margin is a ratio, give a ratio as the `effect`.")]
    return scale_notes("null", null, effect)


def bound_notes(options: Options) -> list[Note]:
    """Look for a ratio given as the bound on drift, in place of its logarithm."""
    return scale_notes("max_drift", options.assumption.bound, options.effect, either_way=True)


def external_gap(sample: RecordedSample, options: Options) -> str | None:
    """Say so if there are external rows, and they do not reach the time that is analysed."""
    return sample.response.external_gap(sample, options) if sample.n_external else None


def why_not(method: str, sample: RecordedSample, options: Options) -> str | None:
    """Give the reason if a comparator, or the compatibility test, has no meaning here."""
    if method == "robust_prior":
        return _why_no_robust_prior(sample, options)
    pools = method in ("pooling", "test_then_pool", "compatibility_test")
    models_outcomes = method in ("selective_borrowing", "dynamic_borrowing")
    if not options.effect.has_means and (pools or models_outcomes or method == "ipw"):
        measure = options.effect.measure
        return f"It compares mean outcomes, and a {measure} gives no arm or source a mean."
    if (pools or models_outcomes) and sample.published and not sample.n_external:
        return "It needs external patients' rows, and published arms have none."
    if (pools or models_outcomes) and (gap := external_gap(sample, options)):
        return f"It needs the external controls' own mean. {gap}"
    if (pools or models_outcomes) and sample.response.shares_model(sample, options):
        return "It needs the trial controls' own outcomes, and both arms are completed together."
    if models_outcomes and not sample.response.fully_observed(options):
        return "It models each patient's outcome, which this endpoint does not fully observe."
    return None


def _why_no_robust_prior(sample: RecordedSample, options: Options) -> str | None:
    if sample.response.time_to_event or not options.effect.has_means:
        return "It has a likelihood for a risk, a mean or a rate, and this effect compares none."
    if not sample.n_external and sample.published is None:
        return "It needs published arms or external patients, and there are neither."
    if sample.response.shares_model(sample, options):
        return "It needs each arm's own outcomes, and both arms are completed together."
    if gap := external_gap(sample, options):
        return f"It needs the external controls' own mean. {gap}"
    return None


def require_meaning(method: str, sample: RecordedSample, options: Options) -> None:
    if reason := why_not(method, sample, options):
        raise NoMeaningError(f"`{method}` has no meaning for this endpoint. {reason}")
