"""The model class."""

import copy
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain
from types import SimpleNamespace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from .._core.arrays import Array
from .._core.notes import warn
from .._core.options import Options
from .._estimators.analysis import analyse
from .._estimators.borrowing.published import unused_notes
from .._estimators.fit import fit_sample
from .._estimators.paper.full_stack import FullStack
from .._input import arguments
from .._input.assumption import idle_assumption_notes
from .._input.formulas.from_frame import read_frame
from .._input.formulas.predictor import Predictor
from .._input.formulas.specification import FormulaArguments, specify
from .._input.from_arrays import ArrayArguments, read_arrays
from .._input.options import read_options
from .._input.plausibility.missing import without_repeats
from .._input.study import Description, LabelledStudy, present
from .._output.text.summary_layout import Summary
from .._storage import Storable, Stored, rebuild_with
from . import unavailable
from .history import HistoricalControls
from .results import ExternalControlResults

Model = TypeVar("Model", bound="ExternalControlModel")


class ExternalControlModel(Storable, GenericLikelihoodModel):
    """A randomized trial that borrows external controls.

    Most users build it with :meth:`from_formula`.

    Parameters
    ----------
    endog : array_like
        The outcome, for trial and external rows together.
    exog : array_like, optional
        Baseline covariates. As in statsmodels, no constant is added; the default is a
        constant alone.
    source : array_like
        1 in the trial, 0 for external rows.
    treat : array_like
        1 if treated, 0 on control.
    propensity : float or array_like
        The probability of treatment in the trial. An array covers external rows too.
    family : {"gaussian", "binomial", "poisson", "ordinal"} or statsmodels family
        The family of the outcome's working models. With "ordinal" only the outcome's order
        counts, and a higher value is better.
    exog_participation : array_like, optional
        Covariates for Pr(trial | X, control). The default is ``exog``.
    strata : array_like, optional
        The randomization strata, in one column or several.
    exog_dropout : array_like, optional
        Covariates for the probability that the outcome is observed.
    event : array_like, optional
        1 for an event and 0 for censoring. ``endog`` is then the time.
    exposure : array_like, optional
        Time at risk. ``endog`` is then a count of events, and the effect compares rates.
    missing : {"raise", "drop"}
        What to do about rows with missing values.

    Attributes
    ----------
    endog, exog : ndarray
        The analysed rows, in the caller's order.
    formula : str or None
        The outcome formula.

    References
    ----------
    Karlsson, Wang, De Bartolomeis, Krijthe and Dahabreh. Robust integration of external
    control data in randomized trials. arXiv:2406.17971.
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        source: Any = None,
        treat: Any = None,
        propensity: Any = None,
        family: Any = "gaussian",
        exog_participation: Any = None,
        strata: Any = None,
        exog_dropout: Any = None,
        event: Any = None,
        exposure: Any = None,
        missing: str = "raise",
        **unknown: Any,
    ) -> None:
        # The inherited constructor would copy the data and take an SVD of the design.
        arguments.no_others(ExternalControlModel.__init__, unknown)
        given = ArrayArguments(
            endog=endog,
            exog=exog,
            source=source,
            treat=treat,
            propensity=propensity,
            family=family,
            exog_participation=exog_participation,
            strata=strata,
            exog_dropout=exog_dropout,
            event=event,
            exposure=exposure,
            missing=missing,
        )
        study, description = read_arrays(given)
        self._set(study, description, None)
        warn(description.notes)

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        source: Any = None,
        treat: Any = None,
        propensity: Any = None,
        trial: Any = None,
        treated: Any = None,
        control: Any = None,
        family: Any = "gaussian",
        participation: str | None = None,
        strata: Any = None,
        dropout: str | None = None,
        trial_terms: str | None = None,
        exposure: Any = None,
        subject: Any = None,
        visit: Any = None,
        discontinued: Any = None,
        published: HistoricalControls | None = None,
        missing: str = "drop",
        eval_env: Any = None,
        **unknown: Any,
    ) -> Model:
        """Build the model from a formula and one table of trial and external rows.

        Parameters
        ----------
        formula : str
            ``"outcome ~ baseline covariates"``, without the treatment or the source.
            A right-censored outcome is ``Surv(time, event)``, where both are expressions and
            ``event`` is 1 or True for an event. ``Surv(time, event, competing=...)`` also
            marks the patients in whom another event ruled it out. ``Ranked(a, b, ...)`` is a
            hierarchy of outcomes, the most important first; see :doc:`/ranked`.
        data : DataFrame or dict
            A pandas or polars frame, or a dict of columns. It is never changed.
        subset : array_like, optional
            A boolean mask, or index labels, of the rows to use.
        drop_cols : list of str, optional
            Columns to remove from the outcome formula's model matrix.
        source, treat : str
            Column names. They hold 0/1 or booleans, unless labels are given.
        propensity : float, str or array_like
            The probability of treatment within the two arms analysed: a number, a
            column name or array (on external rows too), or a ``"~ ..."`` formula to
            estimate it by logistic regression.
        trial : scalar, optional
            The trial's label in ``source``. Every other label is an external source.
        treated, control : scalar, optional
            The arms' labels in ``treat``. Other arms, and external rows not on control,
            are left out and counted.
        family : {"gaussian", "binomial", "poisson", "ordinal"} or statsmodels family
            The family of the outcome's working models. With "ordinal" only the outcome's order
            counts, and a higher value is better.
        participation : str, optional
            ``"~ ..."`` for Pr(trial | X, control). The default is the right side of
            ``formula``.
        strata : str or list of str, optional
            The columns within which the trial randomized in blocks.
        dropout : str, optional
            ``"~ ..."`` for the probability that the outcome is observed. Patients with a
            missing outcome then stay in the analysis, assumed missing at random.
        trial_terms : str, optional
            ``"~ ..."`` for covariates that only the trial measured. They enter the models
            that are fitted on the trial's rows alone, and external rows may lack them.
        exposure : str or array_like, optional
            Each patient's time at risk. The outcome is then a count of events, and the
            effect compares rates.
        subject : str, optional
            The column that identifies a patient within a source. Without ``visit``, a
            patient with several rows is refused.
        visit : str, optional
            The visit column of long data, which has a row for each patient and visit. It
            holds numbers, an ordered categorical, or text such as "Week 2", and it needs
            ``subject``.
        discontinued : str, optional
            A column that says where a reference-based imputation or a tipping-point shift
            applies; by default, to all who lack the outcome. With ``visit``, it is 1 or True from
            each patient's first visit off treatment. If it never changes within a patient, or
            with ``dropout``, it marks whole patients.
        published : HistoricalControls, optional
            Earlier control arms that are not in ``data``, for ``fit(heterogeneity=...)``. With
            it, ``source`` can be left out if every row is the trial's.
        missing : {"drop", "impute", "raise"}
            What to do about rows with missing values. "drop" leaves them out, and counts them.
            "impute" keeps a patient who lacks a baseline covariate, and replaces that value by
            its linear prediction from the patient's other covariates. It never imputes an
            outcome, a source, an arm or a stratum: rows that lack those are still dropped.
        eval_env : dict or int, optional
            Where the formulas' Python names are found. The default is the caller's scope.

        Returns
        -------
        ExternalControlModel

        Examples
        --------
        >>> from sm_extcontrol import ExternalControlModel, datasets
        >>> data = datasets.load_schizophrenia()  # synthetic
        >>> model = ExternalControlModel.from_formula(
        ...     "Y ~ age + sex + panss0", data, source="S", treat="A", propensity=0.5)
        >>> list(model.fit().params.index)
        ['trial_only', 'optimized', 'combined']
        """
        arguments.no_others(cls.from_formula, unknown)
        if not isinstance(published, HistoricalControls | None):
            raise ValueError(
                f"`published` must be a HistoricalControls, not {type(published).__name__}. Give "
                "your table to HistoricalControls(table, ...) first."
            )
        given = FormulaArguments(
            formula=formula,
            drop_cols=drop_cols,
            source=source,
            treat=treat,
            propensity=propensity,
            trial=trial,
            treated=treated,
            control=control,
            family=family,
            participation=participation,
            strata=strata,
            dropout=dropout,
            trial_terms=trial_terms,
            exposure=exposure,
            subject=subject,
            visit=visit,
            discontinued=discontinued,
            published=None if published is None else published._arms,
            missing=missing,
            eval_env=eval_env,
        )
        study, description, predictor = read_frame(specify(given), data, subset)
        warn(description.notes)
        # The published arms warned when they were read, but reports must still show their notes.
        if published is not None:
            description = replace(description, notes=(*description.notes, *published._notes))
        return cls._of(study, description, predictor)

    @classmethod
    def _of(
        cls: type[Model],
        study: LabelledStudy | None,
        description: Description,
        predictor: Predictor | None,
    ) -> Model:
        model = cls.__new__(cls)
        model._set(study, description, predictor)
        return model

    def _set(
        self, study: LabelledStudy | None, description: Description, predictor: Predictor | None
    ) -> None:
        self._study, self._description, self._predictor = study, description, predictor
        self._names = Options().estimators
        self._fits: dict[tuple[str, bool, bool], tuple[Options, Array | None]] = {}
        self.formula = description.formula

    def fit(
        self,
        effect: str | None = None,
        cov_type: str = "small-sample",
        weighted: bool = True,
        prognostic: Any = False,
        *,
        at: Any = None,
        cross_fit: bool = False,
        alternative: str = "two-sided",
        null: float = 0.0,
        interval: str | None = None,
        max_drift: float | None = None,
        heterogeneity: float | str | None = None,
        max_inflation: float = 4,
        imputation: str = "by_arm",
        reps: int | None = None,
        rng: Any = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
        **unknown: Any,
    ) -> ExternalControlResults:
        """Estimate the effect in the trial's population.

        Parameters
        ----------
        effect : str, optional
            The marginal estimand: "difference" (the default), "log_ratio", "log_odds_ratio"
            or "control_mean". For ``Surv``: "log_hazard_ratio" (the default),
            "stratified_log_hazard_ratio", "survival_difference", "rmst_difference" or
            "log_rmst_ratio". With a competing event: "log_hazard_ratio", which is
            cause-specific, "incidence_difference" or "log_incidence_ratio". For an ordinal
            outcome or ``Ranked``: "log_win_odds" (the default), "log_win_ratio" or "net_benefit".
        cov_type : {"small-sample", "HC0", "fay-graubard", "bootstrap"}
            The standard errors. The estimates do not depend on it.
        weighted : bool
            False fits the pooled control model without weights, the paper's ablation.
        prognostic : bool or estimator
            Also borrow for the treated arm, through a score learned on the external
            rows: from the outcome formula if True, or by a scikit-learn-style estimator.
        at : float, str or list, optional
            The horizon of survival, of the restricted mean, or of the times in ``Ranked``. For
            repeated measures, the visit (by default the last), or a list to average over.
        cross_fit : bool
            True is recommended for a primary analysis. It predicts each patient's outcome
            from the other patients, and mixes four estimators, ANCOVA among them. That
            removes the bias that the default has in a small trial with unequal arms.
        alternative : {"two-sided", "larger", "smaller"}
            The side of ``null`` that the p-values test for; SciPy's "greater" and "less"
            mean the same. Intervals stay two-sided.
        null : float
            The effect under the null hypothesis, such as a non-inferiority margin. It is on
            the scale of ``params``, so for a ratio give its logarithm.
        interval : {"score", "wald"}, optional
            How limits and p-values are found. Score intervals hold their level with few
            events. With ``cross_fit`` they are the default for risks, counts, rates and
            survival at or up to a horizon, and a measurement's t limits allow for clear skewness.
            A win odds or a net benefit has the wider of Wald and score limits by default.
            Otherwise the default is "wald", which always gives plain t limits.
        max_drift : float, optional
            Assume that, after adjustment, the external controls differ from the trial's by at
            most this much, and borrow their mean. It is on the scale of ``params``, so for a
            ratio give its logarithm. It needs ``cross_fit``. By default nothing is assumed.
        heterogeneity : "estimate" or float, optional
            Assume that the trial's control arm is one more draw from the earlier ones: the
            data's external sources, and any ``published`` arms. Their SD, tau, is estimated or
            given: of log odds for a risk, of logarithms for a rate or a hazard, on the effect's
            scale for a ranked outcome, and otherwise on the outcome's scale.
            It needs ``cross_fit``, and ``max_drift`` can be added to it.
        max_inflation : float
            With either assumption, the external mean can change the p-value by at most this
            factor, either way.
        imputation : str
            How missed visits are completed: "by_arm" or "mmrm" under missing at random, or
            "jump_to_reference", "copy_reference" or "copy_increments".
        reps : int, optional
            Bootstrap resamples; 1,000 by default.
        rng : int or numpy.random.Generator, optional
            The bootstrap's seed.
        n_jobs : int, optional
            joblib workers for the bootstrap.
        progress : bool, optional
            Whether to show a progress bar. By default a long bootstrap shows one.

        Returns
        -------
        ExternalControlResults
        """
        arguments.no_others(self.fit, unknown)
        options = read_options(
            self._description.endpoint,
            effect=effect,
            cov_type=cov_type,
            weighted=weighted,
            prognostic=prognostic,
            at=at,
            cross_fit=cross_fit,
            alternative=alternative,
            null=null,
            interval=interval,
            max_drift=max_drift,
            heterogeneity=heterogeneity,
            max_inflation=max_inflation,
            imputation=imputation,
            reps=reps,
            rng=rng,
        )
        warn(idle_assumption_notes(options))
        analysis = fit_sample(self._patients.sample, options, arguments.workers(n_jobs), progress)
        estimates = analysis.estimates.noting(unused_notes(analysis.sample, options))
        estimates = replace(
            estimates, notes=without_repeats(estimates.notes, self._description.notes)
        )
        analysis = replace(analysis, estimates=estimates)
        warn(estimates.notes)
        return ExternalControlResults(self, analysis, analysis.sample.score)

    def summary(self, alpha: float = 0.05, *, full: bool = False) -> Summary:
        """Fit with the default options and summarize.

        Parameters
        ----------
        alpha : float
            One less the confidence level.
        full : bool
            Whether to give every row and sentence.

        Returns
        -------
        statsmodels.iolib.summary.Summary
        """
        return self.fit().summary(alpha=alpha, full=full)

    def score_obs(self, params: Any) -> Array:
        """Evaluate the estimating functions on every analysed row.

        Parameters
        ----------
        params : array_like
            The whole parameter vector, such as ``results.stack.params``. A Series belongs to
            the fit that gave it or, if altered, to the latest with its names. A plain array
            belongs to the latest of its length.

        Returns
        -------
        ndarray
            A row for each patient, in the caller's order. The columns sum to zero at the fit.
        """
        stack, values = self._stack_for(params)
        return self._patients.unsorted(stack.scores(values))

    def score(self, params: Any) -> Array:
        """Sum the estimating functions of :meth:`score_obs` over the rows."""
        return self.score_obs(params).sum(0)

    def hessian(self, params: Any) -> Array:
        """Give the Jacobian of :meth:`score`, which is not symmetric."""
        stack, values = self._stack_for(params)
        return stack.jacobian(values)

    def initialize(self) -> None:
        """Do nothing: the model is ready once it is built."""

    @property
    def endog(self) -> Array | None:
        """The outcome, with NaN where it is missing. Repeated measures have a column a visit."""
        if self._study is None:
            return None
        y, observed = self._study.sample.response.endog, self._study.sample.observed
        return self._study.unsorted(y if observed is None else np.where(observed, y, np.nan))

    @property
    def exog(self) -> Array | None:
        """The outcome's model matrix."""
        study = self._study
        return None if study is None else study.unsorted(study.sample.outcome.matrix)

    @property
    def data(self) -> SimpleNamespace:
        """The names that statsmodels' tools look up."""
        return SimpleNamespace(
            ynames=self._description.outcome,
            xnames=list(self._description.terms),
            param_names=list(self._names),
            cov_names=list(self._names),
        )

    loglike = unavailable.method("loglike")
    loglikeobs = unavailable.method("loglikeobs")
    nloglike = unavailable.method("nloglike")
    information = unavailable.method("information")
    hessian_factor = unavailable.method("hessian_factor")
    expandparams = unavailable.method("expandparams", "no parameter can be held fixed")
    reduceparams = unavailable.method("reduceparams", "no parameter can be held fixed")
    predict = unavailable.method(
        "predict", "`params` holds effects, not coefficients; use the results' predict"
    )

    def _stored(self) -> Stored:
        return Stored(self._description, self._sha256, self._study, self._predictor)

    @classmethod
    def _from_stored(cls, stored: Stored) -> "ExternalControlModel | ExternalControlResults":
        model = cls._of(stored.study, stored.description, stored.predictor)
        model._sha256 = stored.sha256
        return ExternalControlResults(model, stored.fit, stored.score) if stored.fit else model

    @property
    def _patients(self) -> LabelledStudy:
        return present(self._study)

    @cached_property
    def _sha256(self) -> str:
        return self._patients.sha256()

    def _without_data(self) -> "ExternalControlModel":
        model = self._of(
            None, self._description, self._predictor and self._predictor.without_patients()
        )
        model._names, model._sha256 = self._names, self._sha256
        return model

    def _fitted(self, options: Options, score: Array | None) -> "ExternalControlModel":
        """Remember a fit for ``score_obs``, and give the model that its results refer to."""
        names, estimand = options.estimators, f"{options.effect.name} {options.at}"
        key = (f"{estimand} {options.imputation}", options.weighted, score is None)
        if not options.cross_fit:
            others = {k: v for k, v in self._fits.items() if k != key}
            self._fits = others | {key: (options, score)}
        if names == self._names:
            return self
        # statsmodels' tools ask the model for the names of the results' rows.
        model = copy.copy(self)
        model._names = names
        return model

    def _stack_for(self, params: Any) -> tuple[FullStack, Array]:
        """Give the estimating equations that ``params`` belongs to, and ``params`` as an array."""
        values, default = np.asarray(params, float), read_options(self._description.endpoint)
        fitted = self._stacks_like(params, reversed(self._fits.values()))
        latest = next(chain(fitted, self._stacks_like(params, [(default, None)])), None)
        if latest is None:
            raise ValueError(
                "`params` must be the whole parameter vector of a fit of this model, "
                "such as results.stack.params."
            )
        if isinstance(params, pd.Series):  # fits at two horizons have the same names
            for stack in chain([latest], fitted):
                if np.allclose(values, stack.params, rtol=1e-10, atol=1e-12):
                    return stack, values
        return latest, values

    def _stacks_like(
        self, params: Any, fits: Iterable[tuple[Options, Array | None]]
    ) -> Iterator[FullStack]:
        """Yield the estimating equations of each fit whose parameters match ``params`` in shape."""
        for options, score in fits:
            stack = FullStack(analyse(self._patients.sample.scored(score), options))
            renamed = isinstance(params, pd.Series) and list(params.index) != stack.names
            if np.shape(params) == stack.params.shape and not renamed:
                yield stack


rebuild_with(ExternalControlModel._from_stored)
