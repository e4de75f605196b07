"""A trial's looks so far: each finished fit, judged at the level that the design gives it."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from .._core.arrays import Array
from .._core.inference import spending
from .._core.inference.base import COLUMNS, Inference
from .._core.inference.spending import CONTINUE, FUTILE, LEAST_STEP, REJECT, GroupSequentialPlan
from .._core.notes import Kind, Note, series
from .._core.options import Options
from .._input.sequential import MOST_OVERRUN, read_reached, require_growth, written
from .fit import SummaryLevelFit
from .joint import Joint, Member

_ARMS = ("treated", "control")
_OFF_PLAN = 0.1  # a difference in shares of the information that is worth a warning
_LEAST_LEVEL = 1e-60  # down to which the fits' limits can be found
_MOST_SCORE = 8.0  # where a p-value of 1 has no finite one


@dataclass(frozen=True, eq=False)
class AnalysedLook:
    number: int  # from 1
    fit: SummaryLevelFit
    sha256: str  # of its data
    count: int  # of the trial's patients with an outcome, or of its events
    share: float  # of the planned information, by which the error was spent
    level: float
    decision: str
    conditional_power: float  # NaN where the trial cannot go on

    @property
    def alpha(self) -> float:
        """That of the two-sided interval which agrees with this look's test."""
        return self.fit.options.hypothesis.interval_alpha(self.level)

    def row(self, test: Inference | None = None) -> pd.Series:
        """Give ``COLUMNS`` of the answer, or of another of the fit's tests.

        The repeated interval (Jennison and Turnbull 1989) is the fit's own at twice the look's
        level, so it leaves out the null value exactly when the look rejects.
        """
        test = test or self.fit.borrowing.answer
        return pd.Series(test.row(self.alpha, self.fit.options.hypothesis), list(COLUMNS))


@dataclass(frozen=True, eq=False)
class Looks:
    design: GroupSequentialPlan
    looks: tuple[AnalysedLook, ...]
    source: str  # of the shares: "given", "counted" or "planned"
    amounts: Sequence[float]  # of information, whose ratios set the looks' correlation

    @property
    def deciding(self) -> AnalysedLook:
        """The first look that rejected, or else the latest."""
        return next((look for look in self.looks if look.decision == REJECT), self.looks[-1])

    @property
    def stopped_early(self) -> bool:
        """Whether it rejected before the last look."""
        look = self.deciding
        return look.decision == REJECT and not self.design.is_last(look.number - 1, look.share)

    @property
    def unit(self) -> str:
        return _unit(self.looks[0].fit)

    @property
    def schedule(self) -> tuple[list[float], Array]:
        """The shares and the levels of these looks, and of those that are still planned."""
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
        """Remarks on the looks together. Each fit has its own besides."""
        checks = (
            _on_stopping,
            _on_shares,
            _on_late_look,
            _on_last_look,
            _on_precision,
            _on_changes,
        )
        return [note for check in checks for note in check(self)]

    @property
    def all_notes(self) -> list[Note]:
        """Those remarks, and then the fits' notes, saying whose they are unless everyone's."""
        members = (Member(f"Look {k.number}", k.fit, k.fit.counts) for k in self.looks)
        return Joint(tuple(members), np.eye(len(self.looks)), remarks=tuple(self.notes)).notes


def analyse_looks(
    design: GroupSequentialPlan,
    fits: Sequence[SummaryLevelFit],
    hashes: Sequence[str],
    information: Any,
) -> Looks:
    """Judge each fit from itself and the earlier ones alone, as it was judged at the time."""
    _require_one_test(fits)
    _require_new_data(hashes)
    counts = list(map(_count, fits))
    shares, amounts, source = _reached(design, counts, _unit(fits[0]), information)
    levels, looks = design.levels_at(shares, amounts), []
    if levels[least := int(levels.argmin())] < _LEAST_LEVEL:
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
    return Looks(design, tuple(looks), source, amounts)


def _schedule(
    design: GroupSequentialPlan, shares: Sequence[float], amounts: Sequence[float]
) -> tuple[list[float], Array]:
    """Give every look's share and level, if those to come are as planned. Some may be passed."""
    now, later = shares[-1], []
    if not design.is_last(len(shares) - 1, now):
        later = [t for t in design.information[len(shares) : -1] if t >= now + LEAST_STEP]
        later.append(max(1.0, now + LEAST_STEP))
    every = [*shares, *later]
    return every, design.levels_at(every, [*amounts, *(t * amounts[-1] / now for t in later)])


def _conditional_power(
    design: GroupSequentialPlan, shares: Sequence[float], amounts: Sequence[float], pvalue: float
) -> float:
    """Give the chance of a rejection at the remaining looks, if the trend so far is the truth.

    The score is ``z = Phi^-1(1 - p)`` and the trend ``z / sqrt(t)``. The estimate over its
    standard error would ignore a margin, a score test, a bias allowed for and the safeguards.
    """
    now, done = shares[-1], len(shares)
    every, levels = _schedule(design, shares, amounts)
    z = max(-float(ndtri(pvalue)), -_MOST_SCORE)
    return spending.conditional_power(now, z, z / np.sqrt(now), every[done:], levels[done:])


