"""Decide which rows are analysed, in which group, and account for all the others."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._core.arrays import Index, Mask
from .._core.notes import SUBJECT, Note, listing
from .._core.rows import ARMS
from .columns import Column, Gaps, any_gap, any_missing, fold

ANALYSED = (*ARMS, "external")  # in the order of a sample's rows
# A row's group is a position here.
GROUPS = (
    *ANALYSED,
    "other_arm",
    "external_not_control",
    "trial_unknown_arm",
    "external_unknown_arm",
    "unknown_source",
)
TREATED, CONTROL, EXTERNAL, OTHER_ARM, NOT_CONTROL, NO_ARM, EXTERNAL_NO_ARM, NO_SOURCE = range(8)
HOW_TO_IMPUTE = 'To keep the patients who lack a covariate, use missing="impute".'
_LARGE_LOSS = 0.1  # of the external controls


@dataclass(frozen=True)
class GroupLabels:
    """The values that mark the trial and its two arms; None means 0/1 coding."""

    trial: Any = None
    treated: Any = None
    control: Any = None


@dataclass(frozen=True, eq=False)
class AnalysisSet:
    """The analysed rows, in the caller's order, and what became of the rest."""

    rows: Index
    group: Index
    counts: dict[str, dict[str, int]]
    notes: list[Note]


class Sources(NamedTuple):
    """The external sources' names, and each row's position among them, which is -1 in the trial."""

    names: tuple[str, ...] = ()
    codes: Index | None = None  # None unless there are several

    @classmethod
    def of(cls, source: Column, external: Mask) -> "Sources":
        """Read the ``external`` rows' labels. Spellings of one label merge into the commonest."""
        column = source.take(external).factor()
        levels = column.levels or ()
        sizes = np.bincount(column.values, minlength=len(levels))
        spellings: dict[str, list[int]] = {}
        for k, level in enumerate(levels):
            spellings.setdefault(fold(level), []).append(k)
        names: list[str] = []
        place = np.empty(len(levels), np.intp)
        for same in spellings.values():
            place[same] = len(names)
            names.append(str(levels[same[sizes[same].argmax()]]).strip())
        codes = np.full(len(source), -1)
        codes[external] = place[column.values]
        return cls(tuple(names), codes if len(names) > 1 else None)


def trial_rows(source: Column, labels: GroupLabels) -> Mask:
    if labels.trial is None:
        return _zero_one(source, "source", "trial=") == 1
    return _matches(source, labels.trial, "trial")


def arm_labels(treat: Column, group: Index, labels: GroupLabels) -> tuple[str, str] | None:
    """Give the commonest spelling of each arm's label, if the user named the arms."""
    if labels.treated is None and labels.control is None:
        return None
    column = treat.factor()
    codes = (np.bincount(column.values[group == arm]).argmax() for arm in (TREATED, CONTROL))
    treated, control = (str((column.levels or ())[code]).strip() for code in codes)
    return treated, control


def classify(source: Column, treat: Column, labels: GroupLabels) -> Index:
    """Give each row's position in ``GROUPS``."""
    in_trial = trial_rows(source, labels)
    if not in_trial.any():
        raise ValueError(
            f"No row has {source.name!r} equal to 1, so there is no trial. "
            "Check `source` and `subset`, or name the trial with trial=."
        )
    if labels.treated is None and labels.control is None:
        values = _zero_one(treat, "treat", "treated= and control=")
        treated, control = values == 1, values == 0
    else:
        treated, control = _labelled_arms(treat, labels, in_trial)
    if labels.trial is None and not (treated & in_trial).any() and treated[~source.missing].any():
        raise ValueError(
            f"The trial's treated arm is empty: every treated row has {source.name!r} equal to "
            "0. If that column marks the external rows, give trial=0, or reverse it."
        )
    arm = np.where(treated, TREATED, np.where(control, CONTROL, OTHER_ARM))
    group = np.where(in_trial, arm, np.where(control, EXTERNAL, NOT_CONTROL))
    unknown = treat.missing
    group[source.missing] = NO_SOURCE
    if not unknown.any():
        return group
    unknown = unknown & ~source.missing
    group[unknown] = np.where(in_trial[unknown], NO_ARM, EXTERNAL_NO_ARM)
    if (group == EXTERNAL_NO_ARM).any() and not (group == EXTERNAL).any():
        raise ValueError(
            f"{treat.name!r} is missing on the external rows, and none is marked as control. "
            "If they all had the control treatment, fill in its value for them."
        )
    return group


