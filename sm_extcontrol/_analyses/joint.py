"""Several fits' combined estimates, with their correlation and no patient's data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from .._core.arrays import Array
from .._core.errors import Failure, NoMeaningError
from .._core.inference import multiplicity
from .._core.inference.base import COLUMNS
from .._core.notes import Note, listing
from .._input import arguments
from .fit import SummaryLevelFit

ADJUSTMENTS = ("max-t", "holm", "sequence")


@dataclass(frozen=True, eq=False)
class Member:
    """One analysis. A subgroup has a ``column`` and a ``level``, and may have no fit."""

    name: Any
    fit: SummaryLevelFit | None
    counts: dict[str, int]  # of patients, by group
    sha256: str | None = None
    column: str | None = None
    level: Any = None
    why_no_fit: Failure | None = None


@dataclass(frozen=True, eq=False)
class Joint:
    """Several analyses of one study, or the subgroups of one analysis."""

    members: tuple[Member, ...]
    correlation: Array  # of the members that have a fit
    overall: SummaryLevelFit | None = None  # for subgroups, the fit of all patients
    remarks: tuple[Note, ...] = ()

    @classmethod
    def of_one(cls, fit: SummaryLevelFit) -> "Joint":
        """Wrap a single fit as a joint result with one unnamed member."""
        return cls((Member("", fit, fit.counts),), np.ones((1, 1)))

    @property
    def fits(self) -> dict[Any, SummaryLevelFit]:
        return {member.name: member.fit for member in self.members if member.fit}

    @property
    def failures(self) -> list[Note]:
        """A note for each member that has no fit."""
        return [
            Note("inference", f"{member.name} has no estimate. {why.finding}", why.remedy)
            for member in self.members
            if (why := member.why_no_fit)
        ]

    @property
    def notes(self) -> list[Note]:
        """The members' distinct notes, prefixed by the members' names unless all share them."""
        fits = self.fits
        owners: dict[Note, list[str]] = {}
        for name, fit in fits.items():
            for note in fit.notes:
                owners.setdefault(note, []).append(str(name))
        of_members = [
            note
            if len(names) == len(fits)
            else replace(note, finding=f"{'; '.join(names)}: {note.finding}")
            for note, names in owners.items()
        ]
        return [*self.remarks, *self.failures, *of_members]

    def sources_of(self, subgroups: "Joint") -> list[Any]:
        """Name the analyses whose fit is the one that ``subgroups`` came from."""
        whole = subgroups.overall
        if whole is None or self.overall:
            return []
        return [
            name
            for name, fit in self.fits.items()
            if (fit.description, fit.options.plain()) == (whole.description, whole.options.plain())
            and np.array_equal(fit.estimates.params, whole.estimates.params, equal_nan=True)
        ]

    @property
    def robust(self) -> "Joint":
        """The same analyses, with each ``combined`` test replaced by the ``robust`` test."""
        members = [replace(m, fit=m.fit and _with_robust_test(m.fit)) for m in self.members]
        return replace(self, members=tuple(members))

    def cov(self) -> pd.DataFrame:
        """Give the covariance, correlation_jk se_j se_k, with NaN for a member that has no fit."""
        fits, names = self.fits, self._index([member.name for member in self.members])
        se, index = [fit.estimates.bse[-1] for fit in fits.values()], self._index(fits)
        cov = pd.DataFrame(self.correlation * np.outer(se, se), index, index)
        return cov.reindex(index=names, columns=names)

    def table(self, adjust: str | None, alpha: float) -> pd.DataFrame:
        """Give ``COLUMNS`` for every member; NaN for one with no fit."""
        fits, alpha = self.fits, arguments.number("alpha", alpha, 0, 1)
        rows = self._rows(alpha)
        if adjust is not None:
            adjusted_alpha, pvalues = self._adjusted(
                arguments.choice("adjust", adjust, ADJUSTMENTS), rows[:, -1], alpha
            )
            rows = np.column_stack([self._rows(adjusted_alpha)[:, :-1], pvalues])
        table = pd.DataFrame(rows, self._index(fits), list(COLUMNS))
        return table.reindex(self._index([member.name for member in self.members]))

    def decisions(self, adjust: str | None, alpha: float) -> pd.DataFrame:
        """Give ``table`` for display, with the added columns ``tested`` and ``rejected``.

        No confidence interval matches a stepwise test, so the unadjusted intervals are shown.
        """
        table = self.table(adjust, alpha)
        if adjust != "max-t":
            table = self.table(None, alpha).assign(pvalue=table["pvalue"].to_numpy())
        tested, rejected, stopped = [], [], False
        for member, p in zip(self.members, table["pvalue"], strict=True):
            fit = None if stopped else member.fit
            tested.append(fit is not None)
            rejected.append(fit is not None and p <= level_of_test(fit, alpha))
            if fit and adjust == "sequence":
                stopped = not rejected[-1]
        return table.assign(tested=tested, rejected=rejected)

    def interactions(self) -> pd.DataFrame:
        """Give Welch's F test of equal effects across the levels of each subgroup column.

        The row is NaN unless at least two levels have a fit, and every fit has a finite variance.
        """
        rows = {}
        for column in dict.fromkeys(m.column for m in self.members if m.column is not None):
            levels = [m.fit.estimates for m in self.members if m.fit and m.column == column]
            values = np.array([(each.params[-1], each.bse[-1], each.df) for each in levels]).T
            testable = len(levels) > 1 and np.isfinite(values[:2]).all()
            rows[column] = multiplicity.interaction(*values) if testable else [np.nan] * 4
        return pd.DataFrame(
            list(rows.values()), list(rows), ["statistic", "df", "df_denom", "pvalue"]
        )

    def _rows(self, alpha: float) -> Array:
        pairs = ((fit.estimates, fit.options.hypothesis) for fit in self.fits.values())
        return np.array([e.test().row(alpha, h) for e, h in pairs])

    def _adjusted(self, adjust: str, pvalues: Array, alpha: float) -> tuple[float, Array]:
        """Give the alpha that makes the intervals simultaneous, and the adjusted p-values."""
        if adjust != "max-t":
            # Stepwise tests have no intervals of their own, so these are Bonferroni's.
            stepwise = multiplicity.holm if adjust == "holm" else np.maximum.accumulate
            return alpha / len(pvalues), stepwise(pvalues)
        if borrowing := [k for k, fit in self.fits.items() if fit.options.assumption.borrows]:
            arguments_given = self.fits[borrowing[0]].options.assumption.arguments
            raise NoMeaningError(
                "Max-t needs unbiased estimates, but the assumption about the external controls "
                f"allows {listing(borrowing)} a bias.",
                f'Use adjust="holm" or "sequence", or fit without {arguments_given}.',
            )
        sides = [fit.options.alternative for fit in self.fits.values()]
        tests = multiplicity.SmallestP(self.correlation, sides)
        intervals = multiplicity.SmallestP(self.correlation, ["two-sided"] * len(sides))
        return intervals.level(alpha), np.array([tests.chance(p) for p in pvalues])

    @staticmethod
    def _index(names: Any) -> pd.Index:
        return pd.Index(list(names), tupleize_cols=False)


def _with_robust_test(fit: SummaryLevelFit) -> SummaryLevelFit:
    tests = {**fit.estimates.tests, "combined": fit.borrowing.robust}
    return replace(fit, estimates=replace(fit.estimates, tests=tests))


def level_of_test(fit: SummaryLevelFit, alpha: float) -> float:
    """Give the level of the fit's test that matches a two-sided ``1 - alpha`` interval."""
    return alpha / 2 if fit.options.hypothesis.one_sided else alpha


