"""A trial's interim looks: each look's fit, tested at the nominal level that the design gives."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._core.arrays import Array
from .._core.inference import spending
from .._core.inference.base import COLUMNS, Inference
from .._core.inference.spending import CONTINUE, FUTILE, LEAST_STEP, REJECT, GroupSequentialPlan
from .._core.inference.stagewise import LEAST_LEVEL, Adjusted, adjusted_for_looks
from .._core.notes import Kind, Note, series
from .._core.options import Options
from .._core.response import Response
from .._core.rows import ARMS
from .._input.sequential import MOST_OVERRUN, read_reached, require_growth, written
from .cumulative import LookData, cumulative_notes, same_external_controls
from .fit import SummaryLevelFit
from .joint import Joint, Member
from .wins import same_order

_OFF_PLAN = 0.1  # a difference in shares of the information that is worth a warning
_LOWEST_Z = -8.0  # stands in for the infinite z of a p-value of 1


class InformationUnit(NamedTuple):
    """What a design counts to time its looks."""

    name: str  # of a table's column
    phrase: str  # in a sentence


EVENTS = InformationUnit("events", "events")
PATIENTS = InformationUnit("patients", "patients with a known outcome")


def information_unit(endpoint: Response | type[Response]) -> InformationUnit:
    """Give ``EVENTS`` for a time to an event, and otherwise ``PATIENTS``."""
    return EVENTS if endpoint.time_to_event else PATIENTS


@dataclass(frozen=True, eq=False)
class AnalysedLook:
    """One look: its fit, its nominal level and its decision."""

    number: int  # from 1
    fit: SummaryLevelFit
    sha256: str  # of the look's data
    count: int  # of the trial's patients with an outcome, or of its events
    share: float  # the information fraction at which the spending function was evaluated
    level: float
    decision: str
    conditional_power: float  # NaN where the trial cannot go on

    @property
    def alpha(self) -> float:
        """The ``alpha`` of the two-sided interval that agrees with this look's test."""
        return self.fit.options.hypothesis.interval_alpha(self.level)

    def row(self, test: Inference | None = None) -> pd.Series:
        """Give ``COLUMNS`` of the answer, or of another of the fit's tests.

        The repeated confidence interval (Jennison and Turnbull 1989) is the fit's own interval at
        twice the nominal level. It excludes the null value exactly when the look rejects.
        """
        test = test or self.fit.borrowing.answer
        return pd.Series(test.row(self.alpha, self.fit.options.hypothesis), list(COLUMNS))


