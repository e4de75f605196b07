"""The estimators in words, for the report of an analysis and for its protocol alike."""

from dataclasses import dataclass, field

from ..._core.families import POISSON
from ..._core.inference.event_counts import FEWEST_DF
from ..._core.options import Options, Settings
from ..._estimators.cross_fit.mixing import SHARPNESS, head_starts
from .assumption import AssumptionWords

_MIX = "a weighted mix of estimators with and without the external controls, valid by randomization"
# Each follows the method's name and a colon. {covariates} is empty if there are none.
_MEANINGS = {
    "unadjusted": "the randomized arms are compared directly",
    "ipw": "the randomized arms are weighted by their probabilities, which is sensitive to chance "
    "in their sizes",
    "ancova": "one regression on treatment{covariates}, in the trial alone",
    "lean_ancova": "one regression in the trial alone, on treatment and {lean}",
    "trial_only": "a separate regression in each arm of the trial",
    "optimized": "the control arm's regression also uses the external controls",
    "prognostic": "adjustment for a score learned from the external controls",
    "robust": _MIX,
    "combined": _MIX,
    "pooling": "all controls are treated as one group, with {variances}",
    "test_then_pool": "pooling, unless a test for a difference between the sources rejects at the "
    "{settings.test_level:g} level",
    "selective_borrowing": "pooling of the external controls that an adaptive lasso finds "
    "comparable",
    "dynamic_borrowing": "a Bayesian analysis with a robust mixture prior, which has a weight of "
    "{settings.prior_weight:g} on the external data. It gives a posterior mean and standard "
    "deviation, a credible interval and, in place of a p-value, a posterior probability",
    "robust_prior": "an unadjusted Bayesian analysis with a robust meta-analytic-predictive (MAP) "
    "prior for the control arm, whose vague part has a weight of {settings.vague_weight:g}. It "
    "gives a posterior median, a credible interval and, in place of a p-value, the posterior "
    "probability of the null hypothesis. It has no cap on its type I error",
    "randomization_test": "a test of the studentized mix by re-randomization, which assumes "
    "nothing about the external controls",
}
_ERRORS = {
    "small-sample": "a sandwich estimator with leverage-adjusted residuals that allows for the "
    "choice of weights",
    "HC0": "the plain sandwich estimator (HC0)",
    "fay-graubard": "the sandwich estimator with the Fay-Graubard correction",
    "bootstrap": "{:,} bootstrap resamples of patients within {}, with the weights chosen again in "
    "each",
}
_SCORE = (
    "The two-sided confidence intervals and the p-values come from a score test with a correction "
    "for skewness (Miettinen and Nurminen 1985; Gart and Nam 1988), on the arms' estimated means "
    "and effective sample sizes, against Student's t."
)
_WALD_AND_SCORE = (
    "Each p-value is the larger of those from two tests, and the two-sided confidence interval "
    "holds the values that either test accepts. The first is a Wald test of the log win odds. The "
    "second is a score test of the net benefit, which takes its variance under the null hypothesis "
    "(after Miettinen and Nurminen 1985, and Gart and Nam 1988). Both use {}."
)
_SCORE_DF = "The score test's degrees of freedom are the trial's size minus 2."
_OVERDISPERSED = (
    "If the counts are overdispersed, the score test takes their variance at a mean of m as m + "
    "k m squared, with one k from both arms, and divides the degrees of freedom by 1 + k, down to "
    f"{FEWEST_DF:g}."
)
_HALL = (
    "each interval and p-value is the more cautious of the t test's and Hall's (1992) corrected "
    "one."
)
_TWO_ESTIMATES = (
    "The analysis starts from a robust estimate, which assumes nothing about the external "
    "controls, and then borrows their mean to give the combined estimate, which is the result."
)
_SCALED = (
    "The correction is also made with each arm's SD in proportion to its mean under the hypothesis "
    "being tested, and the most cautious result is kept."
)
_AIPW = "augmented inverse probability weighting, with a working model in each arm"
_CROSS_FITTING = (
    "each trial patient's outcome is predicted from a fit without that patient, which avoids a "
    "bias in small trials with unequal arms (Wu and Gagnon-Bartsch 2018; Gagnon-Bartsch et al. "
    "2023)."
)


