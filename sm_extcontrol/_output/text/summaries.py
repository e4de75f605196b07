"""What the summary of one fit says, and that of several."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..._analyses.fit import SummaryLevelFit
from ..._analyses.joint import Joint, level_of_test
from ..._core.effects import Effect
from ..._core.inference.base import Wald
from ..._core.notes import first_few
from ..._core.numbers import number, p_equals, probability, share
from ..._core.options import visit_name
from ..._core.rows import ARMS
from ..._estimators.win_tests import WinTest
from . import observed, wins, wording
from .display import Display
from .joint_display import ADJUSTMENTS, NOT_TESTED, owners, whose
from .missing_covariates import imputation_note
from .statements import (
    MOST_NAMED,
    anchoring,
    assumptions,
    borrowing_gain,
    drift_and_weight,
    drift_definition,
    earlier_studies,
    named_sources,
    note_text,
    precision,
    source_sizes,
)
from .summary_layout import Summary, cell, limit_headings
from .table import Table
from .wording import hypothesis_text


def summarize(
    fit: SummaryLevelFit,
    alpha: float,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    full: bool,
) -> Summary:
    """Give the answer, then the tables and notes. ``full`` adds every row and sentence."""
    if not isinstance(yname, str | None):
        raise ValueError(f"`yname` must be text, not {yname!r}. For a level, write alpha=.")
    shown, effects = Display(fit), fit.effects(alpha)
    if xname is not None:
        if isinstance(xname, str) or len(xname) != len(effects):
            raise ValueError(f"`xname` must have a name for each of {list(effects.index)}.")
        effects.index = list(map(str, xname))
    limits = limit_headings(alpha)
    tables = [
        Table(title or "External Control Model Results", (), _header_rows(shown, yname, full)),
        _coefficient_table(fit, effects, limits),
    ]
    if fit.effect.ratio_label:
        ratios = as_reported(effects, fit.effect)[["estimate", "ci_lower", "ci_upper"]]
        ratios = ratios.rename(index="exp({})".format)  # in ``params`` the bare name is a logarithm
        tables.append(
            _numeric_table(
                ratios if full else ratios.tail(1), ["", fit.effect.ratio_label, *limits]
            )
        )
    if fit.effect.mean_label:
        means = fit.means(alpha) if full else fit.arm_means(alpha)
        tables.append(_numeric_table(means, ["", fit.effect.mean_label, "std err", *limits]))
    if fit.effect.pairwise:
        tables.append(wins.wins_table(shown))
    # The wins, or the means at a horizon, describe the arms; other statistics are further detail.
    described = fit.effect.pairwise or fit.effect.horizon
    if fit.description.endpoint.derived and fit.observed and (full or not described):
        tables.append(_observed(shown, full))
    if full and (history := earlier_studies(shown, alpha)):
        tables.append(history.table())
    notes = assumptions(fit, of_effect=full or fit.effect.pairwise)
    if full and shown.words.observed_note:
        notes.append(shown.words.observed_note)
    notes += [*imputation_note(shown), *map(note_text, fit.notes)]
    return Summary(tables, _remarks(shown, alpha, full), notes, _answer(shown, alpha, full))


def _answer(shown: Display, alpha: float, full: bool) -> list[str]:
    """Give the estimate, its interval and p-value, and what they assume."""
    fit, words = shown.fit, shown.assumption
    what = fit.measure_when
    answer = f"Answer: the {what} is {_estimate_text(shown, 'combined', alpha, shown.tested)}"
    if shown.borrows:
        guarantees = (words.guarantees if full else words.brief)(level_of_test(fit, alpha))
        robust = "the same"
        if fit.borrowing.weight:
            robust = _estimate_text(shown, "robust", alpha, shown.tested)
        texts = [
            f"{answer}, if {words.condition}.",
            f"{guarantees} With {words.nothing} assumed, the robust estimate is {robust}.",
        ]
    elif fit.counts["external"]:
        texts = [f"{answer}, whether or not the external controls are like the trial's."]
    else:
        texts = [f"{answer}."]
    hypothesis = fit.options.hypothesis
    if hypothesis.null or (full and hypothesis.one_sided):
        texts.insert(1, hypothesis_text(hypothesis, fit.effect))
    if fit.effect.pairwise:
        texts.append(wins.answer_sentences(shown, alpha))
    if not fit.options.cross_fit:
        texts.append("For a trial's primary analysis, use fit(cross_fit=True).")
    return texts


def _remarks(shown: Display, alpha: float, full: bool) -> list[str]:
    """Give the paragraphs under the tables: the drift, the gain in precision, and any test."""
    fit, texts = shown.fit, []
    if shown.borrows:
        texts += [drift_definition(shown) if full else "", drift_and_weight(shown, alpha)]
    if full and (history := earlier_studies(shown, alpha)):
        texts += history.sentences(worth=False)
    texts.append(anchoring(shown))
    if full or not shown.borrows:
        texts.append(borrowing_gain(fit))
    if full and fit.estimates.bse[-1] > fit.estimates.bse[:-1].min() * (1 + 1e-6):
        texts.append(
            "A component can show a smaller standard error than combined. Picking it for that "
            "reason would make the interval too narrow."
        )
    if test := fit.randomization:
        texts.append(f"{test} {shown.assumption.randomization}" if shown.borrows else str(test))
    return [text for text in texts if text]


def _coefficient_table(fit: SummaryLevelFit, effects: pd.DataFrame, limits: list[str]) -> Table:
    """Tabulate the estimators in the columns of a statsmodels coefficient table."""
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


def _numeric_table(table: pd.DataFrame, header: list[str]) -> Table:
    return Table("", header, [[name, *_cells(*row)] for name, row in table.iterrows()])


def _observed(shown: Display, full: bool) -> Table:
    """Count the patients with an outcome at each visit, or give the endpoint's statistics.

    The short form has only the visits that are analysed, or the first statistic.
    """
    fit, groups = shown.fit, shown.fit.observed or {}
    if visits := fit.description.visits:
        rows = [["analysed", *(str(fit.counts[group]) for group in groups)]] if full else []
        for k, visit in enumerate(visits):
            if full or visit in fit.analysed_visits:
                present = (str(statistics["by_visit"][k]["n"]) for statistics in groups.values())
                rows.append([f"with outcome at {visit_name(visit)}", *present])
        return Table("", ["patients", *groups], rows)
    columns = [observed.statistics(shown, group) for group in groups]
    names = list(columns[0]) if full else list(columns[0])[1:2]
    rows = [[observed.row_name(n), *(c.get(n, "") for c in columns)] for n in names]
    return Table("", ["observed", *groups], rows)


def _header_rows(shown: Display, yname: str | None, full: bool) -> list[list[str]]:
    """Give the rows of the top table, each with one or two pairs of a label and a value."""
    fit = shown.fit
    about, options, df = fit.description, fit.options, fit.estimates.df
    treated, controls, external = map(str, fit.counts.values())
    method = "score" if options.interval == "score" else "Wald"
    if isinstance(fit.estimates.robust, WinTest):
        method = "Wald+score"
    interval = ["Intervals:", f"{method}, {shown.assumption.label}" if shown.borrows else method]
    if interval[1] == "Wald":
        interval = ["Quantiles:", f"t({number(df, 1)})" if np.isfinite(df) else "normal"]
    kind = ["Family:", about.endpoint.family.name]
    if about.endpoint.derived:
        kind = ["Endpoint:", about.endpoint.words.title]
    propensity = f"{'estimated, ' if about.propensity.formula else ''}{about.propensity}"
    rows = [
        ["Dep. Variable:", yname or about.outcome, "Trial, treated:", treated],
        [*kind, "Trial, control:", controls],
        [
            "Estimand:",
            fit.effect.label,
            "External rows:" if about.published else "External controls:",
            external,
        ],
        [
            "Covariance Type:",
            options.cov_type,
            "Cross-fitting:",
            "yes" if options.cross_fit else "no",
        ],
        [*interval, "Propensity:", propensity],
    ]
    variances = fit.variances or {}
    ancova = variances.get("combined", np.nan) / variances.get("ancova", np.nan) - 1
    if full:
        rows.append(
            [
                *_precision_fact(fit, fit.variance_change, "trial-only"),
                *_precision_fact(fit, ancova, "ANCOVA"),
            ]
        )
    weights = ", ".join(f"{name} {number(w, 3)}" for name, w in fit.weights.items())
    mixes_two = len(fit.weights) == 2
    optional = {
        "Formula:": about.formula,
        "Sources:": first_few(source_sizes(fit), MOST_NAMED),
        "Published arms:": about.published and first_few(about.published.names, MOST_NAMED),
        "Exposure:": about.exposure,
        "Trial terms:": about.trial_terms,
        "Participation:": about.participation if options.weighted else "none (weighted=False)",
        "Strata:": ", ".join(about.strata),
        "Dropout:": about.dropout,
        "Prognostic score:": (full or options.score_source)
        and fit.prognostic
        and f"from {fit.prognostic}",
        "Lambda:": mixes_two and number(fit.weights["optimized"], 3),
        "Robust's weights:" if shown.borrows else "Weights:": full and not mixes_two and weights,
        "Bootstrap:": options.reps and f"{options.reps} resamples, seed {options.seed}",
    }
    return rows + [[label, str(text)] for label, text in optional.items() if text]


def _precision_fact(fit: SummaryLevelFit, variance_change: float, against: str) -> list[str]:
    """Give the label and value for the change in precision relative to another analysis."""
    measure, change = precision(fit, variance_change)
    return [f"{wording.sentence_case(measure)} vs {against}:", share(change, signed=True)]


def as_reported(table: pd.DataFrame, effect: Effect) -> pd.DataFrame:
    """Turn log ratios and their limits into ratios; other effects stay as they are."""
    if not effect.ratio_label:
        return table
    with np.errstate(over="ignore"):
        return table.assign(**{k: np.exp(table[k]) for k in ("estimate", "ci_lower", "ci_upper")})


def result_line(fit: SummaryLevelFit, alpha: float) -> str:
    """State the answer, and what it assumes of the external controls."""
    shown, what = Display(fit), fit.measure_when
    text = (
        f"the combined estimate of the {what} is {_estimate_text(shown, 'combined', alpha, False)}"
    )
    return f"{text}, if {shown.assumption.condition}" if shown.borrows else text


def _estimate_text(shown: Display, name: str, alpha: float, tested: bool) -> str:
    """Write an estimate and its inference, to three digits of the answer's standard error."""
    fit, decimals = shown.fit, shown.places(3)
    row, hypothesis = as_reported(fit.effects(alpha), fit.effect).loc[name], fit.options.hypothesis
    if shown.scale.factor == 100:  # a summary keeps the scale of ``params``
        decimals += 2
    estimate, low, high = (number(row[k], decimals) for k in ("estimate", "ci_lower", "ci_upper"))
    test = f"; {'one-sided ' * hypothesis.one_sided}{p_equals(row.pvalue)}" if tested else ""
    if tested and hypothesis.one_sided and name == "combined":
        side = "above" if hypothesis.alternative == "larger" else "below"
        null = np.exp(hypothesis.null) if fit.effect.ratio_label else hypothesis.null
        test += f" for a value {side} {null:.4g}"
    return f"{estimate} ({wording.level(alpha)} CI {low} to {high}{test})"


