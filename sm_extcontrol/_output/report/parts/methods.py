"""The statistical methods, as the fits ran them, and the provenance needed to repeat them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import patsy

from ...._analyses.fit import SummaryLevelFit
from ...._core.notes import series
from ...._core.numbers import counted
from ...text.display import CONSTANTS, Display
from ...text.estimators import EstimatorWords
from ...text.missing_covariates import imputation_method
from ...text.statements import assumptions
from ...text.terms import factors_of, filling
from ..document import Block, Bullets, Paragraph
from ..inputs import Contents, Entry, ReportInputs, Support

_DERIVED = (
    "Each patient's data are reduced to one value, made of the arm's estimate and the patient's "
    "influence on it, and these values are analysed as a continuous outcome."
)
_OWN_SOURCE = "Each source's values come from its own patients alone."
_CORRELATION = (
    "The max-t method takes the correlation between the estimates from each patient's influence on "
    "each of them."
)
_STEPWISE = {
    "holm": "The p-values are adjusted for multiplicity by Holm's (1979) step-down method.",
    "sequence": "Multiplicity is controlled by testing the hypotheses in a fixed sequence.",
}
_SUBGROUPS = (
    "The analysis is repeated within each level of each subgroup variable, on the patients of that "
    "level, and without any covariate that is constant in it."
)
_INTERACTIONS = (
    "Each interaction p-value is from Welch's F test that the levels have the same effect, on the "
    "scale of that effect. The tests have little power, and are not adjusted for the number of "
    "variables."
)


_WEIGHTED_ARMS = (
    "In this first step each patient is weighted by the inverse of the probability of their own "
    "arm, so its estimate is a weighted one wherever that probability varies."
)
_TREND = (
    "Proportional hazards are tested in the trial alone, without covariates, by Grambsch and "
    "Therneau's score test on Kaplan-Meier time."
)


def contents(inputs: ReportInputs) -> Contents:
    """Describe the methods in the body, and give their tuning constants in the appendix."""

    def topics(entry: Entry) -> list[list[str]]:
        tests = _hazard_tests(inputs, entry) if "course" in inputs.sections else []
        return _topics(entry.shown, estimator_words(entry.shown), tests)

    parts = _by_topic(inputs, topics)
    if "supporting" in inputs.sections:
        parts += map(Paragraph, inputs.texts(_differences))
    subgroups = [entry.subgroups for entry in inputs.entries.values() if entry.subgroups]
    further = {
        _SUBGROUPS: subgroups,
        _INTERACTIONS: any(own.joint.interactions()["pvalue"].notna().any() for own in subgroups),
        _CORRELATION: any(joint.adjust == "max-t" for joint in (inputs.joint, *subgroups)),
    }
    further |= {text: inputs.joint.adjust == name for name, text in _STEPWISE.items()}
    parts += [Paragraph(text) for text, applies in further.items() if applies]
    return Contents(parts, _by_topic(inputs, _details))


def _by_topic(inputs: ReportInputs, topics: Callable[[Entry], list[list[str]]]) -> list[Block]:
    """Give each topic a paragraph, and further ones for what differs between the analyses."""
    each, parts = inputs.each(topics), []
    for topic in zip(*each.values(), strict=True):
        parts += inputs.said(dict(zip(each, topic, strict=True)))
    return parts


def _details(entry: Entry) -> list[list[str]]:
    """Give the sentences of each paragraph of the technical appendix."""
    shown = entry.shown
    return [estimator_words(shown).details, [shown.assumption.details] if shown.borrows else []]


def estimator_words(shown: Display) -> EstimatorWords:
    """Give the wording of one fit's estimators."""
    about = shown.fit.description
    given = "the covariates" if _terms(shown, about.terms) else "an intercept alone"
    if about.participation:
        given = _formula(shown, about.participation)
    external, skewed = "external" in shown.groups, bool(shown.fit.estimates.skewness)
    return EstimatorWords(
        shown.assumption,
        external,
        shown.adjusted,
        given,
        skewed=skewed,
        scaled_skew=shown.fit.estimates.scaled_skew,
    )