@dataclass(frozen=True)
class EstimatorWords:
    """What one analysis's estimators do, in the present tense. Lists hold whole sentences."""

    assumption: AssumptionWords  # with the options and the endpoint's words
    external: bool = True  # whether there are external patients' rows
    adjusted: bool = True  # whether there are covariates
    participation: str = "the covariates"  # the terms of the model of being in the trial
    lean: str = "the one term that best predicts the external controls' outcomes"
    settings: Settings = field(default_factory=Settings)
    role: str = "primary"  # of the analysis
    skewed: bool | None = None  # whether the tests allowed for skewness; None before the trial
    scaled_skew: bool = False  # whether they also let each arm's SD follow its mean

    @property
    def options(self) -> Options:
        return self.assumption.options

    @property
    def mix(self) -> str:
        """The name of the components' mix, which assumes nothing about the external controls."""
        return "robust" if self.assumption.borrows else self.role

    def meaning(self, method: str) -> str:
        """Describe a row of ``compare`` in a sentence, to follow its name and a colon."""
        if method == "combined" and self.assumption.borrows:
            return (
                "the robust estimate, with its control arm moved towards the external controls. "
                f"It assumes that {self.assumption.condition}."
            )
        if method in ("robust", "combined") and not (self.external or self.adjusted):
            return "the comparison of the randomized arms, valid by randomization."
        if method in ("robust", "combined") and not self.external:
            return (
                (
                    "a weighted mix of regressions on the trial's own patients, ANCOVA among them, "
                    "valid by randomization."
                )
                if self.options.cross_fit
                else "the trial-only estimate."
            )
        if method == "prognostic" and not self.external:
            return "with no external controls to give a score, a cross-fitted unadjusted estimate."
        equal = self.settings.variance_ratio == 1
        text = _MEANINGS[method].format(
            covariates=self._and_covariates,
            lean=self.lean,
            variances=f"{'equal' if equal else 'unequal'} residual variances",
            settings=self.settings,
        )
        return f"{text}."

    @property
    def approach(self) -> list[str]:
        """The method's source, and why it is valid."""
        borrowing = [_TWO_ESTIMATES] if self.assumption.borrows else []
        if not self.external:
            return [*borrowing, f"The {self.mix} estimate uses the trial's patients alone."]
        return [
            "The effect in the trial's population is estimated with the randomization-aware "
            "method of Karlsson, Wang, De Bartolomeis, Krijthe and Dahabreh (arXiv:2406.17971).",
            *borrowing,
            f"In the {self.mix} estimate, external controls serve only to improve the prediction "
            "of trial patients' outcomes, so it is consistent by randomization whether or not "
            "they are comparable with the trial's controls.",
        ]

    @property
    def construction(self) -> list[str]:
        """Outline the estimator. ``details`` has the rest.

        Sentences that refer to each other are one item, so that no report separates them.
        """
        if self.options.cross_fit:
            return self._cross_fitted_outline
        if not self.external:
            return [f"The {self.mix} estimator is {_AIPW}."]
        mixed = (
            f"The {self.role} (combined) estimator is their minimum-variance mix, with a weight "
            "(lambda) on the optimized estimator that is estimated from the data."
        )
        if self.options.score_source:
            mixed = (
                f"The prognostic estimator regresses the outcome in each arm on {self._score}. "
                f"The {self.role} (combined) estimator is the minimum-variance mix of the three, "
                "with non-negative weights chosen from the leverage-adjusted covariance."
            )
        return [f"The trial-only estimator is {_AIPW}. {self._optimized} {mixed}"]

    @property
    def details(self) -> list[str]:
        """The cross-fitted components and the tuning constants, for a technical appendix."""
        options, texts = self.options, []
        if options.cross_fit:
            texts += self._cross_fitted_details
        if options.interval == "score":
            texts.append(_SCORE_DF)
            if options.effect.events is POISSON and not options.earlier_limits:
                texts.append(_OVERDISPERSED)
        return texts

    @property
    def inference(self) -> list[str]:
        """Where the standard errors, the intervals and the p-values come from."""
        options = self.options
        cells = "source and arm" if self.external else "arm"
        errors = _ERRORS[options.cov_type].format(options.reps, cells)
        if options.cross_fit and options.cov_type in ("small-sample", "HC0"):
            errors = "the spread of the patients' cross-fitted values within each arm"
        quantiles = "the normal distribution"
        if options.cov_type == "small-sample":
            quantiles = "Student's t with Welch's degrees of freedom"
        if options.effect.ratio_label:
            quantiles += ", on the log scale"
        wald = f"The two-sided Wald confidence intervals use {quantiles}."
        texts = [f"Standard errors come from {errors}."]
        if options.interval == "score":
            return [*texts, _SCORE]
        if options.wald_and_score and options.effect.counts_ties:
            return [*texts, _WALD_AND_SCORE.format(quantiles.removesuffix(", on the log scale"))]
        if self.skewed is None and options.skew_corrected:
            return [*texts, wald, f"If the residuals are clearly skewed, {_HALL}"]
        if self.skewed:
            hall = f"As the residuals are clearly skewed, {_HALL}"
            return [*texts, wald, hall, _SCALED] if self.scaled_skew else [*texts, wald, hall]
        return [*texts, wald]

    @property
    def _cross_fitted_outline(self) -> list[str]:
        if not self.adjusted:
            return [
                f"With no covariates, the {self.mix} estimate is close to the direct comparison "
                "of the randomized arms. It differs slightly because it is cross-fitted."
            ]
        regressions = "a regression in each arm, an unadjusted comparison, and ANCOVA"
        if self.external:
            regressions = (
                "a regression in each arm; the same with the external controls added to the "
                "control arm's regression; adjustment for a prognostic score that is learned from "
                "the external controls; and ANCOVA"
            )
        return [
            f"{'Four' if self.external else 'Three'} estimators are mixed: {regressions}. A fixed "
            "rule gives more weight to the estimators that predict the trial's outcomes better. "
            f"All but ANCOVA are cross-fitted: {_CROSS_FITTING}",
            f"The mix is the {self.mix} estimate.",
        ]

    @property
    def _cross_fitted_details(self) -> list[str]:
        """Define each component that has a weight, and the rule that mixes them."""
        components = [f"The trial-only estimator is {_AIPW}."]
        if self.external:
            components += [
                self._optimized,
                f"The prognostic estimator regresses the outcome on treatment and {self._score}.",
            ]
        else:
            components.append("The unadjusted estimator regresses the outcome on treatment only.")
        components.append(
            f"The ANCOVA estimator regresses the outcome on treatment{self._and_covariates}, and "
            "averages its predictions over the trial."
        )
        if not self.adjusted:
            components.append(f"All but ANCOVA are cross-fitted: {_CROSS_FITTING}")
        *most, last = (f"{c:g}" for c in head_starts(self.external) if c)
        components.append(
            "Each patient's predictions are mixed with weights in proportion to "
            f"c \u00d7 L^(-{SHARPNESS:g} n), where L is an estimator's sum of squares over the "
            f"other patients, n is the trial's size, and c is {', '.join(most)} and {last} in the "
            "order above."
        )
        texts = [" ".join(components)]
        if (kind := self.assumption.scale.words.regression) != "linear":
            texts.append(
                f"To keep it finite, each cross-fitted {kind} regression is given one "
                "pseudo-patient with the trial's mean outcome."
            )
        return texts

    @property
    def _and_covariates(self) -> str:
        return " and the covariates" if self.adjusted else " only"

    @property
    def _optimized(self) -> str:
        weights = "without weights"
        if self.options.weighted:
            weights = (
                "with weights from the probability of treatment and from a logistic model of "
                f"being in the trial, given {self.participation}"
            )
        return (
            "The optimized estimator instead fits the control arm's model on trial and external "
            f"controls together, {weights}."
        )

    @property
    def _score(self) -> str:
        how = self.options.score_source
        if isinstance(self.options.prognostic, bool):
            how = "the working model"
        return f"a score that is fitted on the external controls alone, by {how}"
