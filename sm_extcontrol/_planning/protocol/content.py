"""The report's sections, and the prose of its design, assumptions, analysis and simulation."""

import math

import pandas as pd

from ..._core.notes import series
from ..._output.report.document import Block, Bullets, Paragraph, Section
from ..._output.text.table import Table
from ..._output.text.wording import percent, significant, with_unit
from ..._version import __version__
from ..axes import alternatives, show
from ..population.base import Estimand
from ..scenario import PlannedScenario
from . import rates, summary
from .findings import Findings


def sections(found: Findings) -> list[Section]:
    assumptions = [*found.designs[0]._describe(found.labels, found.units), _effects(found)]
    return [
        Section("Summary", summary.blocks(found)),
        Section("Design and hypothesis", _design(found)),
        Section("Assumptions", [Paragraph(text) for text in assumptions]),
        Section("Analysis", _analysis(found)),
        Section("Power", rates.power(found)),
        Section("Type I error", rates.errors(found)),
        Section("Simulation", [Paragraph(_simulation(found)), Paragraph(_failures(found))]),
    ]


def _design(found: Findings) -> list[Block]:
    external = series((f"{n:,}" for n in sorted(found.values("n_external"))), "or")
    text = (
        f"The trial randomizes patients to two arms, and is supplemented by {external} external "
        f"controls. The estimand is the marginal {found.measure(Estimand.of(found.options))}, in "
        f"the trial's population. {found.scale.hypothesis(found.options.hypothesis)} "
        f"The significance level is {percent(found.alpha)}."
    )
    rows = pd.DataFrame([_sizes(found, design) for design in found.designs]).drop_duplicates()
    caption = "Patients randomized in the simulated trials, in all and by arm."
    return [Paragraph(text), Table(caption, list(rows), rows.to_numpy().tolist())]


def _sizes(found: Findings, design: PlannedScenario) -> dict[str, str]:
    plan, events = design._plan, design._expected_events()
    allocation = f"{significant(100 * plan.allocation)}% treated"
    if ratio := plan.ratio:
        allocation = f"{ratio.numerator}:{ratio.denominator - ratio.numerator}"
    row = {"Patients": f"{plan.n_trial:,}", "Allocation": allocation, **found.arms(design)}
    if design._dropout.rate:
        row["Expected completers"] = f"{plan.n_trial * (1 - design._dropout.rate):,.0f}"
    if events is None:
        return row
    if axis := found.axes.get("true_effect"):
        row[with_unit(axis.short, axis.unit)] = axis.show(plan.true_effect)
    return row | {"Expected events": f"{events:,.0f}"}


def _effects(found: Findings) -> str:
    own, scale = found.trials.scenario._estimand, found.own_scale
    text = f"The true {found.measure(own)} is {alternatives(scale, found.values('true_effect'))}."
    if Estimand.of(found.options) != own:
        truths = (design._truth(found.options) for design in found.designs)
        text += f" On the scale of the estimand this is {alternatives(found.scale, truths)}."
    return (
        f"{text} The drift is on the same scale, so {show(scale, 0)} means no drift. It is taken "
        f"to be {alternatives(scale, found.values('drift'))}. {found.drift_direction}"
    )


def _simulation(found: Findings) -> str:
    alpha, reps = found.alpha, found.trials.reps
    text = (
        f"Each design was simulated {reps:,} times at its true effect and {reps:,} times under "
        f"the null hypothesis, with sm_extcontrol {__version__} and the seed {found.trials.seed}. "
        f"A true error rate of {percent(alpha)} is then estimated with a standard error of "
        f"{100 * math.sqrt(alpha * (1 - alpha) / reps):.2f} percentage points. All designs share "
        "the seed, so their Monte Carlo errors are correlated."
    )
    if not found.sizes:
        return text
    return (
        f"{text} The sizes in the summary, and their powers, are read from a curve of power "
        f"against size, fitted to at least {reps:,} trials near each size. There, a trial that "
        "could not be analysed counts as not rejecting."
    )


def _failures(found: Findings) -> str:
    failed = found.table.groupby("method", sort=False)["failed"].max()
    if not failed.any():
        return "Every trial behind the tables of power and type I error could be analysed."
    counts = series(f"{n:,} for {found.name(str(method))}" for method, n in failed.items() if n)
    return (
        "Trials that a method could not analyse are left out of its power and type I error. Of "
        f"the {2 * found.trials.reps:,} trials of any one design, these numbered at most {counts}."
    )


