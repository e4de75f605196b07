"""The analysis of each simulated trial, in prose."""

from ..._report.document import Block, Bullets, Paragraph
from ..._text import wording
from ..._text.labels import Labels
from ..job import Job

_EXCHANGEABLE = " It assumes that there is no drift."
_METHODS = {
    "unadjusted": "the comparison of the randomized arms, without covariates.",
    "ipw": "the comparison of the randomized arms, weighted by the probability of treatment.",
    "ancova": "the trial's own regression on treatment and the covariates, with common slopes.",
    "trial_only": "covariate adjustment with a regression in each arm, on the trial alone.",
    "optimized": "covariate adjustment in which the external controls help to fit the control "
    "arm's regression.",
    "prognostic": "adjustment for a prognostic score that is fitted to the external controls.",
    "combined": "a weighted average of covariate-adjusted estimators, with and without the "
    "external controls (Karlsson et al., arXiv:2406.17971). Its consistency rests on "
    "randomization, and does not require the external controls to be comparable.",
    "pooling": f"the external controls are pooled with the control arm.{_EXCHANGEABLE}",
    "test_then_pool": f"pooling, unless a test finds that the controls differ.{_EXCHANGEABLE}",
    "selective_borrowing": "pooling of the external controls that resemble the trial's. Drift "
    "can bias it.",
    "dynamic_borrowing": "a Bayesian analysis with a robust mixture prior from the external "
    "controls. Drift can bias it.",
    "randomization_test": "a test of the studentized combined estimate by re-randomization.",
}
_ERRORS = {
    "small-sample": "Standard errors have a small-sample correction, and tests use the t "
    "distribution.",
    "HC0": "Standard errors are from the uncorrected sandwich estimator.",
    "fay-graubard": "Standard errors are from the sandwich estimator with the Fay-Graubard "
    "correction.",
    "bootstrap": "Standard errors are from the bootstrap.",
}
_IN_THE_PROSE = ("alternative", "null", "at", "cross_fit")


def method_name(method: str, labels: Labels) -> str:
    return labels.get(method) or wording.METHODS[method]


def analysis(job: Job, methods: list[str], labels: Labels) -> list[Block]:
    options, text = job.options, [_ERRORS[job.options.cov_type]]
    if options.effect.method:
        text.append(options.effect.method)
    if options.cross_fit:
        text.append(
            "The covariate adjustment is cross-fitted: each patient's outcome is predicted from "
            "models fitted without that patient."
        )
    if options.score_source:
        text.append(f"The prognostic score is fitted with {options.score_source}.")
    if further := [f"{k} = {v}" for k, v in job.choices.items() if k not in _IN_THE_PROSE]:
        text.append(f"The further settings are: {', '.join(further)}.")
    return [
        Paragraph("Each simulated trial is analysed as follows."),
        Bullets([f"{method_name(name, labels)}: {_METHODS[name]}" for name in methods]),
        Paragraph(" ".join(text)),
    ]
