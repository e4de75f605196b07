"""The methods paragraphs, which state the options that the fit used."""

from .._tables.findings import Fit
from .._text.fit_summary import assumptions

_REGRESSION = {"gaussian": "linear", "binomial": "logistic", "poisson": "log-linear"}


def methods_text(fit: Fit) -> list[str]:
    return [" ".join(part) for part in (_estimator(fit), _design(fit), _inference(fit))]


def _estimator(fit: Fit) -> list[str]:
    about = fit.description
    terms = about.formula or f"the columns {', '.join(about.terms)}"
    if fit.options.weighted:
        weights = (
            "by least squares, weighted by the propensity and by a logistic model for trial "
            f"participation ({about.participation or 'on the same terms'})"
        )
    else:
        weights = "by unweighted least squares"
    text = [
        f"The estimand is the marginal {fit.effect.label} for {about.outcome} in the trial's "
        "population. It was estimated with the randomization-aware estimators of Karlsson, "
        "Wang, De Bartolomeis, Krijthe and Dahabreh (arXiv:2406.17971), which are consistent "
        "by randomization whether or not the external controls are comparable.",
        "The trial-only estimator is augmented inverse probability weighting, with a "
        f"{_REGRESSION[about.family]} working model in each arm ({terms}).",
        "The optimized estimator instead fits the control arm's model on trial and external "
        f"controls together, {weights}.",
    ]
    if fit.prognostic is None:
        mix = "The combined estimator is their minimum-variance mix, with a weight (lambda) of"
        return [*text, f"{mix} {fit.weights['optimized']:.3f} on the optimized estimator."]
    return [
        *text,
        "The prognostic estimator regresses the outcome in each arm on a score, fitted on "
        f"the external controls alone with {fit.prognostic}.",
        "The combined estimator is the minimum-variance mix of the three, with non-negative "
        "weights chosen from the leverage-adjusted covariance.",
    ]


def _design(fit: Fit) -> list[str]:
    about = fit.description
    if about.propensity.startswith("~"):
        text = [
            f"The probability of treatment came from a logistic regression ({about.propensity})."
        ]
    else:
        text = [f"The probability of treatment was taken as known: {about.propensity}."]
    if about.strata:
        text.append(
            f"Randomization was stratified by {', '.join(about.strata)}, and the variances "
            "allow for the balance that this enforces."
        )
    if about.dropout is None:
        return [*text, "Only rows with a value for every variable used were analysed."]
    return [
        *text,
        "Observed outcomes were weighted by the inverse of their probability of being observed, "
        f"from a logistic model ({about.dropout}) in each arm and in the external source.",
        *assumptions(fit),
    ]


def _inference(fit: Fit) -> list[str]:
    options = fit.options
    errors = {
        "small-sample": "a sandwich estimator with leverage-adjusted residuals that allows "
        "for the choice of weights, with t quantiles on "
        f"{fit.estimates.df:.1f} degrees of freedom (Welch)",
        "HC0": "the plain sandwich estimator (HC0), with normal quantiles",
        "fay-graubard": "the sandwich estimator with the Fay-Graubard correction, with normal "
        "quantiles",
        "bootstrap": f"{options.reps} bootstrap resamples within source and arm, choosing the "
        "weights again in each, with normal quantiles",
    }
    text = [
        f"Standard errors come from {errors[options.cov_type]}. Intervals and tests are two-sided."
    ]
    if fit.randomization:
        text.append(
            "The randomization test used the studentized combined estimate. It refitted every "
            f"model for each assignment, {fit.randomization.design}, with the external "
            "controls held fixed."
        )
    return text