# Information


def _unit(fit: SummaryLevelFit) -> str:
    return "events" if fit.description.endpoint.time_to_event else "patients"


def _count(fit: SummaryLevelFit) -> int:
    """Count the trial's events, or its patients who have the outcome. External rows never count."""
    if fit.observed is None:  # stored in format 1, which had no times to an event
        missing = fit.description.counts.get("outcome_missing", {})
        return sum(fit.counts[arm] - missing.get(arm, 0) for arm in _ARMS)
    key = "events" if _unit(fit) == "events" else "n"
    return sum(int(fit.observed[arm][key]) for arm in _ARMS)


def _reached(
    design: GroupSequentialPlan, counts: list[int], unit: str, information: Any
) -> tuple[Sequence[float], Sequence[float], str]:
    """Give the shares that spend the error, the amounts that set the correlation, and their source.

    A plan in shares does not say what the whole is, and taking the latest count for it would
    change the earlier levels. It spends as planned, which is valid at any true information.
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
    for k, fit in enumerate(fits, 1):
        if not fit.options.hypothesis.one_sided:
            raise ValueError(
                f"The design is one-sided, but the fit of look {k} is two-sided. Fit with "
                'alternative="larger" or "smaller", in the direction of benefit.'
            )
    first = _tested(fits[0])
    for k, own in enumerate(map(_tested, fits), 1):
        for name in (name for name in {**first, **own} if first.get(name) != own.get(name)):
            raise ValueError(
                f"Every look must test the same hypothesis under the same assumptions, but {name} "
                f"is {first.get(name)!r} at look 1 and {own.get(name)!r} at look {k}. Fit each "
                "look as the plan says."
            )


def _require_new_data(hashes: Sequence[str]) -> None:
    for k, own in enumerate(hashes):
        if own in hashes[:k]:
            raise ValueError(
                f"The information must grow at each look, but look {k + 1} has the same data as "
                f"look {hashes.index(own) + 1}. Give each look the data of its own time."
            )


def _tested(fit: SummaryLevelFit) -> dict[str, Any]:
    """Give what defines the hypothesis and its assumptions, by the names that the user knows."""
    about, options = fit.description, fit.options.plain()
    names = ["effect", "at", "alternative", "null", "imputation"]
    if fit.options.assumption.borrows:
        names += [name for name in vars(fit.options.assumption) if name in Options.arguments()]
    kind = {"the endpoint": about.endpoint.words.title, "the pair of arms": about.arm_labels}
    return kind | {f"`{name}`": options[name] for name in names}


def _method(fit: SummaryLevelFit) -> dict[str, Any]:
    """Give the choices that leave the hypothesis as it is, by the names that a reader knows."""
    about, options = fit.description, fit.options
    return {
        "the outcome's name": about.outcome,
        "the covariates": (about.formula or about.terms, about.trial_terms, about.participation),
        "the strata": about.strata,
        "the dropout model": about.dropout,
        "the estimator": (options.cross_fit, options.weighted, options.score_source),
        "the kind of interval": (options.cov_type, options.interval),
        "the external controls that are borrowed": options.assumption.borrows
        and (fit.counts["external"], about.published and about.published.estimates.tolist()),
    }


# Notes


def _on_stopping(trial: Looks) -> list[Note]:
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


def _on_shares(trial: Looks) -> list[Note]:
    """Say so if the error was not spent by the fits' own counts."""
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


def _on_late_look(trial: Looks) -> list[Note]:
    """Without an earlier look's fit, the error that it spent would be spent again."""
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


def _on_last_look(trial: Looks) -> list[Note]:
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


def _on_precision(trial: Looks) -> list[Note]:
    """Look for counts that misstate the correlation of two looks. To overstate it raises the error.

    By the counts, the ratio of the looks' variances is that of their information.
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
        past_horizon = after.fit.effect.horizon and trial.source != "given"
        if past_horizon and later**2 > (1 + counted) / 2 * earlier**2:
            finding = (
                f"The standard error hardly fell from look {before.number} to look {after.number}. "
                "The events that were counted include any past the horizon, which add nothing, so "
                "the levels may be too strict and the conditional power too high."
            )
            return [Note("inference", finding, "Give `information` as of the horizon.")]
    return []


def _on_changes(trial: Looks) -> list[Note]:
    first, *later = (_method(look.fit) for look in trial.looks)
    changed = [name for name in first if any(own[name] != first[name] for own in later)]
    if not changed:
        return []
    finding = (
        f"The looks differ in {series(changed)}. The type I error holds only for an analysis that "
        "was chosen without sight of the results."
    )
    return [Note("inference", finding, "Fit each look as the plan says.")]