_MIX = (
    "a weighted average of covariate-adjusted estimators, with and without the external controls "
    "(Karlsson et al., arXiv:2406.17971). Its consistency rests on randomization, and does not "
    "require the external controls to be comparable."
)
_EXCHANGEABLE = " It assumes that there is no drift."
_METHODS = {
    "unadjusted": "the comparison of the randomized arms, without covariates.",
    "ipw": "the comparison of the randomized arms, weighted by the probability of treatment.",
    "ancova": "the trial's own regression on treatment and the covariates, with common slopes.",
    "lean_ancova": "the trial's own regression on treatment and the one term that best predicts "
    "the external controls' outcomes.",
    "trial_only": "covariate adjustment with a regression in each arm, on the trial alone.",
    "optimized": "covariate adjustment in which the external controls help to fit the control "
    "arm's regression.",
    "prognostic": "adjustment for a prognostic score that is fitted to the external controls.",
    "robust": _MIX,
    "combined": _MIX,
    "pooling": f"the external controls are pooled with the control arm.{_EXCHANGEABLE}",
    "test_then_pool": f"pooling, unless a test finds that the controls differ.{_EXCHANGEABLE}",
    "selective_borrowing": "pooling of the external controls that resemble the trial's. Drift "
    "can bias it.",
    "dynamic_borrowing": "a Bayesian analysis with a robust mixture prior from the external "
    "controls. Drift can bias it.",
    "randomization_test": "a test of the studentized weighted average by re-randomization. It "
    "assumes nothing about drift.",
}
_ERRORS = {
    "small-sample": "Standard errors have a small-sample correction, and tests use the t "
    "distribution.",
    "HC0": "Standard errors are from the uncorrected sandwich estimator.",
    "fay-graubard": "Standard errors are from the sandwich estimator with the Fay-Graubard "
    "correction.",
    "bootstrap": "Standard errors are from the bootstrap.",
}
_SCORE = (
    "Tests and intervals are by the skewness-corrected score method, with effective sample sizes "
    "that allow for the adjustment. Any method that pools has a Wald test."
)
_IN_THE_PROSE = {"alternative", "null", "at", "cross_fit", "interval", "lean_terms"}
_IN_THE_PROSE |= {"max_drift", "max_inflation"}


def _analysis(found: Findings) -> list[Block]:
    options, descriptions = found.options, _descriptions(found)
    methods = {*found.methods, *found.sizes}
    bounded = options.assumption.borrows and "combined" in methods
    if bounded:
        methods.add("robust")  # the primary estimate starts from it
    items = [
        f"{found.name(name)}: {text}" for name, text in descriptions.items() if name in methods
    ]
    parts: list[Block] = [
        Paragraph("Each simulated trial is analysed as follows."),
        Bullets(items),
        Paragraph(" ".join(_settings(found))),
    ]
    if bounded:
        parts.append(Paragraph(found.assumption.method))
    return parts


def _descriptions(found: Findings) -> dict[str, str]:
    texts = dict(_METHODS)
    if terms := found.trials.job.settings.lean_terms:
        named = series(map(found.labels.expression, terms))
        texts["lean_ancova"] = f"the trial's own regression on treatment and {named}."
    if found.assumption.borrows:
        texts["combined"] = (
            "the primary estimate, which also uses the external controls' outcomes directly. It "
            f"assumes that {found.assumption.condition} either way."
        )
    return texts


def _settings(found: Findings) -> list[str]:
    options, choices = found.options, found.trials.job.choices
    text = [_SCORE if options.interval == "score" else _ERRORS[options.cov_type]]
    if options.effect.method:
        text.append(options.effect.method)
    if options.cross_fit:
        text.append(
            "The weighted average is cross-fitted: each patient's outcome is predicted from "
            "models fitted without that patient."
        )
    if options.score_source:
        text.append(f"The prognostic score is fitted with {options.score_source}.")
    if further := [f"{k} = {v}" for k, v in choices.items() if k not in _IN_THE_PROSE]:
        text.append(f"The further settings are: {', '.join(further)}.")
    return text