def _topics(shown: Display, words: EstimatorWords, tests: Iterable[str] = ()) -> list[list[str]]:
    """Give the sentences of each paragraph; ``tests`` describe any further tests."""
    return [
        words.approach,
        _endpoint(shown) + _models(shown),
        imputation_method(shown),
        words.construction,
        [*_design(shown), *_inference(shown, words), *tests],
        [shown.assumption.method] if shown.borrows else [],
    ]


def _differences(entry: Entry) -> list[str]:
    return [_difference(entry.shown, each) for each in entry.supporting]


def _difference(shown: Display, support: Support) -> str:
    """Describe a sensitivity analysis by the sentences that its main analysis does not have."""

    def facts(each: Display) -> list[str]:
        # The assumption has a sentence of its own, so that it does not change the others.
        no_assumption = replace(each.assumption, options=each.fit.options.robust)
        words = replace(estimator_words(each), assumption=no_assumption, role="supporting")
        texts = [
            f"The outcome is {each.title}.",
            f"The effect is the {each.measure}{each.horizon}.",
            *(text for topic in _topics(each, words) for text in topic),
            *assumptions(each.fit),
        ]
        assumed = each.assumption.condition if each.borrows else "nothing of the external controls"
        return [*texts, f"It assumes {'that ' if each.borrows else ''}{assumed}."]

    shared = set(facts(shown))
    own = " ".join(text for text in facts(support.shown) if text and text not in shared)
    opening = f"The sensitivity analysis \u201c{support.label}\u201d"
    return f"{opening} differs as follows. {own}" if own else f"{opening} has the same methods."


def _hazard_tests(inputs: ReportInputs, entry: Entry) -> list[str]:
    """Describe the log-rank and proportional hazards tests, which go with a hazard ratio."""
    shown = entry.shown
    if not shown.fit.description.endpoint.time_to_event or shown.fit.effect.has_means:
        return []
    which = "adjusted log-rank test" if shown.adjusted else "log-rank test by the primary method"
    logrank = (
        f"The {which} puts the score residuals at no effect through the same estimators. The "
        "plain test uses the trial alone, with no covariates and no weights."
    )
    return [logrank if entry.tested and "course" in inputs.requested else "", _TREND]


def _models(shown: Display) -> list[str]:
    """Describe the working models and their covariates."""
    about = shown.fit.description
    shared, own = _terms(shown, about.terms), _terms(shown, about.trial_term_names)
    if not shown.adjusted:
        return [] if shown.fit.options.cross_fit else ["There are no covariates."]
    terms = f"adjusted for {shared}" if shared else "with no shared covariates"
    text = f"The working models are {shown.words.regression} regressions, {terms}."
    return [f"{text} The models of trial patients alone also use {own}." if own else text]


def _terms(shown: Display, columns: Iterable[str]) -> str:
    """List the terms behind a model matrix's columns, in the user's words."""
    columns, labels = [name for name in columns if name not in CONSTANTS], shown.labels
    if shown.fit.description.formula is None:
        names = list(map(labels.column, columns))
    else:
        names = [" by ".join(map(labels.expression, factors_of(name))) for name in columns]
    return series(names) if names else ""


def _formula(shown: Display, text: str) -> str:
    """List the terms of a formula's right side, in the user's words."""
    try:
        terms = patsy.ModelDesc.from_formula(text).rhs_termlist
    except patsy.PatsyError:
        return text
    return _terms(shown, (term.name() for term in terms)) or "an intercept alone"


def _endpoint(shown: Display) -> list[str]:
    """Describe the endpoint's unadjusted estimator, imputation and pseudo-outcomes."""
    effect = shown.fit.effect
    text = [effect.method] if effect.method else []
    if shown.imputation:
        text.append(shown.imputation.method)
    about = shown.fit.description
    if about.endpoint.derived and about.propensity.value is None:
        text.append(_WEIGHTED_ARMS)
    if about.endpoint.derived and effect.has_means:
        text += [_DERIVED, _OWN_SOURCE if "external" in shown.groups else ""]
    return text


