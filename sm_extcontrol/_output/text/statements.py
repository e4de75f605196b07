"""What summaries and reports both say of a fit: its assumptions, and what borrowing added."""

from ..._analyses.drift import drift_row
from ..._analyses.fit import SummaryLevelFit
from ..._core.notes import Note, first_few
from ..._core.numbers import counted, number, share
from . import wording
from .assumption import DEFINITION, drift_scale
from .display import Display
from .history import HistoryDisplay
from .wins import follow_up_assumption
from .wording import level

_TRIAL_ALONE = {
    "trial_only": "a regression in each arm",
    "ancova": "ANCOVA",
    "unadjusted": "unadjusted",
}
GUARDED = "A safeguard keeps a confidence limit near the robust estimate's limit."
MOST_NAMED = 12  # sources in a sentence; a table has them all
_LEAST_GAIN = 0.01  # a smaller change in the variance or the width is not called a gain
_LAMBDA_MARGIN = 0.5  # how far outside 0 to 1 the weight on ``optimized`` may plausibly lie


def assumptions(fit: SummaryLevelFit, of_effect: bool = True) -> list[str]:
    """List the assumptions beyond randomization; with ``of_effect``, the effect measure's too."""
    about, words = fit.description, fit.description.endpoint.words
    texts = [words.assumption, follow_up_assumption(fit)]
    if of_effect:
        texts.append(fit.effect.assumption)
    if imputation := words.imputations.get(fit.options.imputation):
        texts.append(imputation.assumption)
    if missing := about.counts.get("outcome_missing"):
        counts = ", ".join(f"{n} {group}" for group, n in missing.items())
        texts.append(
            f"Outcomes are missing for {counts} patients, who stay in the analysis. This assumes "
            "that outcomes are missing at random, given the terms of the dropout model."
        )
    return [text for text in texts if text]


def both_errors(shown: Display) -> list[str]:
    """Write a reference-based imputation's frequentist and anchored standard errors, if any."""
    if shown.fit.anchored_se is None:
        return []
    errors = shown.fit.estimates.robust.std_err, shown.fit.anchored_se
    return [number(se, shown.places() + 1) for se in errors]


def anchoring(shown: Display) -> str:
    """Give both standard errors of a reference-based imputation; empty for any other fit."""
    if shown.fit.anchored_se is None:
        return ""
    used, anchored = both_errors(shown)
    return (
        f"The {'robust estimate' if shown.borrows else 'interval'} uses the frequentist standard "
        f"error, {used}. The information-anchored standard error, which does not fall as more "
        f"patients leave, is {anchored}."
    )


def precision(fit: SummaryLevelFit, variance_change: float) -> tuple[str, float]:
    """Name the measure of precision, and give its relative change from a ``Gain``.

    An answer that allows for bias is judged by its interval's width. Its ``Gain`` holds the
    change in the squared width.
    """
    if fit.options.assumption.borrows:
        return "CI width", (1 + variance_change) ** 0.5 - 1
    return "variance", variance_change


def credited(fit: SummaryLevelFit) -> bool:
    """Say whether lambda is near 0 to 1. If not, a lower estimated variance is likely chance."""
    return abs(fit.weights["optimized"] - 0.5) <= 0.5 + _LAMBDA_MARGIN


def borrowing_gain(fit: SummaryLevelFit) -> str:
    """Say what the external controls added to the best analysis of the trial alone."""
    gain, n, shown = fit.gain, fit.counts["external"], Display(fit)
    if not (n or shown.borrows):
        return "No external controls are used, so the estimate rests on the trial alone."
    who = f"the {counted(n, 'external control')}" if n else "the earlier studies"
    if gain is None:
        return f"What {who} added to the precision cannot be estimated from these results."
    best = f"the most precise analysis of the trial alone ({_TRIAL_ALONE[gain.against]})"
    change, worth = precision(fit, gain.variance_change)[1], round(gain.patients_worth)
    measure, basis = "the estimated variance", ""
    if shown.borrows:
        who += f" and {shown.assumption.name}"
        measure = f"the {'log-scale ' if fit.effect.ratio_label else ''}width of the 95% interval"
        basis = " if widths shrink with the square root of the trial's size"
    if worth < 1 or change > -_LEAST_GAIN:
        return (
            f"{wording.sentence_case(who)} gave no gain in precision: {measure} "
            f"differs by {share(change, signed=True)} from that of {best}."
        )
    if not credited(fit):
        return (
            f"No gain in precision is credited to {who}: the weight on the estimator that "
            f"borrows them (lambda) is {fit.weights['optimized']:.3g}, far outside 0 to 1, so a "
            "smaller estimated variance is likely to be chance."
        )
    return (
        f"With {who}, {measure} is {share(-change)} below that of {best}, which is "
        f"worth about {counted(worth, 'more randomized patient')}{basis}."
    )


