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
    groups: dict[Any, dict[Any, Display]] = {}
    for name, fit in fits.items():
        own = units
        if isinstance(units, Mapping) and name in units:
            own = {**units, "outcome": units[name]}
        shown = Display.read(fit, words, own, _own(decimals, name, fit), _own(better, name, fit))
        unit: Any = shown.effect_unit if shown.percent or shown.unit else None
        unknown_unit = unit is None and not fit.effect.ratio_label
        if unknown_unit or (isinstance(units, str) and not shown.percent and unit):
            unit = (fit.description.outcome, fit.description.exposure, reused.get(name))
        groups.setdefault((shown.measure, unit, shown.better, shown.decimals), {})[name] = shown
    if isinstance(units, str) and len({key[1] for key in groups if isinstance(key[1], tuple)}) > 1:
        raise ValueError(
            "`units` is one text, but there are several outcomes. Give a dict, by analysis."
        )
    return [
        {
            name: replace(shown, decimals=max(each.places for each in group.values()))
            for name, shown in group.items()
        }
        for group in groups.values()
    ]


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
    y = sample.y if sample.visits is None else np.nansum(sample.visits.values, axis=1)
    return dict(zip(study.subjects, study.unsorted(y).tolist(), strict=True))