def correlation(influence: Sequence[pd.Series]) -> Array:
    """Give the estimates' correlation matrix, from their influence values indexed by patient.

    For influence values u and v, the correlation is sum(u v) / sqrt(sum(u^2) sum(v^2)). A patient
    who is not in an analysis has no influence on it.
    """
    table = pd.concat(influence, axis=1).fillna(0.0).to_numpy()
    norm = np.linalg.norm(table, axis=0)
    unit = table / np.where(norm > 0, norm, 1.0)  # the norm is zero for a fit with no events
    out = unit.T @ unit
    np.fill_diagonal(out, 1.0)
    return out


def matching_notes(treated: Mapping[Any, pd.Series]) -> list[Note]:
    """Warn if two fits put their shared patients in inconsistent arms, as renumbering would.

    The arms are inconsistent if the two-by-two table of one fit's arm by the other's has patients
    in more than two cells.
    """
    table = pd.concat(treated.values(), axis=1).to_numpy(float)
    arms = (1.0 * (table == 0), 1.0 * (table == 1))
    cells = np.sum([one.T @ other > 0 for one, other in product(arms, arms)], axis=0)
    crossed, names = np.argwhere(cells > 2), list(treated)
    if not len(crossed):
        return []
    first, second = (names[k] for k in crossed[0])
    finding = (
        f"Patients who share an arm in {first!r} are in different arms in {second!r}, "
        "which is right only in a factorial trial."
    )
    return [Note("data", finding, "Check that `subject` means the same in every model.")]
