"""Read the user's labels, units, decimals and direction, for one fit or for several."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import combinations
from typing import Any

import numpy as np

from ..._analyses.fit import SummaryLevelFit
from ..._analyses.wins import require_direction
from ..._core.notes import Note, listing, warn
from ..._core.numbers import MOST_DECIMALS
from ..._core.rows import ARMS
from ..._input import arguments
from ..._input.study import LabelledStudy
from . import terms, wording
from .display import Display
from .labels import Labels, spelling

_SIMILAR = 0.85  # difflib's similarity ratio, above which a key is taken to be a misspelling


@dataclass(frozen=True)
class Choices:
    """The display arguments as the user gave them. Each can be a dict by analysis."""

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
        outcomes = _outcome_keys(fits, studies)
        self._check(fits, outcomes)
        displays = {name: self._display(name, fits) for name in fits}
        warn(self._misspelling_notes(fits) + _duplicate_label_notes(displays, outcomes))
        groups: dict[Any, dict[Any, Display]] = {}
        for name, shown in displays.items():
            effect = shown.fit.effect
            has_unit = effect.ratio_label or effect.proportion or shown.unit
            unit = replace(shown.scale, per=1).effect_unit if has_unit else outcomes[name]
            groups.setdefault((shown.measure, unit, shown.better, shown.decimals), {})[name] = shown
        return [_with_common_rounding(group) for group in groups.values()]

    def _check(self, fits: Mapping[Any, SummaryLevelFit], outcomes: dict[Any, Any]) -> None:
        """Refuse unknown keys, and one unit, direction or label given for different outcomes."""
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
        effects_differ = several or len({fit.effect for fit in fits.values()}) > 1
        times = {fit.description.time for fit in fits.values()}
        one_unit = not several or (len(times) == 1 and None not in times)
        for argument, given, allowed in (
            ("units", units, one_unit),
            ("better", self.better, not effects_differ),
        ):
            if isinstance(given, str) and not allowed:
                raise ValueError(
                    f"`{argument}` gives one value to several outcomes or kinds of effect. Give a "
                    f"dict by analysis, as in {argument}={{{next(iter(fits))!r}: {given!r}, ...}}."
                )

    def _display(self, name: Any, fits: Mapping[Any, SummaryLevelFit]) -> Display:
        """Apply the choices to the analysis ``name``."""
        fit, about = fits[name], fits[name].description
        decimals = _for_analysis(self.decimals, name, fit)
        better = _for_analysis(self.better, name, fit)
        if decimals is not None and arguments.count("decimals", decimals, 0) > MOST_DECIMALS:
            raise ValueError(f"`decimals` must be at most {MOST_DECIMALS}, not {decimals}.")
        if better is not None:
            warn(_harm_notes(fit, arguments.choice("better", better, ("higher", "lower"))))
            require_direction(fit, better)
        labels, units = self._labels(name, fits), self._units(name, fits)
        # A time column's label and unit describe the outcome, unless that column is another
        # analysis's outcome, as AVAL can be in ADaM.
        time_is_outcome = any(other.description.outcome == about.time for other in fits.values())
        time = spelling(about.time or "")
        _, own_labels = _text_and_dict(self.labels, name)
        _, own_units = _text_and_dict(self.units, name)
        names_time = about.endpoint.time_to_event and (
            not time_is_outcome or about.time in own_labels
        )
        if names_time and time in labels:
            labels.setdefault(spelling(about.outcome), labels[time])
        keys = [spelling(about.outcome)]
        if not time_is_outcome or about.time in own_units:
            keys.insert(0, time)
        for key in keys:
            if key in units:
                units.setdefault("outcome", units[key])
        return Display(fit, Labels(labels), units, decimals, better, _rate_denominator(fit))

    def _labels(self, name: Any, fits: Mapping[Any, SummaryLevelFit]) -> dict[str, Any]:
        """Give one analysis's labels: the shared labels, overridden by its own."""
        labels = {}
        for key, value in (self.labels or {}).items():
            text = _text_and_dict(self.labels, key)[0] if key in fits else value
            if text is not None:
                labels[key] = text
        return {spelling(k): v for k, v in (labels | _text_and_dict(self.labels, name)[1]).items()}

    def _units(self, name: Any, fits: Mapping[Any, SummaryLevelFit]) -> dict[str, str]:
        """Give one analysis's units by column: the shared units, overridden by its own."""
        given = {"outcome": self.units} if isinstance(self.units, str) else self.units
        if isinstance(given, Mapping | None):
            units = {k: v for k, v in (given or {}).items() if k not in fits or isinstance(v, str)}
            unit, own = _text_and_dict(given, name)
            units |= own if unit is None else {"outcome": unit, **own}
            if all(isinstance(unit, str) for unit in units.values()):
                return {spelling(key): unit for key, unit in units.items()}
        raise ValueError(
            f"`units` must be the outcome's unit as text, or a dict of them, not {self.units!r}."
        )

    def _misspelling_notes(self, fits: Mapping[Any, SummaryLevelFit]) -> list[Note]:
        """Warn of an unused key that resembles a column or analysis which has no key."""
        names = {spelling(name): name for fit in fits.values() for name in _known_names(fit)}
        names |= {spelling(name): name for name in fits}
        notes = []
        for argument, given in (("labels", self.labels), ("units", self.units)):
            keys = list(given) if isinstance(given, Mapping) else []
            keys += [key for name in fits for key in _text_and_dict(given, name)[1]]
            free = names.keys() - set(map(spelling, keys))
            for key in dict.fromkeys(key for key in keys if spelling(key) not in names):
                if near := sorted(name for name in free if _resembles(spelling(key), name)):
                    finding = f"`{argument}` has the key {key!r}, which the model does not use."
                    notes.append(Note("data", finding, f"Is {names[near[0]]!r} meant?"))
        return notes