@dataclass(frozen=True, eq=False)
class Looks:
    """The looks that a trial has had so far, in order."""

    design: GroupSequentialPlan
    looks: tuple[AnalysedLook, ...]
    source: str  # of the shares: "given", "counted" or "planned"
    amounts: Sequence[float]  # of information, whose ratios set the looks' correlation
    data_notes: tuple[Note, ...]  # on differences between the looks' data and methods

    @property
    def deciding(self) -> AnalysedLook:
        """The first look that rejected, or else the latest look."""
        return next((look for look in self.looks if look.decision == REJECT), self.looks[-1])

    @property
    def stopped_early(self) -> bool:
        """Whether the null hypothesis was rejected before the last look."""
        look = self.deciding
        return look.decision == REJECT and not self.design.is_last(look.number - 1, look.share)

    @cached_property
    def adjusted(self) -> Adjusted | None:
        """The result at the deciding look, allowing for the looks. None while the trial goes on."""
        look = self.deciding
        if look.decision == CONTINUE:
            return None
        return adjusted_for_looks(
            look.fit.borrowing.answer,
            look.fit.options.hypothesis,
            self.amounts[: look.number],
            [earlier.level for earlier in self.looks[: look.number - 1]],
            self.design.alpha,
        )

    @property
    def unit(self) -> str:
        return _information_unit_name(self.looks[0].fit)

    @property
    def schedule(self) -> tuple[list[float], Array]:
        """The information fractions and nominal levels of past and future looks."""
        return _schedule(self.design, [look.share for look in self.looks], self.amounts)

    def table(self) -> pd.DataFrame:
        rows = [
            {
                self.unit: look.count,
                "information": look.share,
                "level": look.level,
                **look.row(),
                "decision": look.decision,
                "conditional_power": look.conditional_power,
            }
            for look in self.looks
        ]
        return pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="look"))

    @property
    def notes(self) -> list[Note]:
        """Notes on the sequence of looks. Each look's fit also has notes of its own."""
        checks = (
            _stopping_notes,
            _information_source_notes,
            _omitted_look_notes,
            _last_look_notes,
            _correlation_notes,
        )
        return [*(note for check in checks for note in check(self)), *self.data_notes]

    @property
    def all_notes(self) -> list[Note]:
        """``notes``, then the deciding look's notes and the other looks' warnings.

        A fit's note is labelled with its look, unless all the looks share it.
        """
        members = []
        for look in self.looks:
            kept = [
                note for note in look.fit.notes if note.warns or note in self.deciding.fit.notes
            ]
            members.append(
                Member(f"Look {look.number}", with_notes(look.fit, kept), look.fit.counts)
            )
        return Joint(tuple(members), np.eye(len(self.looks)), remarks=tuple(self.notes)).notes

    def require_deciding_data(self, name: object, fit: SummaryLevelFit) -> None:
        """Refuse a supporting analysis whose randomized patients are those of another look.

        It may have fewer patients than the deciding look, as a per-protocol analysis does.
        """
        look, own = self.deciding, _randomized(fit)
        available = _randomized(look.fit)
        of_another_look = own != available and own in [_randomized(k.fit) for k in self.looks]
        if of_another_look or own > available + (look.fit.description.outside_subset or 0):
            raise ValueError(
                f"`supporting` must be of the data at look {look.number}, which has {available:,} "
                f"randomized patients, but {name!r} has {own:,}. Fit it to that look's data. If "
                "the analysis sets differ, give both models the same data, and choose with "
                "`subset`."
            )


def _randomized(fit: SummaryLevelFit) -> int:
    """Count the randomized patients in a fit's data, with any dropped for missing values."""
    dropped = fit.description.counts.get("dropped", {})
    return sum(fit.counts[arm] + dropped.get(arm, 0) for arm in ARMS)


def with_notes(fit: SummaryLevelFit, notes: Sequence[Note]) -> SummaryLevelFit:
    """Give a copy of the fit that has these notes in place of its own."""
    description = replace(fit.description, notes=tuple(notes))
    return replace(fit, description=description, estimates=replace(fit.estimates, notes=()))


def analyse_looks(design: GroupSequentialPlan, data: Sequence[LookData], information: Any) -> Looks:
    """Test each look. Its level depends only on that look and on the earlier looks."""
    fits, hashes = [look.fit for look in data], [look.sha256 for look in data]
    _require_one_test(fits)
    _require_new_data(hashes)
    counts = list(map(_count, fits))
    shares, amounts, source = _information_reached(
        design, counts, _information_unit_name(fits[0]), information
    )
    levels, looks = design.levels_at(shares, amounts), []
    data_notes = (*cumulative_notes(data), *_changed_method_notes(data))
    if design.spending is not None and levels[least := int(levels.argmin())] < LEAST_LEVEL:
        raise ValueError(
            f"The design spends no error at look {least + 1}, which has "
            f"{shares[least]:.1%} of the planned information, so it has no test. Check "
            "the design's `information` and `spending`."
        )
    for k, (fit, share, level) in enumerate(zip(fits, shares, levels, strict=True)):
        p = fit.borrowing.answer.pvalue(fit.options.hypothesis)
        decision, power = design.decision(k, share, level, p), np.nan
        if decision in (CONTINUE, FUTILE) and not np.isnan(p):
            power = _conditional_power(design, shares[: k + 1], amounts[: k + 1], p)
        looks.append(
            AnalysedLook(k + 1, fit, hashes[k], counts[k], share, float(level), decision, power)
        )
    return Looks(design, tuple(looks), source, amounts, data_notes)


