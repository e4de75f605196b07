"""The methods paragraphs, which state what the fits did."""

from collections.abc import Callable, Iterable

import patsy

from ...._core.notes import series
from ...._core.numbers import counted
from ...text.display import Display
from ...text.terms import factors_of, filling
from ..document import Block, Paragraph
from ..inputs import ReportInputs

_CONSTANTS = {"Intercept", "const"}  # patsy's name, and statsmodels'
_SAFETY = (
    "In the {} estimate, external controls serve only to improve the prediction of trial patients' "
    "outcomes, so it is consistent by randomization whether or not they are comparable with the "
    "trial's controls."
)
_DERIVED = (
    "Each patient's data were reduced to one value, made of the arm's estimate and the patient's "
    "influence on it, and these values were analysed as a continuous outcome."
)
_OWN_SOURCE = "Each source's values came from its own patients alone."
_TRIAL_ONLY = (
    "The trial-only estimator is augmented inverse probability weighting, with a working model in "
    "each arm."
)
_OPTIMIZED = (
    "The optimized estimator instead fits the control arm's model on trial and external controls "
    "together, {}."
)
_WEIGHTS = (
    "with weights from the probability of treatment and from a logistic model of being in the "
    "trial, given {}"
)
_CROSS_FITTED = (
    "The ANCOVA estimator regresses the outcome on treatment and the covariates, with common "
    "slopes, and averages its predictions over the trial. The first three were cross-fitted, "
    "following Wu and Gagnon-Bartsch (2018) and Gagnon-Bartsch et al. (2023): each trial patient's "
    "outcome was predicted from a fit without that patient, which avoids a bias in small trials "
    "with unequal arms. The four sets of predictions were then mixed. Each patient's "
    "weights favour the estimators that predicted the other patients best, and the weights "
    "reported are their averages."
)
_STEADIED = (
    "To keep it finite, each cross-fitted {} regression was given one pseudo-patient with the "
    "trial's mean outcome."
)
_MIX_OF_TWO = (
    "The primary (combined) estimator is their minimum-variance mix, with a weight (lambda) on the "
    "optimized estimator that was estimated from the data."
)
_MIX_OF_THREE = (
    "The prognostic estimator regresses the outcome in each arm on {}. The primary (combined) "
    "estimator is the minimum-variance mix of the three, with non-negative weights chosen from the "
    "leverage-adjusted covariance."
)
_ERRORS = {
    "small-sample": "a sandwich estimator with leverage-adjusted residuals that allows for the "
    "choice of weights",
    "HC0": "the plain sandwich estimator (HC0)",
    "fay-graubard": "the sandwich estimator with the Fay-Graubard correction",
    "bootstrap": "{:,} bootstrap resamples of patients within source and arm, with the weights "
    "chosen again in each",
}
_SCORE = (
    "The two-sided confidence intervals and the p-values come from a score test with a correction "
    "for skewness (Miettinen and Nurminen 1985; Gart and Nam 1988), on the arms' adjusted means "
    "and effective sample sizes, against Student's t."
)
_POOLED = (
    "Any methods that assume exchangeability have Wald intervals, except for dynamic borrowing, "
    "whose interval is a credible one."
)
_CORRELATION = (
    "The max-t method took the correlation between the estimates from each patient's influence on "
    "each of them."
)
_SUBGROUPS = (
    "The analysis was repeated within each level of each subgroup variable, with the external "
    "controls of that level, if any, and without covariates that are constant in it. Each "
    "interaction p-value is from Welch's F test that the levels have the same effect, on the scale "
    "of that effect. The tests have little power, and are not adjusted for the number of variables."
)
_HAZARD_TESTS = (
    "The log-rank test is adjusted for the covariates through the score residuals at no effect. "
    "Proportional hazards were tested in the trial alone, without covariates, by Grambsch and "
    "Therneau's score test on Kaplan-Meier time."
)


def blocks(inputs: ReportInputs) -> list[Block]:
    """Give each topic a paragraph, and further ones for what differs between the analyses."""
    topics = (_approach, _endpoint, _models, _estimators, _design, _inference, _bound)
    parts = [part for topic in topics for part in _paragraphs(inputs, topic)]
    hazards = any(s.words.timed and not s.fit.effect.has_means for s in inputs.joint.displays)
    subgroups = [entry.subgroups for entry in inputs.entries.values() if entry.subgroups]
    further = {
        _HAZARD_TESTS: hazards and "course" in inputs.sections,
        _SUBGROUPS: subgroups,
        _CORRELATION: any(joint.adjust == "max-t" for joint in (inputs.joint, *subgroups)),
    }
    return parts + [Paragraph(text) for text, applies in further.items() if applies]


def _paragraphs(inputs: ReportInputs, topic: Callable[[Display], list[str]]) -> list[Block]:
    return inputs.paragraphs(lambda entry: topic(entry.shown))


def covariates(shown: Display) -> tuple[str, str]:
    """List the terms of the formula, and those for the trial alone; either may be empty."""
    about = shown.fit.description
    return _terms(shown, about.terms), _terms(shown, about.trial_term_names)


def _mix(shown: Display) -> str:
    """Name the mix of the components, which assumes nothing about the external controls."""
    return "robust" if shown.borrows else "primary"


def _bound(shown: Display) -> list[str]:
    return [shown.assumption.method] if shown.borrows else []


def _approach(shown: Display) -> list[str]:
    safety = _SAFETY.format(_mix(shown))
    return [
        "The effect in the trial's population was estimated with the randomization-aware "
        "method of Karlsson, Wang, De Bartolomeis, Krijthe and Dahabreh (arXiv:2406.17971).",
        safety if "external" in shown.groups else "There were no external controls.",
    ]


