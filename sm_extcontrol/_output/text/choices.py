"""Read the user's labels, units, decimals and direction, for one fit or for several."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import combinations
from typing import Any

import numpy as np

from ..._analyses.fit import SummaryLevelFit
from ..._core.notes import Note, listing, warn
from ..._core.numbers import MOST_DECIMALS
from ..._input import arguments
from ..._input.study import LabelledStudy
from . import terms, wording
from .display import ARMS, Display
from .labels import Labels, spelling

_ALIKE = 0.85  # the share of letters in common above which a key is taken to be misspelt


@dataclass(frozen=True)
class Choices:
    """The arguments as the user gave them. Each can be a dict by analysis."""

    labels: Any = None
    units: Any = None
    decimals: Any = None
    better: Any = None

    def display(self, fit: SummaryLevelFit) -> Display:
        return self.by_unit({"": fit}, {})[0][""]

    def by_unit(
        self, fits: Mapping[Any, SummaryLevelFit], studies: Mapping[Any, LabelledStudy | None]
    ) -> list[dict[Any, Display]]:
        """Group the fits that can share an axis, and give each group one rounding."""
        outcomes = _outcomes(fits, studies)
        self._check(fits, outcomes)
        displays = {name: self._display(name, fits) for name in fits}
        warn(self._misspelt(fits) + _named_alike(displays, outcomes))
        groups: dict[Any, dict[Any, Display]] = {}
        for name, shown in displays.items():
            effect = shown.fit.effect
            has_unit = effect.ratio_label or effect.proportion or shown.unit
            unit = replace(shown.scale, per=1).effect_unit if has_unit else outcomes[name]
            groups.setdefault((shown.measure, unit, shown.better, shown.decimals), {})[name] = shown
        return [_rounded_alike(group) for group in groups.values()]

    def _check(self, fits: Mapping[Any, SummaryLevelFit], outcomes: dict[Any, Any]) -> None:
        """One unit, direction or name cannot be trusted to suit unlike analyses."""
        if not isinstance(self.labels, Mapping | None):
            raise ValueError(f"`labels` must be a dict, not {type(self.labels).__name__}.")
        known = [*fits, *(fit.description.outcome for fit in fits.values())]
        for argument, given in (("decimals", self.decimals), ("better", self.better)):
            keys = given if isinstance(given, Mapping) else ()
            if unknown := [key for key in keys if spelling(key) not in map(spelling, known)]:
                raise ValueError(
                    f"`{argument}` names {listing(unknown)}, which is neither an analysis nor an "
                    f"outcome. Use {listing(filter(None, known), 12)}."
                )
        several = len(set(outcomes.values())) > 1
        if several and "outcome" in (self.labels or {}) and "outcome" not in fits:
            raise ValueError(
                "`labels` has the key 'outcome', but there are several outcomes. Label each under "
                f"its analysis, as in labels={{{next(iter(fits))!r}: {{'outcome': ...}}}}."
            )
        units = self.units
        if isinstance(units, Mapping) and "outcome" not in fits:
            units = units.get("outcome")
        unlike = several or len({fit.effect for fit in fits.values()}) > 1
        times = {fit.description.time for fit in fits.values()}
        one_unit = not several or (len(times) == 1 and None not in times)
        for argument, given, suits in (
            ("units", units, one_unit),
            ("better", self.better, not unlike),
        ):
            if isinstance(given, str) and not suits:
                raise ValueError(
                    f"`{argument}` gives one value to several outcomes or kinds of effect. Give a "
                    f"dict by analysis, as in {argument}={{{next(iter(fits))!r}: {given!r}, ...}}."
                )

    def _display(self, name: Any, fits: Mapping[Any, SummaryLevelFit]) -> Display:
        fit, about = fits[name], fits[name].description
        decimals, better = _own(self.decimals, name, fit), _own(self.better, name, fit)
        if decimals is not None and arguments.count("decimals", decimals, 0) > MOST_DECIMALS:
            raise ValueError(f"`decimals` must be at most {MOST_DECIMALS}, not {decimals}.")
        if better is not None:
            warn(_tests_for_harm(fit, arguments.choice("better", better, ("higher", "lower"))))
        labels, units = self._labels(name, fits), self._units(name, fits)
        # In ADaM one column holds this analysis's time and another's score.
        taken = any(other.description.outcome == about.time for other in fits.values())
        time = spelling(about.time or "")
        own_labels, own_units = _split(self.labels, name)[1], _split(self.units, name)[1]
        names_time = about.endpoint.time_to_event and (not taken or about.time in own_labels)
        if names_time and time in labels:
            labels.setdefault(spelling(about.outcome), labels[time])
        keys = [spelling(about.outcome)]
        if not taken or about.time in own_units:
            keys.insert(0, time)
        for key in keys:
            if key in units:
                units.setdefault("outcome", units[key])
        return Display(fit, Labels(labels), units, decimals, better, _per(fit))

    def _labels(self, name: Any, fits: Mapping[Any, SummaryLevelFit]) -> dict[str, Any]:
        """Give one analysis's labels: those that all share, and over them its own."""
        labels = {}
        for key, value in (self.labels or {}).items():
            text = _split(self.labels, key)[0] if key in fits else value
            if text is not None:
                labels[key] = text
        return {spelling(k): v for k, v in (labels | _split(self.labels, name)[1]).items()}

    def _units(self, name: Any, fits: Mapping[Any, SummaryLevelFit]) -> dict[str, str]:
        given = {"outcome": self.units} if isinstance(self.units, str) else self.units
        if isinstance(given, Mapping | None):
            units = {k: v for k, v in (given or {}).items() if k not in fits or isinstance(v, str)}
            unit, own = _split(given, name)
            units |= own if unit is None else {"outcome": unit, **own}
            if all(isinstance(unit, str) for unit in units.values()):
                return {spelling(key): unit for key, unit in units.items()}
        raise ValueError(
            f"`units` must be the outcome's unit as text, or a dict of them, not {self.units!r}."
        )

    def _misspelt(self, fits: Mapping[Any, SummaryLevelFit]) -> list[Note]:
        """Look for a key that names nothing, but nearly names something that has no key."""
        names = {spelling(name): name for fit in fits.values() for name in _names(fit)}
        names |= {spelling(name): name for name in fits}
        notes = []
        for argument, given in (("labels", self.labels), ("units", self.units)):
            keys = list(given) if isinstance(given, Mapping) else []
            keys += [key for name in fits for key in _split(given, name)[1]]
            free = names.keys() - set(map(spelling, keys))
            for key in dict.fromkeys(key for key in keys if spelling(key) not in names):
                if near := sorted(name for name in free if _nearly(spelling(key), name)):
                    finding = f"`{argument}` has the key {key!r}, which the model does not use."
                    notes.append(Note("data", finding, f"Is {names[near[0]]!r} meant?"))
        return notes


