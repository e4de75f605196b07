"""The members that results inherit from statsmodels: each works, or says why it cannot."""

import copy
import warnings
from dataclasses import replace
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults

from .._analyses.finish import finish, with_context
from .._analyses.fit import SummaryLevelFit
from .._analyses.predictions import predict
from .._core.arrays import Array, Mask
from .._core.errors import UnavailableError
from .._core.inference.base import Inference
from .._core.notes import Note, warn
from .._estimators.analysis import analyse
from .._estimators.estimates import PatientLevelAnalysis
from .._estimators.paper.full_stack import FullStack
from .._input import arguments
from .._storage import Storable, Stored
from .._storage.files import load_pickle, save_pickle
from . import unavailable

# SciPy's F distribution does not take infinite degrees of freedom.
_AS_GOOD_AS_INFINITE = 1e9
_NOT_TERMS = "`params` holds estimators of one effect, not regression terms"


class BaseResults(Storable, GenericLikelihoodModelResults):
    """Tables are built on each access, so changing one cannot change the results."""

    scale = 1.0

    def __init__(
        self,
        model: Any,  # the ExternalControlModel
        source: PatientLevelAnalysis | SummaryLevelFit,  # just fitted, or loaded
        score: Array | None,
    ) -> None:
        self.model = model._fitted(source.options, score)
        self._options, self._estimates, self._score = source.options, source.estimates, score
        self._solved = source if isinstance(source, PatientLevelAnalysis) else None
        self._loaded = source if isinstance(source, SummaryLevelFit) else None

    @cached_property
    def _fit(self) -> SummaryLevelFit:
        """The summary-level fit. It needs further model fits, so it is computed on first use."""
        fit = self._loaded
        if fit is None:
            return finish(self.model._description, self._analysis)
        incomplete = fit.variances is None and self.model._study is not None
        return with_context(fit, self._analysis) if incomplete else fit

    @property
    def params(self) -> pd.Series:
        """Each estimator's estimate of the effect. ``combined`` is the answer."""
        return self._named(self._estimates.params)

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._named(self._estimates.bse)

    @property
    def tvalues(self) -> pd.Series:
        """The Wald statistics: ``(params - null) / bse``."""
        return (self.params - self._options.null) / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """The p-values for the fit's ``null`` and ``alternative``."""
        return self._named([test.pvalue(self._options.hypothesis) for test in self._tests])

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The same as ``cov_params()``."""
        names = list(self._estimates.names)
        return pd.DataFrame(self._estimates.cov, names, names, copy=True)

    @property
    def cov_type(self) -> str:
        """The kind of standard error, as it was given to ``fit``."""
        return self._options.cov_type

    @property
    def df_resid(self) -> float:
        """Welch's degrees of freedom; infinite where the quantiles are normal."""
        return self._estimates.df

    @property
    def use_t(self) -> bool:
        """Whether the quantiles come from Student's t."""
        return bool(np.isfinite(self.df_resid))

    @property
    def nobs(self) -> int:
        """The number of patients analysed, both trial and external."""
        return sum(self.model._description.counts["analysed"].values())

    @property
    def fittedvalues(self) -> pd.Series:
        """Each analysed patient's mean outcome under the outcome model of the patient's own arm.

        These are the models of ``predict``, which are fitted to the trial alone and are not
        cross-fitted. An external patient gets the control arm's prediction.
        """
        self._require_predictions("fittedvalues")
        study = self.model._patients
        by_arm = predict(study, self._fit, None, None, None)
        is_treated = study.unsorted(study.sample.a) == 1
        return pd.Series(np.where(is_treated, by_arm["treated"], by_arm["control"]), study.index)

    @property
    def resid(self) -> pd.Series:
        """The outcomes minus ``fittedvalues``; NaN where the outcome is missing."""
        self._require_predictions("resid")
        study = self.model._patients
        response = study.sample.response
        gaps = response.missing(study.sample, self._options)
        return study.unsorted(response.endog if gaps is None else gaps[1]) - self.fittedvalues

    def conf_int(self, alpha: float = 0.05, cols: Any = None) -> pd.DataFrame:
        """Give two-sided confidence intervals, which agree with ``pvalues``.

        Parameters
        ----------
        alpha : float
            One minus the confidence level: 0.05 gives 95% intervals.
        cols : list of int, optional
            The positions of the rows to return.

        Returns
        -------
        DataFrame
            Lower limits in column 0, upper limits in column 1.
        """
        alpha = arguments.number("alpha", alpha, 0, 1)
        limits = pd.DataFrame(
            [test.interval(alpha) for test in self._tests], list(self._estimates.names)
        )
        return limits if cols is None else limits.iloc[np.atleast_1d(cols)]

    def cov_params(self, *args: Any, **kwargs: Any) -> Any:
        """Give the covariance of ``params``; the arguments are statsmodels'."""
        if not args and not kwargs:
            return self.normalized_cov_params
        rows = args[0] if args else kwargs.get("r_matrix")
        return self._as_statsmodels(self._unused_nonfinite(rows)).cov_params(*args, **kwargs)

    def t_test(self, r_matrix: Any, *args: Any, **kwargs: Any) -> Any:
        """Give two-sided Wald tests of hypotheses like ``"combined = -2"``, as in statsmodels."""
        self._warn_of_bias()
        infinite = self._unused_nonfinite(np.zeros(len(self._estimates.names)))
        test = self._as_statsmodels(infinite).t_test(r_matrix, *args, **kwargs)
        if (undefined := self._constraints(r_matrix)[:, infinite].any(1)).any():
            for name in ("effect", "sd", "tvalue", "statistic", "pvalue"):
                value = getattr(test, name)
                setattr(test, name, np.where(undefined.reshape(np.shape(value)), np.nan, value))
        return test

    def wald_test(self, r_matrix: Any, *args: Any, scalar: bool = True, **kwargs: Any) -> Any:
        """Test linear hypotheses jointly, as in statsmodels."""
        self._warn_of_bias()
        estimates, k = self._estimates, len(self._estimates.weights)
        rows = self._constraints(r_matrix)
        rank = np.linalg.matrix_rank(rows)
        plain = self._as_statsmodels(self._unused_nonfinite(rows))
        # Row k is the weighted sum of the components by construction, so that constraint is void.
        identity = np.zeros(len(estimates.names))
        identity[:k], identity[k] = estimates.weights, -1
        if 1 < rank == np.linalg.matrix_rank([*rows, identity], 1e-10):
            kwargs.setdefault("df_constraints", rank - 1)
            if self._options.cross_fit:
                # Cross-fitted weights vary a little between patients; make the sum exact.
                mixes = np.eye(len(identity))
                mixes[k] += identity
                kwargs.setdefault("cov_p", mixes @ plain.normalized_cov_params @ mixes.T)
        with warnings.catch_warnings():
            if "df_constraints" in kwargs:
                warnings.filterwarnings("ignore", "covariance of constraints")
            return plain.wald_test(r_matrix, *args, scalar=scalar, **kwargs)

    def wald_test_terms(self, *args: Any, scalar: bool = True, **kwargs: Any) -> Any:
        """Test each estimator against zero, as in statsmodels."""
        plain, df = self._as_statsmodels(), []

        def wald_test(*args: Any, **kwargs: Any) -> Any:
            test = self.wald_test(*args, **kwargs)
            df.append(int(test.df_num if test.distribution == "F" else test.df_denom))
            return test

        plain.wald_test = wald_test
        terms = plain.wald_test_terms(*args, scalar=scalar, **kwargs)
        # Older statsmodels counts the rows of each constraint instead.
        terms.table["df_constraint"] = df
        return terms

    @property
    def score_obsv(self) -> Array:
        """The estimating functions at ``stack.params``."""
        stack = self._full_stack
        return self.model._patients.unsorted(stack.scores(stack.params))

    @property
    def hessv(self) -> Array:
        """The Jacobian of the summed estimating functions at ``stack.params``."""
        stack = self._full_stack
        return stack.jacobian(stack.params)

    @property
    def covjhj(self) -> Array:
        """The plain sandwich covariance of ``stack.params``."""
        return self._full_stack.cov()

    @property
    def bsejhj(self) -> Array:
        """The plain sandwich standard errors of ``stack.params``."""
        return np.sqrt(self.covjhj.diagonal())

    def remove_data(self) -> None:
        """Remove the patients' rows. Summaries, tests, records and ``predict`` still work.

        The model that was fitted keeps its data; these results get a copy without it.
        """
        self._fit = self._fit  # compute it while the rows are still here
        self.model, self._score, self._solved = self.model._without_data(), None, None

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save in a versioned format that later releases open with :meth:`load`.

        Parameters
        ----------
        fname : str, path or binary file
            The file to write.
        remove_data : bool
            Whether to leave the patients' rows out of the file. If so, they are also removed from
            these results once the file is written, as by :meth:`remove_data`.
        """
        save_pickle(self._stripped() if remove_data else self, fname)
        if remove_data:
            self.remove_data()

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open what :meth:`save` wrote. As with any pickle, load only a file that you trust.

        Parameters
        ----------
        fname : str, path or binary file
            The file.

        Returns
        -------
        ExternalControlResults
        """
        return load_pickle(fname)

    __dir__ = unavailable.other_members
    df_model = unavailable.attribute(
        "df_model", f"{_NOT_TERMS}. The tests' degrees of freedom are `df_resid`"
    )
    summary2 = unavailable.method(
        "summary2", "use summary() for text, HTML or LaTeX, and summary_frame() for a DataFrame"
    )
    llf = unavailable.attribute("llf")
    aic = unavailable.attribute("aic")
    bic = unavailable.attribute("bic")
    covjac = unavailable.attribute("covjac")
    bsejac = unavailable.attribute("bsejac")
    df_modelwc = unavailable.attribute("df_modelwc")
    initialize = unavailable.method("initialize", "results come from the model's fit")
    get_nlfun = unavailable.method("get_nlfun", "choose the scale with fit(effect=)")
    t_test_pairwise = unavailable.method("t_test_pairwise", _NOT_TERMS)
    bootstrap = unavailable.method(
        "bootstrap", "it would resample across arms; use fit(cov_type='bootstrap')"
    )
    get_prediction = unavailable.method(
        "get_prediction", "the working models need not be right, so they have no intervals"
    )

    @property
    def _analysis(self) -> PatientLevelAnalysis:
        """The patient-level analysis. Loaded results refit it, but keep their stored estimates."""
        if self._solved is None:
            refitted = analyse(self.model._patients.sample.scored(self._score), self._options)
            self._solved = replace(refitted, estimates=self._estimates)
        return self._solved

    @property
    def _full_stack(self) -> FullStack:
        if self._options.cross_fit:
            raise UnavailableError(
                "The stack is not available: a cross-fitted estimate does not solve one set of "
                "estimating equations. Fit without `cross_fit` to inspect the paper's."
            )
        return FullStack(self._analysis)

    def _influence(self, patients: Any) -> pd.Series:
        """Give the influence on ``combined`` of each of the ``patients``, and of each study."""
        values, by_study = self._analysis.influence[-1], self._analysis.beyond_patients
        by_patient = pd.Series(values, patients[: len(values)])
        return pd.concat([by_patient, pd.Series(by_study)]) if by_study else by_patient

    @property
    def _tests(self) -> list[Inference]:
        return [self._estimates.test(name) for name in self._estimates.names]

    def _require_predictions(self, name: str) -> None:
        about = self.model._description
        if not about.endpoint.predicts:
            raise UnavailableError(
                f"`{name}` is not available: the working models of {about.outcome!r} are fitted to "
                "pseudo-outcomes, and do not predict a patient's outcome."
            )

    def _warn_of_bias(self) -> None:
        if self._estimates.external_weight:
            finding = (
                "A Wald test makes no allowance for the bias that the assumption about the "
                "external controls permits, so for the combined estimate its p-value can be too "
                "small and its interval too narrow."
            )
            remedy = "Use `pvalues` and conf_int(), and give a margin to fit as `null`."
            warn([Note("inference", finding, remedy)], stacklevel=4)

    def _stripped(self) -> "BaseResults":
        """Give a copy without the patients' rows."""
        other = copy.copy(self)
        other._fit = self._fit
        other.remove_data()
        return other

    def _stored(self) -> Stored:
        return replace(self.model._stored(), fit=self._fit, score=self._score)

    def _named(self, values: Array | list[float]) -> pd.Series:
        return pd.Series(values, list(self._estimates.names), copy=True)

    def _constraints(self, r_matrix: Any) -> Array:
        return patsy.DesignInfo(self._estimates.names).linear_constraint(r_matrix).coefs

    def _unused_nonfinite(self, rows: Any) -> Mask:
        """Mark the estimates that are not finite and that no constraint in ``rows`` involves."""
        estimates = self._estimates
        infinite = ~np.isfinite(estimates.params + estimates.cov.diagonal())
        if rows is None or np.shape(rows)[-1:] != infinite.shape:
            return np.zeros_like(infinite)
        return infinite & ~np.atleast_2d(rows).any(0)

    def _as_statsmodels(self, masked: Mask | None = None) -> LikelihoodModelResults:
        """Wrap the estimates as plain statsmodels results, in order to use its Wald tests.

        Zero times infinity would spoil every test, so each ``masked`` estimate is replaced by
        zero, with a variance of one.
        """
        estimates = self._estimates
        params, cov = estimates.params.copy(), estimates.cov.copy()
        if masked is not None:
            params[masked] = cov[masked] = cov[:, masked] = 0.0
            cov[masked, masked] = 1.0
        model = SimpleNamespace(data=self.model.data, exog_names=list(estimates.names))
        results = LikelihoodModelResults(model, params, cov)
        results.use_t, results.df_resid = self.use_t, min(estimates.df, _AS_GOOD_AS_INFINITE)
        return results
