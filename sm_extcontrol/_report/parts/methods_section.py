"""The methods paragraphs, which state what the fit did."""

import re
from collections.abc import Iterable

import patsy

from ..._common.notes import series
from ..._plots.display import Display, number
from .result import CONSTANTS, hypothesis

_REGRESSION = {"gaussian": "linear", "binomial": "logistic", "poisson": "log-linear"}
_SAFETY = (
    "External controls serve only to improve the prediction of trial patients' outcomes, so the "
    "estimate is consistent by randomization whether or not they are comparable with the trial's "
    "controls."
)
_DERIVED = (
    "Each patient's data were reduced to one value, made of that estimate and the patient's "
    "influence on it, and these values were analysed as a continuous outcome. Each source's "
    "values came from its own patients alone."
)


def methods_text(shown: Display) -> list[str]:
    """What differs between endpoints has its own paragraphs, so a joint report repeats little."""
    parts = (
        _approach(shown),
        _endpoint(shown) + _models(shown),
        _estimators(shown),
        _design(shown) + _errors(shown),
        _inference(shown),
    )
    return [" ".join(part) for part in parts]


def _approach(shown: Display) -> list[str]:
    return [
        "The marginal effect in the trial's population was estimated with the randomization-aware "
        "method of Karlsson, Wang, De Bartolomeis, Krijthe and Dahabreh (arXiv:2406.17971).",
        _SAFETY if "external" in shown.groups else "There were no external controls.",
    ]


def _models(shown: Display) -> list[str]:
    about = shown.fit.description
    terms, own = _terms(shown, about.terms), _terms(shown, about.trial_term_names)
    kind = _REGRESSION[about.endpoint.family.name] if shown.endpoint == "outcome" else "linear"
    text = f"The working models were {kind} regressions, "
    text += f"adjusted for {terms}." if terms else f"with no {'shared ' * bool(own)}covariates."
    return [text, *[f"Those fitted on trial patients alone also used {own}."] * bool(own)]


def _terms(shown: Display, columns: Iterable[str]) -> str:
    """List the terms behind a model matrix's columns, in the user's words."""
    names = []
    for column in columns:
        # Colons and levels count only outside a factor's own parentheses and quotes.
        masked = re.sub(r"""\((?:[^()]|\([^()]*\))*\)""", lambda m: "_" * len(m[0]), column)
        spans = re.finditer(r"([^:\[]+)(?:\[.*?\](?=:|$))?", masked)
        factors = [column[slice(*found.span(1))] for found in spans]
        if shown.fit.description.formula is None:
            factors = [column]
        names.append(" by ".join(map(shown.labels.expression, factors)))
    names = [name for name in dict.fromkeys(names) if name not in CONSTANTS]
    return series(names) if names else ""


def _formula(shown: Display, text: str) -> str:
    try:
        terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    except patsy.PatsyError:
        return text
    return _terms(shown, (term.name() for term in terms)) or "an intercept alone"


def _endpoint(shown: Display) -> list[str]:
    if shown.fit.effect.name == "log_hazard_ratio":
        return [
            "The hazard ratio is the marginal one, which a Cox model with treatment as its only "
            "term estimates (Breslow's method for ties). It was adjusted for the covariates "
            "through that model's score residuals, after Ye, Shao and Yi (2024), which were "
            "analysed as a continuous outcome. If the hazards are not proportional, it is an "
            "average over the follow-up, and depends on the pattern of censoring."
        ]
    if shown.endpoint == "survival":
        what = "The event-free proportion" if shown.percent else "The restricted mean survival time"
        return [f"{what}{shown.horizon} came from each arm's Kaplan-Meier curve.", _DERIVED]
    if shown.endpoint == "rate":
        return ["Each arm's rate is its total of events over its total time at risk.", _DERIVED]
    if shown.endpoint == "visits":
        return [
            f"Each arm's mean{shown.at_visits} came from a multivariate normal model of the visits "
            "given the covariates, fitted within that arm. A missing outcome was completed by "
            "its mean given the covariates and the patient's other visits, so patients with "
            "incomplete follow-up remain in the analysis.",
            _DERIVED,
        ]
    return [f"The effect was measured by the {shown.measure}."]