def beside(shown: Display, fit: SummaryLevelFit) -> Display:
    """Show a supporting analysis in the words of the one that it supports, as far as they apply."""
    own, other = fit.description, shown.fit.description
    if own.outcome == other.outcome:
        if fit.effect == shown.fit.effect:
            return replace(shown, fit=fit)
        return Display(fit, shown.labels, shown.units, per=_per(fit))
    units = {key: unit for key, unit in shown.units.items() if key != "outcome"}
    same_time = own.time is not None and own.time == other.time
    if unit := shown.unit if same_time else units.get(spelling(own.time or own.outcome)):
        units["outcome"] = unit
    return Display(fit, shown.labels.without("outcome"), units, per=_per(fit))


def _split(given: Any, name: Any) -> tuple[Any, dict[Any, Any]]:
    """Read what stands under an analysis's name: a text, a dict of its own, or both."""
    match given.get(name) if isinstance(given, Mapping) else None:
        case Mapping() as own:
            return None, dict(own)
        case (str() as text, Mapping() as own):
            return text, dict(own)
        case other:
            return other, {}


def _own(given: Any, name: Any, fit: SummaryLevelFit) -> Any:
    """Pick one analysis's value from a dict by analysis or by outcome."""
    if not isinstance(given, Mapping):
        return given
    by_spelling = {spelling(key): value for key, value in given.items()}
    return given.get(name, by_spelling.get(spelling(fit.description.outcome)))