def _design(shown: Display) -> list[str]:
    """Describe the probability of treatment, the strata, and the handling of missing values."""
    about = shown.fit.description
    if about.propensity.formula:
        how = f"is estimated by logistic regression on {_formula(shown, about.propensity.formula)}"
    elif column := about.propensity.column:
        how = f"is taken as known for each patient ({shown.labels.column(column)})"
    elif shown.fit.options.cross_fit:
        share = "share treated in each stratum" if about.strata else "share treated"
        how = f"is {about.propensity.value:.3g} by design; the estimator uses the observed {share}"
    else:
        how = f"is taken as known, {about.propensity.value:.3g}"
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
            "Observed outcomes are weighted by the inverse of their probability of being "
            f"observed, from a logistic model on {_formula(shown, about.dropout)} within each arm."
        )
    if not any(about.counts["dropped"].values()):
        return text
    keeps_missing_outcomes = bool(about.visits) or about.dropout is not None
    if about.imputed is not None:
        dropped = "source, arm or stratum" if about.strata else "source or arm"
        dropped = dropped if keeps_missing_outcomes else f"outcome, {dropped}"
        return [*text, f"Patients whose {dropped} is unknown are not analysed."]
    needed = "covariate" if keeps_missing_outcomes else "variable used"
    opening = "Otherwise, only" if about.incomplete else "Only"
    return [*text, f"{opening} patients with a value for every {needed} are analysed."]


def _incomplete(shown: Display, name: str, n: int) -> str:
    """Say how a covariate's missing values were handled by the formula's own terms.

    The imputed value is named only if every term that imputes the covariate uses that value.
    """
    try:
        terms = [t for f in shown.formulas for t in patsy.ModelDesc.from_formula(f).rhs_termlist]
        ways = {filling(factor.code, name) for term in terms for factor in term.factors} - {None}
    except patsy.PatsyError:
        ways = {""}
    what = f"Missing values of {shown.labels.column(name)} ({counted(n, 'patient')})"
    imputed = shown.fit.description.imputed
    if not ways and imputed and name in imputed.covariates:
        return ""  # the paragraph on imputation covers this covariate
    if not ways:
        return f"{what} enter the models only through an indicator."
    how = f", by {way}" if len(ways) == 1 and (way := ways.pop()) else ""
    return f"{what} were imputed before the analysis{how}; the standard errors take them as known."


def _inference(shown: Display, words: EstimatorWords) -> list[str]:
    """Describe the standard errors, the intervals and any randomization test."""
    if not shown.fit.randomization:
        return words.inference
    fixed = " with the external controls held fixed" if words.external else ""
    return [
        *words.inference,
        f"The randomization test uses the studentized {words.mix} estimate, computed afresh for "
        f"each assignment{fixed}.",
    ]


def provenance(inputs: ReportInputs) -> Contents:
    """List the software, formulas, seeds and hashes."""
    return Contents(appendix=[Bullets(inputs.texts(_provenance))])


def _provenance(entry: Entry) -> list[str]:
    """List a fit's provenance, and what differs in its subgroups and sensitivity analyses."""
    facts = _provenance_of_fit(entry.fit, entry.material.sha256)
    if entry.subgroups and not entry.material.sha256:
        facts["SHA-256 of all patients' data"] = "see the report of the whole analysis"
        for name, _, lines in entry.subgroups.variables():
            facts |= {f"SHA-256 of {name} = {line.label}": line.member.sha256 for line in lines}
    for each in entry.supporting:
        own = _provenance_of_fit(each.shown.fit, each.sha256).items()
        facts |= {f"{name} ({each.label})": value for name, value in own if value != facts[name]}
    return [f"{name}: {value}" if value else "" for name, value in facts.items()]


def _provenance_of_fit(fit: SummaryLevelFit, sha256: str) -> dict[str, str | None]:
    about = fit.description
    seeds = {
        "bootstrap": fit.options.seed,
        "randomization test": fit.randomization and fit.randomization.seed,
    }
    return {
        "Software": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
        "Outcome model": about.formula,
        "Terms for the trial alone": about.trial_terms,
        "Participation model": about.participation,
        "Probability of treatment": str(about.propensity),
        "Dropout model": about.dropout,
        "Missing covariates": None if about.imputed is None else "imputed",
        "Random seed": ", ".join(f"{n} ({use})" for use, n in seeds.items() if n is not None),
        "SHA-256 of the analysed data": sha256,
    }
