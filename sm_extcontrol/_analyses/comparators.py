"""The comparators' results, as tables and small objects."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import Failure
from .._core.inference.base import COLUMNS
from .._core.notes import Note
from .._core.options import Settings
from .._endpoints.limits import require_meaning, why_not
from .._estimators.comparators.catalogue import NEED_EXCHANGEABILITY, all_methods, usual_methods
from .._estimators.comparators.dynamic import posterior
from .._estimators.estimates import PatientLevelAnalysis
from .._estimators.resampling import bootstrap
from .._input import arguments
from .._input.options import idle_notes
from .._input.study import LabelledStudy


@dataclass(frozen=True, eq=False)
class SelectiveBorrowing:
    """The adaptive-lasso estimator of Gao et al., and the rows that it borrows.

    Attributes
    ----------
    estimate, std_err, ci_lower, ci_upper, pvalue : float
        Its row of ``compare()``.
    borrowed : Series
        True or False for each external control, under the data's own index.
    """

    estimate: float
    std_err: float
    ci_lower: float
    ci_upper: float
    pvalue: float
    borrowed: pd.Series


@dataclass(frozen=True)
class DynamicBorrowing:
    """The effect's posterior under a robust mixture prior on the control mean.

    Attributes
    ----------
    estimate, std_err : float
        The posterior mean and SD.
    ci_lower, ci_upper : float
        The equal-tailed credible interval.
    pvalue : float
        The posterior probability of the null's side, doubled if the test is two-sided.
    weight : float
        The posterior probability of the external component.
    """

    estimate: float
    std_err: float
    ci_lower: float
    ci_upper: float
    pvalue: float
    weight: float


class Compared(NamedTuple):
    """Each method's row, which is NaN for one that has failed."""

    table: pd.DataFrame
    failures: dict[str, Failure]
    remarks: list[Note]  # on the methods that did not fail

    @property
    def notes(self) -> list[Note]:
        return self.remarks + [
            Note("inference", f"There is no {name} estimate. {why.finding}", why.remedy)
            for name, why in self.failures.items()
        ]


def compare(
    analysis: PatientLevelAnalysis, methods: Any, settings: Settings, with_ancova: bool = False
) -> Compared:
    """Run the methods that are named, which must not fail, or else the usual ones.

    ``with_ancova`` counts ANCOVA among the usual ones, as readers of a report look for it.
    """
    main = analysis.estimates.names
    if methods is None:
        usual = usual_methods(("ancova", *main) if with_ancova and "ancova" not in main else main)
        names = tuple(m for m in usual if not why_not(m, analysis.sample, analysis.options))
    else:
        names = arguments.choices("methods", methods, all_methods(main))
    comparison, failures = bootstrap.comparison(analysis, settings), {}
    table = np.full((len(names), len(COLUMNS)), np.nan)
    for k, name in enumerate(names):
        row = comparison.attempt(name) if methods is None else comparison.row(name)
        if isinstance(row, Failure):
            failures[name] = row
        else:
            table[k] = row
    columns = dict(zip(COLUMNS, table.T, strict=True))
    columns["needs_exchangeability"] = np.isin(names, NEED_EXCHANGEABILITY)
    for need in analysis.options.assumption.needs:
        columns[f"needs_{need}"] = np.isin(names, "combined")
    return Compared(
        pd.DataFrame(columns, list(names)), failures, comparison.notes + idle_notes(settings, names)
    )


def selective(
    analysis: PatientLevelAnalysis, study: LabelledStudy, settings: Settings
) -> tuple[SelectiveBorrowing, list[Note]]:
    comparison = bootstrap.comparison(analysis, settings)
    row = comparison.row("selective_borrowing").tolist()
    labels = study.index[study.order[study.sample.external]]
    borrowed = pd.Series(comparison.selection.borrowed, labels, name="borrowed")
    return SelectiveBorrowing(
        **dict(zip(COLUMNS, row, strict=True)), borrowed=borrowed
    ), comparison.notes


def dynamic(analysis: PatientLevelAnalysis, settings: Settings) -> DynamicBorrowing:
    require_meaning("dynamic_borrowing", analysis.sample, analysis.options)
    effect = analysis.options.effect
    fitted = posterior(analysis.derived, effect, settings.prior_weight)
    row = fitted.row(settings.alpha, analysis.options.hypothesis).tolist()
    return DynamicBorrowing(**dict(zip(COLUMNS, row, strict=True)), weight=fitted.weight)
