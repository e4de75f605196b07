"""What the summary of a fit says."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._analyses.fit import Fit
from ..._core.effects import Effect
from ..._core.inference.base import Wald
from ..._core.numbers import UNDEFINED, number, p_equals, probability
from ..._core.options import Hypothesis, visit_name
from . import observed, wording
from .assumption import DEFINITION
from .display import Display
from .statements import anchoring, assumption_statement, assumptions, borrowing_gain, note_text
from .summary_layout import Summary, cell, limit_headings
from .table import Table
from .wording import hypothesis_text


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
    limits, hypothesis = limit_headings(alpha), fit.options.hypothesis
    tables = [
        Table(title or "External Control Model Results", (), _facts(fit, yname)),
        _estimates(fit, effects, limits),
    ]
    if fit.effect.ratio_label:
        ratios = as_reported(effects, fit.effect)[["estimate", "ci_lower", "ci_upper"]]
        tables.append(_grid(ratios, ["", fit.effect.ratio_label, *limits]))
    if fit.effect.mean_label:
        tables.append(_grid(fit.means(alpha), ["", fit.effect.mean_label, "std err", *limits]))
    if fit.description.endpoint.derived and fit.observed:
        tables.append(_observed(fit))
    paragraphs = [f"Answer: {result_line(fit, alpha)}."]
    if hypothesis != Hypothesis():
        p = probability(effects["pvalue"].iloc[-1])
        paragraphs.append(f"{hypothesis_text(hypothesis, fit.effect)} The p-value is {p}.")
    if (shown := Display(fit)).borrows:
        paragraphs.append(" ".join([DEFINITION, *assumption_statement(shown, alpha)]))
        robust = _estimate(fit, "robust", alpha)
        p = p_equals(fit.effects(alpha)["pvalue"]["robust"])
        paragraphs.append(f"With no bound assumed, the robust estimate is {robust}, with {p}.")
    paragraphs += filter(None, [anchoring(shown), borrowing_gain(fit)])
    if fit.estimates.bse[-1] > fit.estimates.bse[:-1].min() * (1 + 1e-6):
        paragraphs.append(
            "A component can show a smaller standard error than combined. Picking it for that "
            "reason would make the interval too narrow."
        )
    if fit.randomization:
        test = str(fit.randomization)
        paragraphs.append(f"{test} {shown.assumption.randomization}" if shown.borrows else test)
    notes = [*assumptions(fit), fit.description.endpoint.words.observed_note]
    return Summary(tables, paragraphs, [*filter(None, notes), *map(note_text, fit.notes)])


def _estimates(fit: Fit, effects: pd.DataFrame, limits: list[str]) -> Table:
    hypothesis = fit.options.hypothesis
    letter = "t" if np.isfinite(fit.estimates.df) else "z"
    tail = {"larger": f"P>{letter}", "smaller": f"P<{letter}", "two-sided": f"P>|{letter}|"}
    # Only Wald's p-values come from the estimate over its standard error.
    wald = all(isinstance(fit.estimates.test(name), Wald) for name in fit.estimates.names)
    rows = []
    for name, value, se, low, high, p in effects.itertuples():
        statistic = [(value - hypothesis.null) / se if se > 0 else np.nan] if wald else []
        rows.append([name, *_cells(value, se, *statistic), probability(p), cell(low), cell(high)])
    test = [letter, tail[hypothesis.alternative]] if wald else ["p-value"]
    return Table("", ["", "coef", "std err", *test, *limits], rows)


def _cells(first: float, *rest: float) -> list[str]:
    return [cell(first, 4), *map(cell, rest)]


def _grid(table: pd.DataFrame, header: list[str]) -> Table:
    return Table("", header, [[name, *_cells(*row)] for name, row in table.iterrows()])


def _observed(fit: Fit) -> Table:
    """Tabulate who has an outcome at each visit, or else the endpoint's own statistics."""
    groups = fit.observed or {}
    if visits := fit.description.visits:
        rows = [["analysed", *(str(fit.counts[group]) for group in groups)]]
        for k, visit in enumerate(visits):
            present = (str(seen["by_visit"][k]["n"]) for seen in groups.values())
            rows.append([f"with outcome at {visit_name(visit)}", *present])
        return Table("", ["patients", *groups], rows)
    columns = [observed.statistics(Display(fit), group) for group in groups]
    return Table("", ["", *groups], [[name, *(c[name] for c in columns)] for name in columns[0]])


def _facts(fit: Fit, yname: str | None) -> list[list[str]]:
    about, options, df = fit.description, fit.options, fit.estimates.df
    treated, controls, external = fit.counts.values()
    estimated = about.propensity.formula
    method = "score" if options.interval == "score" else "Wald"
    interval = ["Intervals:", method if not options.assumption.borrows else f"{method}, bounded"]
    if interval[1] == "Wald":
        interval = ["Quantiles:", f"t({df:.1f})" if np.isfinite(df) else "normal"]
    kind = ["Family:", about.endpoint.family.name]
    if about.endpoint.derived:
        kind = ["Endpoint:", about.endpoint.words.title]
    variances = fit.variances or {}
    change = _change(variances.get("combined", np.nan) / variances.get("ancova", np.nan) - 1)
    rows = [
        ["Dep. Variable:", yname or about.outcome, "Trial, treated:", str(treated)],
        [*kind, "Trial, control:", str(controls)],
        ["Estimand:", fit.effect.label, "External controls:", str(external)],
        ["Covariance Type:", options.cov_type, "Lambda:", f"{fit.weights['optimized']:.3f}"],
        [*interval, "Variance vs trial-only:", _change(fit.variance_change)],
        ["Cross-fitting:", "yes" if options.cross_fit else "no", "Variance vs ANCOVA:", change],
    ]
    weights = ", ".join(f"{name} {weight:.3f}" for name, weight in fit.weights.items())
    weights_of = "Weights:" if not options.assumption.borrows else "Robust's weights:"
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
        weights_of: weights if len(fit.weights) > 2 else None,
        "Bootstrap:": options.reps and f"{options.reps} resamples, seed {options.seed}",
    }
    return rows + [[label, str(text)] for label, text in optional.items() if text]


def _change(share: float) -> str:
    return f"{share:+.1%}" if np.isfinite(share) else UNDEFINED


def as_reported(table: pd.DataFrame, effect: Effect) -> pd.DataFrame:
    """Turn log ratios and their limits into ratios; other effects stay as they are."""
    if not effect.ratio_label:
        return table
    with np.errstate(over="ignore"):
        return table.assign(**{k: np.exp(table[k]) for k in ("estimate", "ci_lower", "ci_upper")})


def result_line(fit: Fit, alpha: float) -> str:
    """State the answer, and the bound on drift if it assumes one."""
    what = f"{fit.effect.measure} {fit.when}".strip()
    text = f"the combined estimate of the {what} is {_estimate(fit, 'combined', alpha)}"
    if (shown := Display(fit)).borrows:
        text += f", if {shown.assumption.condition}"
    return text


def _estimate(fit: Fit, name: str, alpha: float) -> str:
    """Write an estimate and its interval, to three digits of the answer's standard error."""
    row, shown = as_reported(fit.effects(alpha), fit.effect).loc[name], Display(fit)
    decimals = shown.places(3)
    if shown.scale.factor == 100:  # a summary keeps the scale of ``params``
        decimals += 2
    estimate, low, high = (number(row[k], decimals) for k in ("estimate", "ci_lower", "ci_upper"))
    return f"{estimate} ({wording.level(alpha)} CI {low} to {high})"