def _models(shown: Display) -> list[str]:
    shared, own = covariates(shown)
    terms = f"with no {'shared covariates' if own else 'covariates'}"
    if shared:
        terms = f"adjusted for {shared}"
    text = f"The working models were {shown.words.regression} regressions, {terms}."
    return [f"{text} Those fitted on trial patients alone also used {own}." if own else text]


def _terms(shown: Display, columns: Iterable[str]) -> str:
    """List the terms behind a model matrix's columns, in the user's words."""
    columns, labels = [name for name in columns if name not in _CONSTANTS], shown.labels
    if shown.fit.description.formula is None:
        names = list(map(labels.column, columns))
    else:
        names = [" by ".join(map(labels.expression, factors_of(name))) for name in columns]
    return series(names) if names else ""


def _formula(shown: Display, text: str) -> str:
    try:
        terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    except patsy.PatsyError:
        return text
    return _terms(shown, (term.name() for term in terms)) or "an intercept alone"


def _endpoint(shown: Display) -> list[str]:
    effect = shown.fit.effect
    text = [effect.method] if effect.method else []
    if shown.imputation:
        text.append(shown.imputation.method)
    if shown.fit.description.endpoint.derived and effect.has_means:
        text += [_DERIVED, _OWN_SOURCE if "external" in shown.groups else ""]
    return text


def _estimators(shown: Display) -> list[str]:
    """Describe the components and their mix in one text, as its sentences refer to each other."""
    fit, about = shown.fit, shown.fit.description
    weights = "without weights"
    if fit.options.weighted:
        terms = _formula(shown, about.participation) if about.participation else "the covariates"
        weights = _WEIGHTS.format(terms)
    source = fit.prognostic
    if isinstance(fit.options.prognostic, bool):
        source = "regression on the covariates"
    score = f"a score that was fitted on the external controls alone, by {source}"
    optimized, external = _OPTIMIZED.format(weights), fit.counts["external"]
    if fit.options.cross_fit:
        two = (
            f"{optimized} The prognostic estimator regresses the outcome on treatment and {score}."
        )
        if not external:
            two = "Here the optimized estimator repeats it, and the prognostic is unadjusted."
        kind = shown.words.regression
        return [
            f"{_TRIAL_ONLY} {two} {_CROSS_FITTED}",
            f"The mix of the four is the {_mix(shown)} estimate.",
            _STEADIED.format(kind) if kind != "linear" else "",
        ]
    if not external:
        rest = "With no external controls, it is the primary estimate."
    elif fit.prognostic is None:
        rest = f"{optimized} {_MIX_OF_TWO}"
    else:
        rest = f"{optimized} {_MIX_OF_THREE.format(score)}"
    return [f"{_TRIAL_ONLY} {rest}"]


def _design(shown: Display) -> list[str]:
    about = shown.fit.description
    if about.propensity.formula:
        how = f"was estimated by logistic regression on {_formula(shown, about.propensity.formula)}"
    elif column := about.propensity.column:
        how = f"was taken as known for each patient ({shown.labels.column(column)})"
    elif shown.fit.options.cross_fit:
        share = "share treated in each stratum" if about.strata else "share treated"
        how = f"was {about.propensity.value:.3g} by design; the estimator uses the observed {share}"
    else:
        how = f"was taken as known, {about.propensity.value:.3g}"
    text = [f"The probability of treatment {how}."]
    if about.strata:
        strata = series(map(shown.term, about.strata))
        text.append(
            f"Randomization was stratified by {strata}, and the variances allow for the balance "
            "that this enforces."
        )
    text += [_incomplete(shown, name, n) for name, n in about.incomplete.items()]
    if about.dropout is not None:
        text.append(
            "Observed outcomes were weighted by the inverse of their probability of being "
            f"observed, from a logistic model on {_formula(shown, about.dropout)} within each arm."
        )
    needed = "covariate" if about.visits or about.dropout is not None else "variable used"
    opening = "Otherwise, only" if about.incomplete else "Only"
    return [*text, f"{opening} patients with a value for every {needed} were analysed."]


def _incomplete(shown: Display, name: str, n: int) -> str:
    """Name the imputation only if every term that fills the column's gaps surely makes it."""
    try:
        terms = [t for f in shown.formulas for t in patsy.ModelDesc.from_formula(f).rhs_termlist]
        ways = {filling(factor.code, name) for term in terms for factor in term.factors} - {None}
    except patsy.PatsyError:
        ways = {""}
    what = f"Missing values of {shown.labels.column(name)} ({counted(n, 'patient')})"
    if not ways:
        return f"{what} entered the models only through an indicator."
    how = f", by {way}" if len(ways) == 1 and (way := ways.pop()) else ""
    return f"{what} were imputed before the analysis{how}; the standard errors take them as known."


def _inference(shown: Display) -> list[str]:
    fit, options = shown.fit, shown.fit.options
    errors = _ERRORS[options.cov_type].format(options.reps)
    if options.cross_fit and options.cov_type in ("small-sample", "HC0"):
        errors = "the spread of the patients' cross-fitted values within each arm"
    quantiles = "the normal distribution"
    if fit.estimates.df < float("inf"):
        quantiles = "Student's t with Welch's degrees of freedom"
    if fit.effect.ratio_label:
        quantiles += ", on the log scale"
    wald = f"The two-sided Wald confidence intervals use {quantiles}."
    text = [f"Standard errors came from {errors}.", _SCORE if options.interval == "score" else wald]
    external = "external" in shown.groups
    if external and options.interval == "score":
        text.append(_POOLED)
    if fit.randomization:
        text.append(
            f"The randomization test used the studentized {_mix(shown)} estimate, computed afresh "
            f"for each assignment{' with the external controls held fixed' if external else ''}."
        )
    return text