def summarize_joint(joint: Joint, adjust: str | None, alpha: float, title: str | None) -> Summary:
    """Give a row for each analysis, followed by its robust row if it assumes something."""
    table, rows = joint.decisions(adjust, alpha), []
    robust = joint.robust.decisions(adjust, alpha)
    for k, member in enumerate(joint.members):
        fit, sizes = member.fit, [str(member.counts[arm]) for arm in ARMS]
        # In ``params`` the bare name of a ratio is its logarithm.
        name = f"{member.name} (ratio)" if fit and fit.effect.ratio_label else str(member.name)
        rows.append([name, *sizes, *(_result_cells(table, k, fit) if fit else ["no fit"])])
        if fit and (shown := Display(fit)).borrows:
            rows.append(
                [f"(robust, {shown.assumption.nothing})", "", "", *_result_cells(robust, k, fit)]
            )
    header = ["", "n treated", "n control", "estimate", *limit_headings(alpha), "p"]
    grid = Table(title or "Joint Results", header, rows)
    assumed = dict.fromkeys(text for fit in joint.fits.values() for text in assumptions(fit))
    notes = [*assumed, *map(note_text, joint.notes)]
    return Summary([grid], _joint_remarks(joint, adjust, alpha), notes)


def _result_cells(table: pd.DataFrame, k: int, fit: SummaryLevelFit) -> list[str]:
    """Write analysis ``k``'s estimate, limits and p-value, with a ratio as a ratio."""
    row = as_reported(table, fit.effect).iloc[k]
    p = probability(row.pvalue) if row.tested else NOT_TESTED
    return [*map(cell, row[["estimate", "ci_lower", "ci_upper"]]), p]


