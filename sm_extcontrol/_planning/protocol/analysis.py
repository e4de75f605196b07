"""The analysis of each simulated trial, in prose."""

from ..._core.notes import series
from ..._output.report.document import Block, Bullets, Paragraph
from .findings import Findings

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


def blocks(found: Findings) -> list[Block]:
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