def _schedule(
    design: GroupSequentialPlan, shares: Sequence[float], amounts: Sequence[float]
) -> tuple[list[float], Array]:
    """Give every look's information fraction and level, if future looks are as planned.

    A planned interim look is left out if the trial already has more information than it.
    """
    now, later = shares[-1], []
    if not design.is_last(len(shares) - 1, now):
        later = [t for t in design.information[len(shares) : -1] if t >= now + LEAST_STEP]
        later.append(max(1.0, now + LEAST_STEP))
    every = [*shares, *later]
    return every, design.levels_at(every, [*amounts, *(t * amounts[-1] / now for t in later)])


def _conditional_power(
    design: GroupSequentialPlan, shares: Sequence[float], amounts: Sequence[float], pvalue: float
) -> float:
    """Give the probability of rejecting at a later look, if the current trend continues.

    The statistic is ``z = Phi^-1(1 - p)``, and the trend is ``z / sqrt(t)``. A Wald statistic would
    ignore a margin, a score test, the allowance for bias and the safeguards.
    """
    now, done = shares[-1], len(shares)
    every, levels = _schedule(design, shares, amounts)
    z = max(-float(ndtri(pvalue)), _LOWEST_Z)
    return spending.conditional_power(now, z, z / np.sqrt(now), every[done:], levels[done:])


# Information


def _information_unit_name(fit: SummaryLevelFit) -> str:
    """Name what the looks count: events for a time to an event, and otherwise patients."""
    return information_unit(fit.description.endpoint).name


def _count(fit: SummaryLevelFit) -> int:
    """Count the trial's events, or its patients who have the outcome. External rows never count."""
    if fit.observed is None:  # stored in format 1, which had no times to an event
        missing = fit.description.counts.get("outcome_missing", {})
        return sum(fit.counts[arm] - missing.get(arm, 0) for arm in ARMS)
    key = "events" if _information_unit_name(fit) == "events" else "n"
    return sum(int(fit.observed[arm][key]) for arm in ARMS)


def _information_reached(
    design: GroupSequentialPlan, counts: list[int], unit: str, information: Any
) -> tuple[Sequence[float], Sequence[float], str]:
    """Give the looks' information fractions, their amounts of information, and the source.

    The fractions go into the spending function, and the amounts set the looks' correlation. A
    design stated in fractions has no planned total, and to use the latest count as the total would
    change earlier levels. Such a design spends as planned, which is valid at any true information.
    """
    found = f"the fits have {written(counts)} {unit}"
    remedy = (
        "Give the fits in order, each of all the data so far. If it is follow-up that grows, give "
        "`information`."
    )
    if len(counts) > design.looks:
        raise ValueError(
            f"There are {len(counts)} fits, but the design has no look after number "
            f"{design.looks}, which spends all that is left. To add an interim look, put it in the "
            "design's `information`; the levels before it do not change."
        )
    shares: Sequence[float]
    amounts: Sequence[float]
    if information is not None:
        shares = amounts = read_reached(design, information, len(counts))
        if counts != sorted(counts):
            raise ValueError(f"The looks must be in order, but {found}.")
        source = "given"
    elif design.size:
        shares = amounts = [count / design.size for count in counts]
        require_growth(shares, found, remedy)
        source = "counted"
    else:
        shares, amounts, source = design.information[: len(counts)], counts, "planned"
        require_growth([count / max(*counts, 1) for count in counts], found, remedy)
    if shares[-1] > MOST_OVERRUN:
        raise ValueError(
            f"The design ends at {design.size} {unit}, but look {len(shares)} has "
            f"{shares[-1]:.3g} times that. Give the design the planned numbers of {unit}."
        )
    if spent := [k for k, share in enumerate(shares[:-1], 1) if share >= 1]:
        raise ValueError(
            f"Look {spent[0]} reached all the planned information and spent all of alpha, so no "
            "look can follow it. Leave out the later fits."
        )
    return shares, amounts, source


