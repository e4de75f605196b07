"""Several fits in one display: the user's choices for each, and which may share an axis."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from ..._common.notes import listing
from ..._input.study import Study
from ..._tables.findings import Fit
from ..display import Display
from ..labels import Labels


def by_unit(
    fits: Mapping[Any, Fit],
    studies: Mapping[Any, Study | None],
    labels: Any = None,
    units: Any = None,
    decimals: Any = None,
    better: Any = None,
) -> list[dict[Any, Display]]:
    """Group the fits that can share an axis, and give each group one rounding.

    A dict of ``units``, ``decimals`` or ``better`` is keyed by analysis or by outcome.
    """
    outcomes = {fit.description.outcome for fit in fits.values()}
    for argument, given in (("decimals", decimals), ("better", better)):
        if isinstance(given, Mapping) and (unknown := given.keys() - fits.keys() - outcomes):
            raise ValueError(
                f"`{argument}` names {listing(sorted(unknown, key=str))}, which is neither an "
                f"analysis nor an outcome. Use {listing([*fits, *sorted(outcomes)], 12)}."
            )
    words, reused = Labels(labels), _reused_names(fits, studies)
    _refuse_one_for_all(fits, reused, words, units, better)
    groups: dict[Any, dict[Any, Display]] = {}
    for name, fit in fits.items():
        own = units
        if isinstance(units, Mapping) and name in units:
            own = {**units, "outcome": units[name]}
        shown = Display.read(fit, words, own, _own(decimals, name, fit), _own(better, name, fit))
        unit: Any = replace(shown, per=1).effect_unit if shown.percent or shown.unit else None
        if unit is None and not fit.effect.ratio_label:
            unit = (fit.description.outcome, fit.description.exposure, reused.get(name))
        groups.setdefault((shown.measure, unit, shown.better, shown.decimals), {})[name] = shown
    return [_rounded_alike(group) for group in groups.values()]


def _rounded_alike(group: dict[Any, Display]) -> dict[Any, Display]:
    per = max(shown.per for shown in group.values())
    decimals = max(replace(shown, per=per).places for shown in group.values())
    return {name: replace(shown, per=per, decimals=decimals) for name, shown in group.items()}


def _refuse_one_for_all(
    fits: Mapping[Any, Fit], reused: dict[Any, int], words: Labels, units: Any, better: Any
) -> None:
    """One unit, direction or name cannot be trusted to suit unlike analyses."""
    outcomes = {
        (fit.description.outcome, fit.description.exposure, reused.get(name))
        for name, fit in fits.items()
    }
    if len(outcomes) > 1 and words.get("outcome"):
        raise ValueError(
            "`labels` has the key 'outcome', but there are several outcomes. Label each by its "
            "column, or by the left side of its formula."
        )
    if len(outcomes) == len({fit.effect.name for fit in fits.values()}) == 1:
        return
    if isinstance(units, Mapping) and "outcome" not in fits:
        units = units.get("outcome")
    for argument, given in (("units", units), ("better", better)):
        if isinstance(given, str):
            raise ValueError(
                f"`{argument}` gives one value to several outcomes or kinds of effect. Give a "
                f"dict by analysis, as in {argument}={{{next(iter(fits))!r}: {given!r}, ...}}."
            )


def _own(given: Any, name: Any, fit: Fit) -> Any:
    if isinstance(given, Mapping):
        return given.get(name, given.get(fit.description.outcome))
    return given


def _reused_names(fits: Mapping[Any, Fit], studies: Mapping[Any, Study | None]) -> dict[Any, int]:
    """Tell apart outcomes that share a column, as in ADaM, by a patient who has two values."""
    outcomes = {name: _by_subject(study) for name, study in studies.items() if study}
    apart: dict[Any, int] = {}
    for a, b in combinations(outcomes, 2):
        shared = outcomes[a].keys() & outcomes[b].keys()
        same_name = fits[a].description.outcome == fits[b].description.outcome
        if same_name and any(outcomes[a][key] != outcomes[b][key] for key in shared):
            apart |= {name: list(fits).index(name) for name in (a, b)}
    return apart


def _by_subject(study: Study) -> dict[str, float]:
    if study.subjects is None:
        return {}
    sample = study.sample
    y = np.nansum(sample.response.endog.reshape(sample.n, -1), axis=1)
    return dict(zip(study.subjects, study.unsorted(y).tolist(), strict=True))