def note_text(note: Note) -> str:
    return f"Warning: {note.text}" if note.warns else note.text


def drift_contrast(shown: Display) -> str:
    """Say which group is over which in the drift."""
    word = "relative to" if shown.fit.effect.ratio_label else "minus"
    if shown.fit.effect.pairwise:
        word = "against"
    return f"trial controls {word} external controls"


def drift_direction(shown: Display, alpha: float) -> str:
    """Say how the external controls differ; empty if the drift's interval includes no drift."""
    assert shown.fit.drift is not None
    row = drift_row(shown.fit, shown.fit.drift, alpha)
    if not (row.ci_lower > 0 or row.ci_upper < 0):
        return ""
    return f"The external controls {shown.externals_are(row)} than the trial's controls."


def estimated_drift(shown: Display, alpha: float) -> str:
    """State the estimated drift with its interval, and its direction if that is clear."""
    assert shown.fit.drift is not None
    row, scale = drift_row(shown.fit, shown.fit.drift, alpha), drift_scale(shown.scale)
    size = scale.in_units(shown.effect(row.estimate))
    return (
        f"The estimated drift ({drift_contrast(shown)}) is "
        f"{'a ratio of ' if scale.effect.ratio_label else ''}{size} "
        f"({level(alpha)} CI {shown.limits(row)}). {drift_direction(shown, alpha)}"
    ).rstrip()


def drift_definition(shown: Display) -> str:
    """Define drift, noting that published arms have no covariates and are not adjusted."""
    if not shown.fit.description.published:
        return DEFINITION
    if shown.fit.counts["external"]:
        return f"{DEFINITION} Published arms cannot be adjusted."
    return "Drift is the effect of being a trial control rather than a published one."


def drift_and_weight(shown: Display, alpha: float) -> str:
    """State the drift, and the external mean's weight and effective sample size."""
    weight, size = borrowing(shown.fit)
    guarded = shown.fit.borrowing.guarded(alpha)
    return (
        f"{estimated_drift(shown, alpha)} The external controls' weight is {weight}, and their "
        f"effective sample size is {size}.{f' {GUARDED}' * guarded}"
    )


def restraint(shown: Display, alpha: float) -> str:
    """Say whether a zero weight or a safeguard determined the answer; empty if neither did."""
    borrowed = shown.fit.borrowing
    if not borrowed.weight:
        return "The external mean would add no precision, so the answer is the robust estimate."
    if borrowed.held:
        return "A safeguard keeps the estimate nearer the robust estimate than that weight would."
    if borrowed.guarded(alpha):
        return GUARDED
    return ""


def borrowing(fit: SummaryLevelFit) -> tuple[str, str]:
    """Write the external mean's weight in the control arm, and the controls that it replaces."""
    assert fit.drift is not None
    row = drift_row(fit, fit.drift, 0.05)
    return share(row.weight, 0), number(row.effective_size, 0)


def source_sizes(fit: SummaryLevelFit) -> list[str]:
    """Name each source of external patients with its size, unless it is the only evidence."""
    about = fit.description
    named = about.sources if len(about.sources) > 1 or about.published else {}
    return [f"{name} (n = {n:,})" for name, n in named.items()]


def named_sources(shown: Display) -> str:
    """Name the sources in sentences; empty if there is only one."""
    texts, published = [], shown.fit.description.published
    if own := source_sizes(shown.fit):
        texts.append(f"The external patients come from {first_few(own, MOST_NAMED)}.")
    if published:
        texts.append(f"The published control arms are {first_few(published.names, MOST_NAMED)}.")
    return " ".join(texts)


def earlier_studies(shown: Display, alpha: float) -> HistoryDisplay | None:
    """Give the display of the earlier studies; None unless there are several or published ones."""
    fit, scale = shown.fit, shown.scale
    if fit.history is None:
        return None
    prediction = fit.prediction or fit.history.predict()
    if not fit.effect.has_means:
        quantity = fit.effect.label if fit.effect.pairwise else "log hazard"
        return HistoryDisplay.of(prediction, alpha, f"{quantity} against all external patients")
    quantity = f"{fit.effect.mean_label}{shown.horizon}{shown.at_visits}"
    return HistoryDisplay.of(prediction, alpha, quantity, scale.mean_unit, scale.mean_factor)