# Whether the fits belong together


def _require_one_test(fits: Sequence[SummaryLevelFit]) -> None:
    """Refuse fits that are two-sided, or that differ in their hypothesis or assumption."""
    for k, fit in enumerate(fits, 1):
        if not fit.options.hypothesis.one_sided:
            raise ValueError(
                f"The design is one-sided, but the fit of look {k} is two-sided. Fit with "
                'alternative="larger" or "smaller", in the direction of benefit.'
            )
        if not same_order(fits[0], fit):
            raise ValueError(
                f"Look {k} ranks the outcome in another order than look 1. Give every look the "
                "same order of levels, and the same minus signs in the formula."
            )
    first = _hypothesis_choices(fits[0])
    for k, own in enumerate(map(_hypothesis_choices, fits), 1):
        for name in (name for name in {**first, **own} if first.get(name) != own.get(name)):
            raise ValueError(
                f"Every look must test the same hypothesis under the same assumptions, but {name} "
                f"is {first.get(name)!r} at look 1 and {own.get(name)!r} at look {k}. Fit each "
                "look as the plan says."
            )


def _require_new_data(hashes: Sequence[str]) -> None:
    """Refuse two looks that have identical data."""
    for k, own in enumerate(hashes):
        if own in hashes[:k]:
            raise ValueError(
                f"The information must grow at each look, but look {k + 1} has the same data as "
                f"look {hashes.index(own) + 1}. Give each look the data of its own time."
            )


def _hypothesis_choices(fit: SummaryLevelFit) -> dict[str, Any]:
    """Give the choices that define the hypothesis and its assumptions, keyed for a message."""
    about, options = fit.description, fit.options.plain()
    names = ["effect", "at", "alternative", "null", "imputation"]
    if fit.options.assumption.borrows:
        names += [name for name in vars(fit.options.assumption) if name in Options.arguments()]
    kind = {"the endpoint": about.endpoint.words.title, "the pair of arms": about.arm_labels}
    return kind | {f"`{name}`": options[name] for name in names}


def _method_choices(fit: SummaryLevelFit) -> dict[str, Any]:
    """Give the choices of method that leave the hypothesis unchanged, keyed for a message."""
    about, options = fit.description, fit.options
    terms = about.formula.partition("~")[2] if about.formula else about.terms
    return {
        "the outcome's name": about.outcome,
        "the covariates": (terms, about.trial_terms, about.participation),
        "the strata": about.strata,
        "the dropout model": about.dropout,
        "the estimator": (options.cross_fit, options.weighted, options.score_source),
        "the kind of interval": (options.cov_type, options.interval),
    }


# Notes


def _stopping_notes(trial: Looks) -> list[Note]:
    """Note looks after a rejection, overruled futility, and looks without a p-value."""
    notes, stop = [], trial.deciding
    if stop is not trial.looks[-1]:
        finding = (
            f"The null hypothesis was rejected at look {stop.number}, which ended the test. Later "
            "looks are descriptive, and do not change that decision."
        )
        notes.append(Note("inference", finding))
    for look in trial.looks[: stop.number]:
        if look.decision == FUTILE and look is not stop:
            finding = (
                f"The trial went on after look {look.number} met the rule for futility. The rule "
                "is not binding, so the type I error holds."
            )
            notes.append(Note("info", finding))
        if np.isnan(look.row().pvalue):
            finding = f"Look {look.number} has no p-value, so it crosses neither boundary."
            notes.append(Note("inference", finding))
    return notes