def _zero_one(column: Column, argument: str, labels: str) -> Any:
    """Read 0/1 values. ``labels`` names the arguments that would allow any others."""
    if not column.is_zero_one:
        raise ValueError(
            f"`{argument}` ({column.name!r}) must be 0/1 or boolean, but has the values "
            f"{listing(column.factor().levels or ())}. Say what they mean with {labels}."
        )
    return column.numbers_or_nan()


def _matches(column: Column, label: Any, argument: str) -> Mask:
    """Mark the rows whose value is ``label``, whatever its case or spacing."""
    factor = column.factor()
    levels = factor.levels or ()
    hits = [fold(level) == fold(label) for level in levels]
    if not any(hits):
        raise ValueError(
            f"{argument}={label!r} matches no row: {column.name!r} has the values "
            f"{listing(levels, 12)}. Use one of them."
        )
    return np.array([*hits, False])[factor.values]


def _labelled_arms(treat: Column, labels: GroupLabels, in_trial: Mask) -> tuple[Mask, Mask]:
    """Mark the treated and control rows. An arm with no label is the trial's other value."""
    treated, control = labels.treated, labels.control
    if treated is None or control is None:
        given, absent = ("treated", "control") if control is None else ("control", "treated")
        others = treat.take(in_trial & ~_matches(treat, getattr(labels, given), given))
        levels = others.factor().levels or ()
        if len(set(map(fold, levels))) != 1:
            raise ValueError(
                f"Name the {absent} arm with {absent}=: besides the {given} arm, "
                f"{treat.name!r} has the values [{listing(levels)}] in the trial."
            )
        treated, control = (treated, levels[0]) if control is None else (levels[0], control)
    if fold(treated) == fold(control):
        raise ValueError(f"`treated` and `control` are both {treated!r}. Name two different arms.")
    return _matches(treat, treated, "treated"), _matches(treat, control, "control")


def design_gaps(propensity: Any, strata: list[Column], group: Index, needed: Gaps) -> Gaps:
    """Mark the trial rows with no propensity or stratum.

    An external row needs no stratum. It may lack a propensity only if ``needed`` drops it anyway.
    """
    gaps = [(column.name, column.missing & (group < EXTERNAL)) for column in strata]
    if not isinstance(propensity, Column):
        return gaps
    lacking = propensity.missing & (group == EXTERNAL) & ~any_gap(needed, len(group))
    if lacking.any():
        raise ValueError(
            f"`propensity` ({propensity.name!r}) is missing on {lacking.sum()} external rows. The "
            "weights need it there: give the probability of treatment that each would have "
            "had in the trial."
        )
    return [(propensity.name, propensity.missing), *gaps]


def remedies_for_gaps(outcomes: Gaps, how_to_keep: str, strata: list[Column]) -> dict[str, str]:
    """Give the advice for gaps in each of these columns. ``how_to_keep`` is the endpoint's."""
    unknown_stratum = "Take each patient's stratum from the randomization list."
    return {column.name: unknown_stratum for column in strata} | {
        name: how_to_keep for name, _ in outcomes
    }