def beside(shown: Display, fit: SummaryLevelFit) -> Display:
    """Give a supporting ``fit`` the main analysis's labels and units, as far as they apply."""
    own, other = fit.description, shown.fit.description
    if own.outcome == other.outcome:
        if fit.effect == shown.fit.effect:
            return replace(shown, fit=fit)
        return Display(fit, shown.labels, shown.units, per=_rate_denominator(fit))
    units = {key: unit for key, unit in shown.units.items() if key != "outcome"}
    same_time = own.time is not None and own.time == other.time
    if unit := shown.unit if same_time else units.get(spelling(own.time or own.outcome)):
        units["outcome"] = unit
    return Display(fit, shown.labels.without("outcome"), units, per=_rate_denominator(fit))


def _text_and_dict(given: Any, name: Any) -> tuple[Any, dict[Any, Any]]:
    """Split ``given[name]`` into its text and its dict; either may be absent."""
    match given.get(name) if isinstance(given, Mapping) else None:
        case Mapping() as own:
            return None, dict(own)
        case (str() as text, Mapping() as own):
            return text, dict(own)
        case other:
            return other, {}


def _for_analysis(given: Any, name: Any, fit: SummaryLevelFit) -> Any:
    """Pick one analysis's value from a dict by analysis or by outcome."""
    if not isinstance(given, Mapping):
        return given
    by_spelling = {spelling(key): value for key, value in given.items()}
    return given.get(name, by_spelling.get(spelling(fit.description.outcome)))


def _known_names(fit: SummaryLevelFit) -> Iterable[str]:
    """List every name in the fit that ``labels`` or ``units`` could have as a key."""
    about = fit.description
    factors = [
        f for name in (*about.terms, *about.trial_term_names) for f in terms.factors_of(name)
    ]
    columns = [name for code in (about.outcome, *factors) for name in terms.columns_in(code)]
    others = (about.outcome, about.time, about.visit, about.treat, *(about.arm_labels or ()))
    return [*ARMS, "external", "outcome", *factors, *columns, *about.strata, *filter(None, others)]


def _resembles(key: str, name: str) -> bool:
    """Say whether ``key`` looks like a misspelling of ``name``, as "week4" of "week8" does not."""
    same_numbers = re.findall(r"\d+", key) == re.findall(r"\d+", name)
    return same_numbers and SequenceMatcher(None, key.lower(), name.lower()).ratio() >= _SIMILAR


def _duplicate_label_notes(displays: dict[Any, Display], outcomes: dict[Any, Any]) -> list[Note]:
    """Warn if two analyses of different outcomes were given the same label."""
    for (a, one), (b, other) in combinations(displays.items(), 2):
        labelled = one.labels.get(one.fit.description.outcome) == one.outcome == other.outcome
        if labelled and outcomes[a] != outcomes[b]:
            finding = f"{a!r} and {b!r} have different outcomes, both labelled {one.outcome!r}."
            return [Note("data", finding, f"Label each as in {{{b!r}: {{'outcome': ...}}}}.")]
    return []


def _harm_notes(fit: SummaryLevelFit, better: str) -> list[Note]:
    """Warn if a one-sided test is on the side of harm. A safety analysis may intend that."""
    side = fit.options.alternative
    if (better, side) not in (("higher", "smaller"), ("lower", "larger")):
        return []
    finding = (
        f"`better` is {better!r} for {fit.description.outcome}, but its test has "
        f"alternative={side!r}, and so looks for harm."
    )
    return [Note("data", finding, "Unless that is meant, change one of them.")]


def _rate_denominator(fit: SummaryLevelFit) -> int:
    """Give the time at risk per which rates are shown, such as 100; 1 for other endpoints."""
    if not fit.description.endpoint.words.per_time:
        return 1
    return wording.readable_per(fit.estimates.means.max())


def _with_common_rounding(group: dict[Any, Display]) -> dict[Any, Display]:
    """Give analyses that share an axis the same rate denominator and decimals."""
    per = max(shown.per for shown in group.values())
    scaled = {name: replace(shown, per=per) for name, shown in group.items()}
    decimals = max(shown.places() for shown in scaled.values())
    means = max(shown.mean_places for shown in scaled.values())
    return {name: replace(s, decimals=decimals, mean_decimals=means) for name, s in scaled.items()}


def _outcome_keys(
    fits: Mapping[Any, SummaryLevelFit], studies: Mapping[Any, LabelledStudy | None]
) -> dict[Any, Any]:
    """Give each analysis a key, equal for analyses that have the same outcome.

    In ADaM different outcomes share a column name. Two analyses are taken to have different
    outcomes if any patient's value differs between them.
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
    """Sum each patient's outcome values, by subject identifier; empty if there is none."""
    if study is None or study.subjects is None:
        return {}
    sample = study.sample
    y = np.nansum(sample.response.endog.reshape(sample.n, -1), axis=1)
    return dict(zip(study.subjects, study.unsorted(y).tolist(), strict=True))
