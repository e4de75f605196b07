"""The mean at one visit or over several, with missing outcomes imputed from the other visits."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ..._core.arrays import Array, Index, Mask
from ..._core.effects import DIFFERENCE
from ..._core.errors import EstimationError
from ..._core.notes import Note, listing
from ..._core.options import Options, visit_name
from ..._core.response import Response
from ..._core.rows import BaselineSample
from .. import words
from ..outcomes import CONTROL_MEAN, LOG_RATIO, moments
from .imputation import REFERENCE_BASED, SharedModel, SharedOutcomes, impute_one_group
from .visit_model import FitOnce, Fitter, fit_visits

_EXTERNAL = "external source"


@dataclass(frozen=True, eq=False)
class Visits(Response):
    values: Array  # a column for each visit, in order; NaN where missing
    labels: tuple[str | float, ...]
    # Where a departure from missing at random applies: by patient and visit, true from the first
    # visit off treatment; or by patient, who is then off treatment after their last outcome.
    discontinued: Mask | None = None

    name, words, predicts = "visits", words.VISITS, True
    effects = (DIFFERENCE, LOG_RATIO, CONTROL_MEAN)

    @property
    def visits(self) -> tuple[str | float, ...]:
        return self.labels

    def derive(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> tuple[Array, list[Note]]:
        y, contrast = np.empty(rows.n), visit_weights(self.labels, options.at)
        notes: list[Note] = []
        if self.shares_model(rows, options):
            both, notes = self._both_arms(rows, weight, options)
            y[rows.trial] = both.y
        else:
            for arm, group in rows.arms.items():
                y[group], more = self._one_arm(arm, rows, weight, contrast)
                notes += more
        if rows.n_external:
            group = rows.external
            y[group] = self._external(rows, weight, contrast)
        return y, notes

    def derive_sources(self, rows: BaselineSample, weight: Array, options: Options) -> Array:
        """Impute the trial's controls and the external controls separately, without the treated."""
        y, contrast, group = np.zeros(rows.n), visit_weights(self.labels, options.at), rows.external
        y[rows.trial_controls], _ = self._one_arm("control", rows, weight, contrast)
        own = self._modelled_external(
            rows, weight, nearest_observed_weights(self.values[group], contrast)
        )
        if own is None:
            raise self._too_few_completers(_EXTERNAL, {_EXTERNAL: group})
        y[group] = own
        return y

    def derive_each_source(
        self,
        rows: BaselineSample,
        sources: list[Index],
        weight: Array,
        pooled: Array,
        options: Options,
    ) -> Array:
        """Impute each source from its own model, or from the pooled model if it is too small."""
        y, contrast = pooled.copy(), visit_weights(self.labels, options.at)
        for source in sources:
            values, design = self.values[source], rows.outcome.take(source)
            if np.isnan(values[:, contrast > 0]).all(0).any():
                y[source] = np.nan
                continue
            own, _ = impute_one_group(
                _EXTERNAL, values, design, contrast, weight[source], fit_visits
            )
            if own is not None:
                y[source] = own
        return y

    def shares_model(self, rows: BaselineSample, options: Options) -> bool:
        lacking = np.isnan(self._analysed(options)[rows.trial]).any()
        return options.imputation != "by_arm" and bool(lacking)

    def common_influence(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> Array | None:
        if not self.shares_model(rows, options):
            return None
        return self._both_arms(rows, weight, options)[0].common

    def anchored(self, options: Options) -> "Visits | None":
        return (
            _Anchored(self.values, self.labels, self.discontinued)
            if options.imputation in REFERENCE_BASED
            else None
        )

    def summarize(
        self, rows: BaselineSample, group: slice | Index, options: Options
    ) -> dict[str, Any]:
        by_visit = [moments(column) for column in self.values[group].T]
        return moments(self._analysed(options)[group].mean(1)) | {"by_visit": by_visit}

    def check(self, rows: BaselineSample, options: Options) -> tuple[Options, list[Note]]:
        contrast = visit_weights(self.labels, options.at)
        at = tuple(visit for visit, weight in zip(self.labels, contrast, strict=True) if weight)
        notes = self._off_treatment_notes(rows, options) + self._reference_based_notes(
            rows, options
        )
        return replace(options, at=at if len(at) > 1 else at[0]), notes

    def external_gap(self, rows: BaselineSample, options: Options) -> str | None:
        if np.isnan(self._analysed(options)[rows.external]).all(0).any():
            return "The external controls lack an analysed visit, so their nearest visit stands in."
        return None

    def fully_observed(self, options: Options) -> bool:
        return not np.isnan(self._analysed(options)).any()

    def missing(self, rows: BaselineSample, options: Options) -> tuple[Array, Array]:
        contrast = visit_weights(self.labels, options.at)
        return (np.isnan(self.values) & self._marked()) @ contrast, self._analysed(options).mean(1)

    def unshifted_notes(self, rows: BaselineSample, options: Options) -> list[Note]:
        if not self._marks_visits:
            return []
        return self._unmarked_notes("The shift", self._marked(), rows, options)

    def shifted(self, rows: BaselineSample, shift: Array) -> "Visits":
        return replace(self, values=self.values + shift[:, None])

    def fitted_once(self) -> "Visits":
        """Give the same records, with a cache of fitted models for analysing each visit in turn."""
        return _FittedOnce(self.values, self.labels, self.discontinued)

    @property
    def _fit(self) -> Fitter:
        return fit_visits

    def _analysed(self, options: Options) -> Array:
        """Give the columns of the visits that the estimand concerns."""
        return self.values[:, visit_weights(self.labels, options.at) > 0]

    def _marked(self) -> Mask:
        """Give ``discontinued`` as a matrix: a column for each visit, or one column for all."""
        n = len(self.values)
        return (np.full(n, True) if self.discontinued is None else self.discontinued).reshape(n, -1)

    @property
    def _marks_visits(self) -> bool:
        return self.discontinued is not None and self.discontinued.ndim == 2

    def _off_treatment(self, options: Options) -> Mask:
        """Mark the visits that the imputation takes to be off treatment."""
        if options.imputation not in REFERENCE_BASED:
            return np.zeros(self.values.shape, bool)
        if self._marks_visits:
            return self._marked()
        none_later = np.logical_and.accumulate(np.isnan(self.values)[:, ::-1], axis=1)[:, ::-1]
        return none_later & self._marked()

    def _off_treatment_notes(self, rows: BaselineSample, options: Options) -> list[Note]:
        """Say how outcomes observed off treatment are used, or that none are assumed to exist."""
        reference_based = options.imputation in REFERENCE_BASED
        observed = ~np.isnan(self.values) & self._marked()
        if self._marks_visits and observed.any():
            use = (
                "and inform those patients' missing outcomes, but the imputation model is fitted "
                "without them"
                if reference_based
                else "and the imputation model does not tell them from the others"
            )
            counted = f"{observed.sum()} outcomes of {observed.any(1).sum()} trial patients"
            finding = f"{counted} were recorded off treatment. They stay in the analysis {use}."
            return [Note("info", finding)]
        if self._marks_visits or self.discontinued is None or not reference_based:
            return []
        finding = (
            "Discontinuation is marked for whole patients, so each is taken to be on treatment up "
            "to their last outcome, and off treatment only after it."
        )
        remedy = "If any outcome was off treatment, make `discontinued` true from that visit on."
        if finished := observed[rows.treated, -1].sum():
            finding += f" Yet {finished} marked treated patients have an outcome at the last visit."
        return [Note("missing_data" if finished else "info", finding, remedy)]

    def _reference_based_notes(self, rows: BaselineSample, options: Options) -> list[Note]:
        """Say so if a reference-based imputation treats some treated patients' outcomes as MAR."""
        if options.imputation not in REFERENCE_BASED:
            return []
        what = "The reference-based imputation"
        return self._unmarked_notes(what, self._off_treatment(options), rows, options)

    def _unmarked_notes(
        self, departure: str, off_treatment: Mask, rows: BaselineSample, options: Options
    ) -> list[Note]:
        """Note how many treated patients with a missing outcome a departure from MAR affects.

        ``departure`` names it, and it applies at the visits that are ``off_treatment``.
        """
        missing = np.isnan(self.values) & (visit_weights(self.labels, options.at) > 0)
        lacking = missing[rows.treated].any(1).sum()
        affected = (missing & off_treatment)[rows.treated].any(1).sum()
        if affected == lacking:
            return []
        others = "have a later outcome, or are not marked as having discontinued,"
        remedy = "Check `discontinued`, and leave out any end-of-treatment visit with `subset`."
        if self._marks_visits:
            others = "are not marked as off treatment by then"
            remedy = "To mark a patient who left, add a row for their first visit off treatment."
        finding = (
            f"{departure} applies to {affected or 'none'} of the {lacking} treated patients who "
            f"lack an analysed outcome. Those who {others} are taken as missing at random."
        )
        # Flags by visit cannot mark a patient whose later rows are absent.
        if affected > (lacking / 2 if self._marks_visits else 0):
            return [Note("info", finding, remedy if self._marks_visits else "")]
        return [Note("missing_data", finding, remedy)]

    def _one_arm(
        self, arm: str, rows: BaselineSample, weight: Array, contrast: Array
    ) -> tuple[Array, list[Note]]:
        group_name, group = f"{arm} arm", rows.arms[arm]
        design = rows.trial_design.take(group)
        y, notes = impute_one_group(
            group_name, self.values[group], design, contrast, weight[group], self._fit
        )
        if y is None:
            raise self._too_few_completers(group_name, {group_name: group})
        return y, notes

    def _both_arms(
        self, rows: BaselineSample, weight: Array, options: Options
    ) -> tuple[SharedOutcomes, list[Note]]:
        off_treatment = self._off_treatment(options)
        both, notes = SharedModel(
            rows,
            self.values[rows.trial],
            weight[rows.trial],
            visit_weights(self.labels, options.at),
            options.imputation,
            off_treatment[rows.trial],
            anchored=isinstance(self, _Anchored),
            fit=self._fit,
        ).impute()
        if both is None:
            arms = {f"{arm} arm": group for arm, group in rows.arms.items()}
            raise self._too_few_completers("trial", arms, off_treatment)
        return both, notes

    def _external(self, rows: BaselineSample, weight: Array, contrast: Array) -> Array:
        """Impute the external outcomes from their own model, or failing that by the visit means."""
        values = self.values[rows.external]
        contrast = nearest_observed_weights(values, contrast)
        if (y := self._modelled_external(rows, weight, contrast)) is not None:
            return y
        analysed = values[:, contrast > 0]
        return (
            np.where(np.isnan(analysed), np.nanmean(analysed, axis=0), analysed)
            @ contrast[contrast > 0]
        )

    def _modelled_external(
        self, rows: BaselineSample, weight: Array, contrast: Array
    ) -> Array | None:
        group = rows.external
        design = rows.outcome.take(group)
        return impute_one_group(
            _EXTERNAL, self.values[group], design, contrast, weight[group], self._fit
        )[0]

    def _too_few_completers(
        self, group_name: str, groups: dict[str, slice], off_treatment: Mask | np.bool_ = np.False_
    ) -> EstimationError:
        lists, observed = [], ~np.isnan(self.values)
        outcome = "an outcome on treatment" if (observed & off_treatment).any() else "an outcome"
        for name, group in groups.items():
            counts = zip(self.labels, (observed & ~off_treatment)[group].sum(0), strict=True)
            listed = ", ".join(f"{n} at {visit_name(visit)}" for visit, n in counts)
            lists.append(f"{listed} in the {name}")
        return EstimationError(
            f"The {group_name} has too few completers, or too little variation among them, to "
            f"model its visits even without covariates (patients with {outcome}: "
            f"{'; '.join(lists)}).",
            "Analyse an earlier visit with `at`, or leave out sparse visits with `subset`.",
        )


class _Anchored(Visits):
    """The same records, analysed as if the effect lost by discontinuation were known.

    This gives the information-anchored standard error, which is close to the one under MAR.
    """

    def common_influence(self, rows: BaselineSample, weight: Array, options: Options) -> None:
        """Skip a second fit of the model, since only the difference's standard error is used."""


@dataclass(frozen=True, eq=False)
class _FittedOnce(Visits):
    models: FitOnce = field(default_factory=FitOnce)

    @property
    def _fit(self) -> Fitter:
        return self.models

    def take(self, rows: Index | slice) -> Any:
        """Resample without the cache, since a resample's models are used only once."""
        return Visits(self.values, self.labels, self.discontinued).take(rows)


def visit_weights(labels: tuple[str | float, ...], at: Any) -> Array:
    """Give each visit's weight in the estimand. ``at`` is a visit, several, or None: the last."""
    spelled = [_spelling(label) for label in labels]
    chosen = labels[-1:] if at is None else at if isinstance(at, tuple) else (at,)
    if absent := [visit for visit in chosen if _spelling(visit) not in spelled]:
        raise EstimationError(
            f"The trial has no outcome at {listing(map(visit_name, absent))}, only at the visits "
            f"{listing(map(visit_name, labels), 20)}.",
            "Give `at` one of them, or a list.",
        )
    weight = np.isin(spelled, [_spelling(visit) for visit in chosen])
    return weight / weight.sum()


def _spelling(label: str | float) -> str:
    return " ".join(visit_name(label).split()).casefold()


def nearest_observed_weights(values: Array, weights: Array) -> Array:
    """Move the weight of a visit at which these rows have no outcome to the nearest that has."""
    observed = np.flatnonzero(~np.isnan(values).all(0))
    if not len(observed):
        raise EstimationError(
            "No external control has an outcome at any of the trial's visits.",
            "Check that both sources number their visits alike, or leave the external rows out.",
        )
    nearest = observed[np.abs(np.arange(len(weights))[:, None] - observed).argmin(1)]
    return np.bincount(nearest, weights, len(weights))