def _information_source_notes(trial: Looks) -> list[Note]:
    """Say so if the information fractions were stated or planned, rather than counted."""
    latest, unit = trial.looks[-1], trial.unit
    if trial.source == "counted":
        return []
    if trial.source == "given":
        return [Note("info", f"Each look's information was stated, not counted from its {unit}.")]
    finding = (
        f"The design states no number of {unit}, so the error was spent at its planned shares."
    )
    remedy = f"To spend by the {unit} reached, give the design their planned numbers."
    notes = [Note("info", finding, remedy)]
    for look in trial.looks:
        planned, reached = look.share / latest.share, look.count / latest.count
        if abs(planned - reached) > _OFF_PLAN:
            finding = (
                f"Look {look.number} was planned at {planned:.0%} of the information of look "
                f"{latest.number}, but has {reached:.0%} of its {unit}. The type I error holds, "
                "but the power is not as planned."
            )
            notes.append(Note("inference", finding))
    return notes


def _omitted_look_notes(trial: Looks) -> list[Note]:
    """Warn if the latest look is so late that an earlier look may have been left out.

    The error that an omitted look spent would be spent a second time.
    """
    look, planned = trial.looks[-1], trial.design.information
    if trial.design.is_last(look.number - 1, look.share):
        return []
    own, following = planned[look.number - 1 : look.number + 1]
    if look.share - own <= following - look.share:
        return []
    finding = (
        f"Look {look.number} has {look.share:.0%} of the planned information, which is nearer the "
        f"plan for look {look.number + 1}. If an earlier look was made and is left out, this level "
        "is too high."
    )
    return [Note("inference", finding, "Give the fit of every look so far.")]


def _last_look_notes(trial: Looks) -> list[Note]:
    """Note a last look that has more or less information than was planned."""
    look = trial.looks[-1]
    found = f"Look {look.number} has {look.share:.1%} of the planned information"
    if look.number == trial.design.looks:
        kind: Kind = "inference" if look.share < 1 - _OFF_PLAN else "info"
        finding = f"{found}. As the last, it spends all of the error that is left."
        return [Note(kind, finding)] if look.share != 1 else []
    if look.share < 1:
        return []
    finding = f"{found}, so it is the last, and spends all of the error that is left."
    return [Note("inference", finding, "If follow-up goes on, give `information` instead.")]


def _correlation_notes(trial: Looks) -> list[Note]:
    """Warn if the standard errors contradict the correlation assumed between two looks.

    The later look's variance over the earlier look's should equal the earlier look's share of the
    information. An overstated correlation raises the type I error.
    """
    for before, after in pairwise(trial.looks[: trial.deciding.number]):
        counted = trial.amounts[before.number - 1] / trial.amounts[after.number - 1]
        earlier, later = (look.fit.borrowing.robust.std_err for look in (before, after))
        if later**2 < counted / 2 * earlier**2:
            finding = (
                f"Look {before.number} is taken to have {counted:.0%} of the information of look "
                f"{after.number}, but by their standard errors it has "
                f"{(later / earlier) ** 2:.0%}. If that is not chance, the later level is a "
                "little too high."
            )
            remedy = "With partial follow-up, give `information` that allows for it."
            return [Note("inference", finding, remedy)]
        past_horizon = (
            after.fit.effect.horizon and trial.unit == "events" and trial.source != "given"
        )
        if past_horizon and later**2 > (1 + counted) / 2 * earlier**2:
            finding = (
                f"The standard error hardly fell from look {before.number} to look {after.number}. "
                "The events that were counted include any past the horizon, which add nothing, so "
                "the levels may be too strict and the conditional power too high."
            )
            return [Note("inference", finding, "Give `information` as of the horizon.")]
    return []


def _changed_method_notes(looks: Sequence[LookData]) -> list[Note]:
    """Warn if the looks were not all analysed by the same method, with the same evidence."""
    first, *later = (_method_choices(look.fit) for look in looks)
    changed = [name for name in first if any(own[name] != first[name] for own in later)]
    borrows = looks[0].fit.options.assumption.borrows
    if borrows and not all(same_external_controls(looks[0], look) for look in looks[1:]):
        changed.append("the external controls that are borrowed")
    if not changed:
        return []
    finding = (
        f"The looks differ in {series(changed)}. The type I error holds only for an analysis that "
        "was chosen without sight of the results."
    )
    return [Note("inference", finding, "Fit each look as the plan says.")]