def _estimators(shown: Display) -> list[str]:
    fit, about = shown.fit, shown.fit.description
    text = [
        "The trial-only estimator is augmented inverse probability weighting, with a working "
        "model in each arm."
    ]
    if not fit.counts["external"] and not fit.options.cross_fit:
        return [*text, "With no external controls, it is the primary estimate."]
    weights = "without weights"
    if fit.options.weighted:
        terms = _formula(shown, about.participation) if about.participation else "the covariates"
        weights = (
            "with weights from the probability of treatment and from a logistic model of being "
            f"in the trial, given {terms}"
        )
    text.append(
        "The optimized estimator instead fits the control arm's model on trial and external "
        f"controls together, {weights}."
    )
    learner = fit.options.prognostic
    source = "regression on the covariates" if isinstance(learner, bool) else fit.prognostic
    score = f"a score that was fitted on the external controls alone, by {source}"
    if fit.options.cross_fit:
        text.append(f"The prognostic estimator regresses the outcome on treatment and {score}.")
        if not fit.counts["external"]:
            text[1:] = [
                "Here the optimized estimator repeats it, and the prognostic is unadjusted."
            ]
        return [
            *text,
            "The ANCOVA estimator regresses the outcome on treatment and the covariates, with "
            "slopes common to both arms, and averages its predictions over the trial.",
            "The first three were cross-fitted, following Wu and Gagnon-Bartsch (2018) and "
            "Gagnon-Bartsch et al. (2023): each trial patient's outcome was predicted from a fit "
            "without that patient, which avoids a bias in small trials with unequal arms.",
            "The primary (combined) estimator mixes the four sets of predictions. Each patient's "
            "weights favour the estimators that predicted the other patients best, and the "
            "weights reported are their averages.",
        ]
    if fit.prognostic is None:
        return [
            *text,
            "The primary (combined) estimator is their minimum-variance mix, with a weight "
            f"(lambda) of {number(fit.weights['optimized'], 3)} on the optimized estimator.",
        ]
    return [
        *text,
        f"The prognostic estimator regresses the outcome in each arm on {score}.",
        "The primary (combined) estimator is the minimum-variance mix of the three, with "
        "non-negative weights chosen from the leverage-adjusted covariance.",
    ]


def _design(shown: Display) -> list[str]:
    about = shown.fit.description
    if about.propensity.formula:
        how = f"was estimated by logistic regression on {_formula(shown, about.propensity.formula)}"
    elif column := about.propensity.column:
        how = f"was taken as known for each patient ({shown.labels.column(column)})"
    elif shown.fit.options.cross_fit:
        how = (
            f"was {about.propensity.value:.3g} by design; the estimator uses the observed share "
            f"treated{' in each stratum' * bool(about.strata)}"
        )
    else:
        how = f"was taken as known, {about.propensity.value:.3g}"
    text = [f"The probability of treatment {how}."]
    if about.strata:
        strata = series([shown.labels.expression(name) for name in about.strata])
        text.append(
            f"Randomization was stratified by {strata}, and the variances allow for the balance "
            "that this enforces."
        )
    if about.dropout is not None:
        text.append(
            "Observed outcomes were weighted by the inverse of their probability of being "
            f"observed, from a logistic model on {_formula(shown, about.dropout)} within each "
            "arm. This assumes that outcomes are missing at random, given those terms."
        )
    elif shown.endpoint == "visits":
        text.append("Only patients with a value for every covariate were analysed.")
    else:
        text.append("Only patients with a value for every variable used were analysed.")
    return text


def _errors(shown: Display) -> list[str]:
    options = shown.fit.options
    spread = "the spread of the patients' cross-fitted values within each arm"
    errors = {
        "small-sample": spread
        if options.cross_fit
        else "a sandwich estimator with leverage-adjusted residuals that allows for the choice "
        "of weights",
        "HC0": spread if options.cross_fit else "the plain sandwich estimator (HC0)",
        "fay-graubard": "the sandwich estimator with the Fay-Graubard correction",
        "bootstrap": f"{options.reps or 0:,} bootstrap resamples of patients within source and "
        "arm, with the weights chosen again in each",
    }
    return [f"Standard errors came from {errors[options.cov_type]}."]


def _inference(shown: Display) -> list[str]:
    fit, quantiles = shown.fit, "the normal distribution"
    if fit.estimates.df < float("inf"):
        quantiles = f"Student's t with {fit.estimates.df:.1f} degrees of freedom (Welch)"
    scale = ", on the log scale" * bool(fit.effect.ratio_label)
    text = [
        f"Confidence intervals are two-sided, and use {quantiles}{scale}.",
        *[hypothesis(shown)] * shown.compares,
    ]
    if fit.randomization:
        text.append(
            "The randomization test used the studentized primary estimate, computed afresh for "
            "each assignment with the external controls held fixed."
        )
    return text