def _joint_remarks(joint: Joint, adjust: str | None, alpha: float) -> list[str]:
    """Give the paragraphs under the joint table: scales, multiplicity, assumptions and tests."""
    displays = {str(name): Display(fit) for name, fit in joint.fits.items()}
    scales = owners({name: [_effect_and_test(shown.fit)] for name, shown in displays.items()})
    lines = [
        f"Each estimate is {text}" if len(scales) == 1 else f"{'; '.join(names)}: {text}"
        for text, names in scales.items()
    ]
    lines.append(ADJUSTMENTS[adjust])
    borrowing = {name: shown for name, shown in displays.items() if shown.borrows}
    statements = {
        name: [
            shown.assumption.guarantees(level_of_test(shown.fit, alpha)),
            drift_and_weight(shown, alpha),
        ]
        for name, shown in borrowing.items()
    }
    lines += dict.fromkeys(map(drift_definition, borrowing.values()))
    lines += [f"{'; '.join(names)}: {text}" for text, names in owners(statements).items()]
    sources = owners({name: [named_sources(shown)] for name, shown in displays.items()})
    if not joint.overall:
        lines += [whose(names, len(displays), text) for text, names in sources.items()]
    if adjust:
        lines += dict.fromkeys(shown.assumption.stepwise for shown in borrowing.values())
    if not joint.overall:
        anchors = {name: anchoring(shown) for name, shown in displays.items()}
        lines += [f"{name}: {text}" for name, text in anchors.items() if text]
    for column, test in joint.interactions().iterrows():
        result = "none, as the levels lack estimates or standard errors"
        if not np.isnan(test.pvalue):
            result = f"the p-value is {probability(test.pvalue)}"
        lines.append(f"Test that the effect is the same at every level of {column}: {result}.")
    return lines


def _effect_and_test(fit: SummaryLevelFit) -> str:
    """Name the effect and state its hypotheses, to follow "Each estimate is"."""
    what = fit.measure_when
    test = hypothesis_text(fit.options.hypothesis, fit.effect)
    return f"the {what} for {fit.description.outcome}. {test}"
