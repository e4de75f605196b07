"""What the summary of a fit says."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from .._common.effects import Effect
from .._common.hypothesis import Hypothesis
from .._common.notes import Note
from .._common.numbers import UNDEFINED, probability
from .._tables.findings import Fit
from . import wording
from .endpoints import assumptions, observed_table
from .hypothesis import hypothesis_text
from .summary_layout import Summary, Table

_RIVALS = {"trial_only": "a regression in each arm", "ancova": "ANCOVA", "unadjusted": "unadjusted"}
_LAMBDA_SLACK = 0.5


def summarize(
    fit: Fit, alpha: float, yname: str | None, xname: Sequence[str] | None, title: str | None
) -> Summary:
    if not isinstance(yname, str | None):
        raise ValueError(f"`yname` must be text, not {yname!r}. For a level, write alpha=.")
    effects = fit.effects(alpha)
    if xname is not None:
        if isinstance(xname, str) or len(xname) != len(effects):
            raise ValueError(f"`xname` must have a name for each of {list(effects.index)}.")
        effects.index = list(map(str, xname))
    limits = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    hypothesis = fit.options.hypothesis
    letter = "t" if np.isfinite(fit.estimates.df) else "z"
    tail = {"larger": f"P>{letter}", "smaller": f"P<{letter}"}.get(hypothesis.alternative)
    rows = [
        [
            name,
            *_cells(value, se, (value - hypothesis.null) / se),
            _pvalue(p),
            wording.cell(low),
            wording.cell(high),
        ]
        for name, value, se, low, high, p in effects.itertuples()
    ]
    tables = [
        Table(_facts(fit, yname), title=title or "External Control Model Results"),
        Table(rows, ["", "coef", "std err", letter, tail or f"P>|{letter}|", *limits]),
    ]
    if fit.effect.ratio_label:
        ratios = as_reported(effects, fit.effect)[["estimate", "ci_lower", "ci_upper"]]
        tables.append(_grid(ratios, ["", fit.effect.ratio_label, *limits]))
    if fit.estimates.mean_names:
        tables.append(_grid(fit.means(alpha), ["", _mean_name(fit), "std err", *limits]))
    tables += observed_table(fit)
    paragraphs = [f"Answer: {result_line(fit, alpha)}."]
    if hypothesis != Hypothesis():
        p = probability(effects["pvalue"].iloc[-1])
        paragraphs.append(f"{hypothesis_text(hypothesis, fit.effect)} The p-value is {p}.")
    paragraphs.append(borrowing_gain(fit))
    if fit.estimates.bse[-1] > fit.estimates.bse[:-1].min() * (1 + 1e-6):
        paragraphs.append(
            "A component can show a smaller standard error than combined. Picking it for that "
            "reason would make the interval too narrow."
        )
    if fit.randomization:
        paragraphs.append(str(fit.randomization))
    return Summary(tables, paragraphs, [*assumptions(fit), *map(note_text, fit.notes)])


def _mean_name(fit: Fit) -> str:
    return str(fit.effect.mean_label)


def _pvalue(p: float) -> str:
    return f"{p:.3f}" if p < 0.001 else probability(p)


def _cells(first: float, *rest: float) -> list[str]:
    return [wording.cell(first, 4), *map(wording.cell, rest)]


def _grid(table: pd.DataFrame, header: list[str]) -> Table:
    return Table([[name, *_cells(*row)] for name, row in table.iterrows()], header)


def _facts(fit: Fit, yname: str | None) -> list[list[str]]:
    about, options, df = fit.description, fit.options, fit.estimates.df
    treated, controls, external = fit.counts.values()
    estimated = about.propensity.formula
    quantiles = f"t({df:.1f})" if np.isfinite(df) else "normal"
    rows = [
        ["Dep. Variable:", yname or about.outcome, "Trial, treated:", str(treated)],
        [*_kind(fit), "Trial, control:", str(controls)],
        [
            "Estimand:",
            fit.effect.label,
            "External controls:",
            str(external),
        ],
        ["Covariance Type:", options.cov_type, "Lambda:", f"{fit.weights['optimized']:.3f}"],
        ["Quantiles:", quantiles, "Variance vs trial-only:", f"{fit.variance_change:+.1%}"],
        [
            "Cross-fitting:",
            "yes" if options.cross_fit else "no",
            "Variance vs ANCOVA:",
            _against_ancova(fit),
        ],
    ]
    optional = {
        "Formula:": about.formula,
        "Time:": fit.when,
        "Exposure:": about.exposure,
        "Trial terms:": about.trial_terms,
        "Participation:": about.participation if options.weighted else "none (weighted=False)",
        "Propensity:": f"estimated, {about.propensity}" if estimated else about.propensity,
        "Strata:": ", ".join(about.strata),
        "Dropout:": about.dropout,
        "Prognostic score:": fit.prognostic and f"from {fit.prognostic}",
        "Weights:": len(fit.weights) > 2
        and ", ".join(f"{k} {w:.3f}" for k, w in fit.weights.items()),
        "Bootstrap:": options.reps and f"{options.reps} resamples, seed {options.seed}",
    }
    return rows + [[label, str(text)] for label, text in optional.items() if text]


def _kind(fit: Fit) -> list[str]:
    about = fit.description
    names = {"survival": "time to event", "rate": "event rate", "visits": "repeated measures"}
    return (
        ["Endpoint:", names[about.endpoint.name]]
        if about.endpoint.name in names
        else ["Family:", about.endpoint.family.name]
    )


def _against_ancova(fit: Fit) -> str:
    found = fit.variances or {}
    if "ancova" not in found:
        return UNDEFINED
    return f"{found['combined'] / found['ancova'] - 1:+.1%}"


def as_reported(table: pd.DataFrame, effect: Effect) -> pd.DataFrame:
    """Turn log ratios and their limits into ratios; other effects stay as they are."""
    if not effect.ratio_label:
        return table
    with np.errstate(over="ignore"):
        return table.assign(**{k: np.exp(table[k]) for k in ("estimate", "ci_lower", "ci_upper")})


def effect_rounding(fit: Fit) -> Callable[[float], str]:
    """Round the effect, or its ratio, to suit the combined estimate's precision."""
    spread = fit.estimates.bse[-1]
    if fit.effect.ratio_label:
        spread = min(spread, 1.0) * np.exp(fit.estimates.params[-1])
    return wording.rounding(spread)