def select(
    group: Index,
    source: Column,
    treat: Column,
    needed: Gaps,
    policy: str,
    how_to_keep: Mapping[str, str],
    covariates: Collection[str] | None = None,
) -> AnalysisSet:
    """Choose the complete rows of the analysed groups, and count the others.

    ``how_to_keep`` has the remedy for gaps in each column of the outcome, and in each stratum.
    ``covariates`` are the names in ``needed`` that could be imputed, or None for arrays.
    """
    eligible, external = group <= EXTERNAL, group == EXTERNAL
    sizes = np.bincount(group, minlength=len(GROUPS)).tolist()
    gaps = {}
    if sizes[NO_SOURCE]:
        gaps[source.name] = group == NO_SOURCE
    if sizes[NO_ARM] or sizes[EXTERNAL_NO_ARM]:
        gaps[treat.name] = (group == NO_ARM) | (group == EXTERNAL_NO_ARM)
    needed = [(name, missing) for name, missing in needed if np.count_nonzero(missing)]
    for name, missing in needed:
        if sizes[EXTERNAL] and missing[external].all():
            raise absent_from_external(name, sizes[EXTERNAL])
        gaps[name] = gaps.get(name, False) | missing & eligible
    gaps = {name: gap for name, gap in gaps.items() if gap.any()}
    if policy == "raise":
        require_complete(list(gaps.items()), covariates)

    incomplete = any_missing(gaps.values(), len(group))
    rows = np.flatnonzero(eligible & ~incomplete)
    dropped = np.bincount(group[incomplete], minlength=len(GROUPS)).tolist()
    used = [size - lost for size, lost in zip(sizes, dropped, strict=True)]
    for arm in (TREATED, CONTROL):
        if not used[arm]:
            why = f"lack {listing(gaps)}" if dropped[arm] else "are absent"
            raise ValueError(
                f"The trial's {GROUPS[arm]} arm is empty: its rows {why}. Check "
                f"{treat.name!r}, {source.name!r}, `subset` and the missing values."
            )
    unknown = (NO_ARM, EXTERNAL_NO_ARM, NO_SOURCE)
    counts = {
        "analysed": {GROUPS[g]: used[g] for g in (TREATED, CONTROL, EXTERNAL)},
        "dropped": {GROUPS[g]: dropped[g] for g in (TREATED, CONTROL, EXTERNAL, *unknown)},
        "left_out": {GROUPS[g]: sizes[g] for g in (OTHER_ARM, NOT_CONTROL)},
    }
    # A row with no source may be a randomized patient, unless it is simply blank.
    drops_randomized = dropped[TREATED] + dropped[CONTROL] + dropped[NO_ARM] > 0
    if dropped[NO_SOURCE] and not drops_randomized:
        blank = np.all([treat.missing, *(missing for _, missing in needed)], axis=0)
        drops_randomized = not blank[group == NO_SOURCE].all()
    notes = _left_out_notes(counts["left_out"])
    if gaps:
        remedies = [_how_to_impute(gaps, covariates), *map(how_to_keep.get, gaps)]
        remedy = " ".join(filter(None, dict.fromkeys(remedies)))
        lost = _lost_sources(source, external, incomplete)
        notes.insert(0, _dropped_note(counts, tuple(gaps), drops_randomized, lost, remedy))
    return AnalysisSet(rows, group[rows], counts, notes)


def require_complete(gaps: Gaps, covariates: Collection[str] | None) -> None:
    """Refuse any missing value, for ``missing="raise"``."""
    if counts := {name: missing.sum() for name, missing in gaps if missing.any()}:
        where = ", ".join(f"{name!r} ({n} rows)" for name, n in counts.items())
        remedy = f"Fill them in, or use missing='drop'. {_how_to_impute(counts, covariates)}"
        raise ValueError(f"Values are missing in {where}. {remedy}".rstrip())


def absent_from_external(name: str, n_external: int) -> ValueError:
    return ValueError(
        f"{name!r} is missing on all {n_external} external controls. Use only "
        "columns that both sources record, or check that they spell its name alike. "
        "A covariate that only the trial measured goes in `trial_terms`, of from_formula."
    )


def _how_to_impute(lacking: Collection[str], covariates: Collection[str] | None) -> str:
    """Advise imputation, unless none of the ``lacking`` columns could be imputed."""
    if covariates is None:
        return 'To keep the patients who lack a covariate, use from_formula with missing="impute".'
    return HOW_TO_IMPUTE if set(lacking) & set(covariates) else ""


def _lost_sources(source: Column, external: Mask, incomplete: Mask) -> list[Any]:
    """Name each of several external sources whose rows are all dropped."""
    before, after = (
        source.take(np.flatnonzero(rows)).factor().levels or ()
        for rows in (external, external & ~incomplete)
    )
    return [name for name in before if name not in after] if len(before) > 1 else []


def _dropped_note(
    counts: dict[str, dict[str, int]],
    columns: tuple[str, ...],
    randomized: bool,
    lost_sources: list[Any],
    remedy: str,
) -> Note:
    """Count the dropped rows. Warn of a randomized patient, a source, or many external controls."""
    dropped = counts["dropped"]
    tally = ", ".join(f"{n} {group.replace('_', ' ')}" for group, n in dropped.items() if n)
    finding = f"Rows dropped for missing {SUBJECT}: {tally}."
    n_external = dropped["external"] + counts["analysed"]["external"]
    many_external = dropped["external"] > _LARGE_LOSS * n_external
    if many_external:
        share = dropped["external"] / n_external
        finding += f" This loses {share:.0%} of the {n_external:,} external controls."
    if lost_sources:
        finding += f" No patient is left from {listing(lost_sources)}."
    if randomized:
        finding += " Dropping randomized patients can bias the estimate."
    if not (randomized or many_external or lost_sources):
        return Note("info", finding, subject=columns)
    return Note("missing_data", finding, remedy, columns)


def _left_out_notes(left_out: dict[str, int]) -> list[Note]:
    notes = []
    if n := left_out["other_arm"]:
        notes.append(Note("info", f"Left out: {n} trial patients in other arms.", tally=True))
    if n := left_out["external_not_control"]:
        notes.append(Note("info", f"Left out: {n} external patients not on control.", tally=True))
    return notes