def _names(fit: SummaryLevelFit) -> Iterable[str]:
    about = fit.description
    factors = [
        f for name in (*about.terms, *about.trial_term_names) for f in terms.factors_of(name)
    ]
    columns = [name for code in (about.outcome, *factors) for name in terms.columns_in(code)]
    others = (about.outcome, about.time, about.visit, about.treat, *(about.arm_labels or ()))
    return [*ARMS, "external", "outcome", *factors, *columns, *about.strata, *filter(None, others)]


def _nearly(key: str, name: str) -> bool:
    """Names that differ in a number, as "week4" and "week8" do, are not misspellings."""
    same_numbers = re.findall(r"\d+", key) == re.findall(r"\d+", name)
    return same_numbers and SequenceMatcher(None, key.lower(), name.lower()).ratio() >= _ALIKE


def _named_alike(displays: dict[Any, Display], outcomes: dict[Any, Any]) -> list[Note]:
    for (a, one), (b, other) in combinations(displays.items(), 2):
        labelled = one.labels.get(one.fit.description.outcome) == one.outcome == other.outcome
        if labelled and outcomes[a] != outcomes[b]:
            finding = f"{a!r} and {b!r} have different outcomes, both labelled {one.outcome!r}."
            return [Note("data", finding, f"Label each as in {{{b!r}: {{'outcome': ...}}}}.")]
    return []


def _tests_for_harm(fit: SummaryLevelFit, better: str) -> list[Note]:
    """A safety analysis may mean to, so this is no error."""
    side = fit.options.alternative
    if (better, side) not in (("higher", "smaller"), ("lower", "larger")):
        return []
    finding = (
        f"`better` is {better!r} for {fit.description.outcome}, but its test has "
        f"alternative={side!r}, and so looks for harm."
    )
    return [Note("data", finding, "Unless that is meant, change one of them.")]


def _per(fit: SummaryLevelFit) -> int:
    if not fit.description.endpoint.words.per_time:
        return 1
    return wording.readable_per(fit.estimates.means.max())


def _rounded_alike(group: dict[Any, Display]) -> dict[Any, Display]:
    per = max(shown.per for shown in group.values())
    scaled = {name: replace(shown, per=per) for name, shown in group.items()}
    decimals = max(shown.places() for shown in scaled.values())
    means = max(shown.mean_places for shown in scaled.values())
    return {name: replace(s, decimals=decimals, mean_decimals=means) for name, s in scaled.items()}


def _outcomes(
    fits: Mapping[Any, SummaryLevelFit], studies: Mapping[Any, LabelledStudy | None]
) -> dict[Any, Any]:
    """Give each analysis a key that is equal for those of one outcome.

    Outcomes that share a column, as in ADaM, are told apart by a patient who has two values.
    """
    keys: dict[Any, Any] = {}
    values = {name: _by_subject(studies.get(name)) for name in fits}
    for name, fit in fits.items():
        columns, own = (fit.description.outcome, fit.description.exposure), values[name]
        same = (
            key
            for other, key in keys.items()
            if key[0] == columns and all(own.get(who, y) == y for who, y in values[other].items())
        )
        keys[name] = next(same, (columns, len(keys)))
    return keys


def _by_subject(study: LabelledStudy | None) -> dict[str, float]:
    if study is None or study.subjects is None:
        return {}
    sample = study.sample
    y = np.nansum(sample.response.endog.reshape(sample.n, -1), axis=1)
    return dict(zip(study.subjects, study.unsorted(y).tolist(), strict=True))