def result_line(fit: Fit, alpha: float, of: str = "") -> str:
    """State the combined estimate and its interval; ratios are exponentiated."""
    table, effect, show = fit.effects(alpha), fit.effect, effect_rounding(fit)
    row, when = as_reported(table, effect).loc["combined"], fit.when and f" {fit.when}"
    return (
        f"the combined estimate of the {effect.ratio_label or effect.label}{when}{of} is "
        f"{show(row.estimate)} ({wording.level(alpha)} CI {show(row.ci_lower)} to "
        f"{show(row.ci_upper)})"
    )


def borrowing_gain(fit: Fit) -> str:
    """Say what the external controls added to the best analysis of the trial alone."""
    gain, n = fit.gain, fit.counts["external"]
    if not n:
        return "There are no external controls, so the estimate rests on the trial alone."
    who = f"the {n:,} external control{'s' * (n > 1)}"
    if gain is None:
        return f"These saved results hold too little to say what {who} added."
    best = f"the most precise analysis of the trial alone ({_RIVALS[gain.against]})"
    change, worth = gain.variance_change, round(gain.patients_worth)
    if worth < 1:
        return (
            f"{wording.sentence_case(who)} gave no gain in precision: the estimated variance "
            f"differs by {change:+.1%} from that of {best}."
        )
    if abs(fit.weights["optimized"] - 0.5) > 0.5 + _LAMBDA_SLACK:
        return (
            f"No gain in precision is credited to {who}: the weight on the estimator that "
            f"borrows them (lambda) is {fit.weights['optimized']:.3g}, far outside 0 to 1, so a "
            "smaller estimated variance is likely to be chance."
        )
    return (
        f"With {who}, the estimated variance is {-change:.1%} below that of {best}, which is "
        f"worth about {worth:,} more randomized patient{'s' * (worth > 1)}."
    )


def note_text(note: Note) -> str:
    return f"Warning: {note.text}" if note.warns else note.text
