"""The two ways to build a model: from arrays, and from a formula."""

from typing import Any, TypeVar

from statsmodels.base.model import GenericLikelihoodModel

from .._common.arrays import Array
from .._common.options import Options
from .._common.warning_classes import warn
from .._input import arguments
from .._input.formulas.from_frame import read_frame
from .._input.formulas.predictor import Predictor
from .._input.formulas.specification import FormulaArguments, specify
from .._input.from_arrays import ArrayArguments, read_arrays
from .._input.study import Description, Study
from .._storage import Storable

Model = TypeVar("Model", bound="BaseModel")


class BaseModel(Storable, GenericLikelihoodModel):
    """Reads the data, and holds the study that ``ExternalControlModel`` fits."""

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
        arguments.no_others(BaseModel.__init__, unknown)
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
            marks the patients in whom another event ruled it out.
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
            The trial's label in ``source``. Every other source is external.
        treated, control : scalar, optional
            The arms' labels in ``treat``. Other arms, and external rows not on control,
            are left out and counted.
        family : {"gaussian", "binomial", "poisson"} or statsmodels family
            The family of the outcome's working models.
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
            With ``visit`` or ``dropout``, a column that is 1 or True for the patients to whom a
            reference-based imputation or a tipping-point shift applies. By default those apply
            to all who lack the outcome.
        missing : {"drop", "raise"}
            What to do about rows with missing values. Dropped rows are counted.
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
            missing=missing,
            eval_env=eval_env,
        )
        model = cls._of(*read_frame(specify(given), data, subset))
        warn(model._description.notes)
        return model

    @classmethod
    def _of(
        cls: type[Model], study: Study | None, description: Description, predictor: Predictor | None
    ) -> Model:
        model = cls.__new__(cls)
        model._set(study, description, predictor)
        return model

    def _set(
        self, study: Study | None, description: Description, predictor: Predictor | None
    ) -> None:
        self._study, self._description, self._predictor = study, description, predictor
        self._names = Options().estimators
        self._fits: dict[tuple[str, bool, bool], tuple[Options, Array | None]] = {}
        self.formula = description.formula
