"""What summaries and reports both say of a fit: its assumptions, and what borrowing added."""

from ..._analyses.drift import drift_row
from ..._analyses.fit import Fit
from ..._analyses.joint import level_of_test
from ..._core.notes import Note
from ..._core.numbers import counted, number
from . import wording
from .assumption import drift_scale
from .display import Display
from .wording import level

_RIVALS = {"trial_only": "a regression in each arm", "ancova": "ANCOVA", "unadjusted": "unadjusted"}
_LAMBDA_SLACK = 0.5


def assumptions(fit: Fit) -> list[str]:
    """List what the estimate assumes beyond randomization."""
    about, words = fit.description, fit.description.endpoint.words
    texts = [words.assumption, fit.effect.assumption]
    if imputation := words.imputations.get(fit.options.imputation):
        texts.append(imputation.assumption)
    if missing := about.counts.get("outcome_missing"):
        counts = ", ".join(f"{n} {group}" for group, n in missing.items())
        texts.append(
            f"Outcomes are missing for {counts} patients, who stay in the analysis. This assumes "
            "that outcomes are missing at random, given the terms of the dropout model."
        )
    return [text for text in texts if text]


def assumption_statement(shown: Display, alpha: float) -> list[str]:
    """State a fit's bound on drift with its guarantees, and then the estimated drift."""
    if not shown.borrows:
        return []
    promised = shown.assumption.guarantees(level_of_test(shown.fit, alpha))
    return [promised, estimated_drift(shown, alpha)]


def anchoring(shown: Display) -> str:
    """Give both standard errors of a reference-based imputation; empty for any other fit."""
    if shown.fit.anchored_se is None:
        return ""
    errors = shown.fit.estimates.robust.std_err, shown.fit.anchored_se
    used, anchored = (number(se, shown.places() + 1) for se in errors)
    return (
        f"The {'robust estimate' if shown.borrows else 'interval'} uses the frequentist standard "
        f"error, {used}. The information-anchored one, which does not fall as more patients "
        f"leave, is {anchored}."
    )


def borrowing_gain(fit: Fit) -> str:
    """Say what the external controls added to the best analysis of the trial alone."""
    gain, n = fit.gain, fit.counts["external"]
    if not n:
        return "There are no external controls, so the estimate rests on the trial alone."
    who = f"the {counted(n, 'external control')}"
    if gain is None:
        return f"What {who} added to the precision cannot be estimated from these results."
    best = f"the most precise analysis of the trial alone ({_RIVALS[gain.against]})"
    change, worth = gain.variance_change, round(gain.patients_worth)
    measure, basis = "the estimated variance", ""
    if fit.options.assumption.borrows:
        who += f" and {Display(fit).assumption.name}"
        measure = f"the {'log-scale ' if fit.effect.ratio_label else ''}width of the 95% interval"
        change = (1 + change) ** 0.5 - 1
        basis = " if widths shrink with the square root of the trial's size"
    if worth < 1:
        return (
            f"{wording.sentence_case(who)} gave no gain in precision: {measure} "
            f"differs by {change:+.1%} from that of {best}."
        )
    if abs(fit.weights["optimized"] - 0.5) > 0.5 + _LAMBDA_SLACK:
        return (
            f"No gain in precision is credited to {who}: the weight on the estimator that "
            f"borrows them (lambda) is {fit.weights['optimized']:.3g}, far outside 0 to 1, so a "
            "smaller estimated variance is likely to be chance."
        )
    return (
        f"With {who}, {measure} is {-change:.1%} below that of {best}, which is "
        f"worth about {counted(worth, 'more randomized patient')}{basis}."
    )


def note_text(note: Note) -> str:
    return f"Warning: {note.text}" if note.warns else note.text


def estimated_drift(shown: Display, alpha: float) -> str:
    """State the drift that a bounded fit estimated, and the weight that it gave."""
    assert shown.fit.drift is not None
    row, scale = drift_row(shown.fit, shown.fit.drift, alpha), drift_scale(shown.scale)
    size = scale.in_units(shown.effect(row.estimate))
    return (
        f"The estimated drift is {'a ratio of ' if scale.effect.ratio_label else ''}{size} "
        f"({level(alpha)} CI {shown.limits(row)}), and the external controls have "
        f"{row.weight:.0%} of the weight in the control arm."
    )
