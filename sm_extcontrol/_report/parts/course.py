"""The outcome over time: curves, or the visits. Doses share each table and plot."""

from functools import partial

import numpy as np
import pandas as pd

from ..._common.errors import EstimationError
from ..._common.numbers import probability
from ..._estimators.hazard_tests import has_hazards, logrank_test, proportional_hazards_test
from ..._plots.survival import survival
from ..._plots.visits import visits
from ..._resampling.whole_fit import fit_sample
from ..._tables.by_visit import by_visit
from ..._tables.curves import curves
from ..._text import observed, wording
from ..._text.joint_display import p_heading
from ..._text.sharing import Arm, Pooled, arms_of
from ..._text.table import Indented, Table
from ..document import Block, Figure
from ..dossier import Dossier, Entry, table_by_arm
from .estimators import margin_note


def blocks(dossier: Dossier) -> list[Block]:
    parts: list[Block] = []
    for pooled in dossier.pooled(_curve_arms, lambda e: (e.shown.outcome, e.shown.unit)):
        parts.append(_curves(dossier, pooled))
    parts += dossier.paragraphs(lambda entry: [_hazard_tests(entry)])
    for pooled in dossier.pooled(_visit_arms, lambda e: (e.shown.outcome, e.shown.heading)):
        parts += _visits(dossier, pooled)
    return parts


def _curve_arms(entry: Entry) -> list[Arm]:
    if not entry.shown.words.curve:
        return []
    own = curves(entry.study.sample).items()
    values = {group: {"curve": (c.times.tobytes(), c.heights.tobytes())} for group, c in own}
    return arms_of(entry.shown, values)


def _curves(dossier: Dossier, pooled: Pooled) -> Figure:
    entries = [dossier.entries[label] for label in pooled.analyses]
    own = {entry.label: curves(entry.study.sample) for entry in entries}
    lines = [(pooled.heading(a), a.group, own[a.analyses[0]][a.group]) for a in pooled.arms]
    horizons = sorted({entry.fit.options.at for entry in entries if entry.fit.effect.horizon})
    shown = entries[0].shown
    caption = _caption(dossier, pooled, f"{shown.words.curve}: {shown.outcome}")
    if "external" in shown.groups:
        caption += ". The external controls were not randomized"
    return Figure("survival", caption, partial(survival, shown, lines, horizons))


def _caption(dossier: Dossier, pooled: Pooled, text: str) -> str:
    """Name the analyses only if the outcome's name does not tell them from the others."""
    outcome = dossier.entries[pooled.analyses[0]].shown.outcome
    alike = sum(shown.outcome == outcome for shown in dossier.joint.displays)
    return dossier.whose(pooled.analyses, text) if alike > len(pooled.analyses) else text


def _hazard_tests(entry: Entry) -> str:
    """They go with a hazard ratio, and would be a second test beside that of a horizon."""
    if entry.fit.effect.has_means or not has_hazards(entry.study.sample):
        return ""
    texts = []
    try:
        test, notes = logrank_test(entry.analysis)
        entry.supplementary += notes
        texts.append(str(test))
        texts.append(str(proportional_hazards_test(entry.analysis)))
    except EstimationError as error:
        name = "test of proportional hazards" if texts else "log-rank test"
        texts.append(f"There is no {name}. {error.finding}")
    return " ".join(texts)


def _visit_arms(entry: Entry) -> list[Arm]:
    shown = entry.shown
    groups = shown.groups if shown.fit.description.visits else ()
    return arms_of(shown, {group: observed.at_each_visit(shown, group) for group in groups})


def _visits(dossier: Dossier, pooled: Pooled) -> list[Block]:
    effects: dict[str, pd.DataFrame] = {}
    for label in pooled.analyses:
        entry = dossier.entries[label]
        analysis = entry.analysis
        if entry.shown.bounded:  # the bound concerns one time
            analysis = fit_sample(analysis.sample, analysis.options.unbounded)
        table, notes = by_visit(analysis, None, dossier.alpha)
        entry.supplementary += notes
        if not any(table.equals(other) for other in effects.values()):
            effects[label] = table
    shown = dossier.entries[pooled.analyses[0]].shown
    lines = []
    for arm in pooled.arms:
        seen = dossier.entries[arm.analyses[0]].fit.observed or {}
        lines.append((pooled.heading(arm), arm.group, seen[arm.group]["by_visit"]))
    contrasts = {wording.sentence_case(dossier.entries[k].shown.contrast): k for k in effects}
    if len(contrasts) < len(effects):
        contrasts = {label: label for label in effects}
    named = {name: effects[label] for name, label in contrasts.items()}
    caption = _caption(dossier, pooled, f"{shown.outcome} by visit")
    as_observed = table_by_arm(pooled, f"{caption}, as observed", "Visit")
    if any(dossier.entries[label].shown.bounded for label in effects):
        caption += ", with no bound on drift"
    return [
        as_observed,
        _effects(dossier, contrasts, effects, f"{caption}: estimated effects"),
        Figure("visits", caption, partial(visits, shown, lines, named, dossier.alpha)),
    ]


def _effects(
    dossier: Dossier, contrasts: dict[str, str], effects: dict[str, pd.DataFrame], caption: str
) -> Table:
    """Tabulate each contrast, which is named by its analysis's label, at each visit."""
    displays, rows = [dossier.entries[label].shown for label in effects], []
    for name, label in contrasts.items():
        shown = dossier.entries[label].shown
        rows.append([name])
        for visit, row in zip(
            shown.fit.description.visits, effects[label].itertuples(), strict=True
        ):
            if not np.isnan(row.estimate):
                cells = [shown.effect(row.estimate), shown.limits(row._asdict())]
                p = probability(row.pvalue) if shown.tested else ""
                rows.append([Indented(shown.visit(visit)), *cells, p])
    header = [
        "Visit",
        displays[0].heading,
        f"{wording.level(dossier.alpha)} CI",
        p_heading(displays),
    ]
    note = (
        "Each estimate refers to all the patients analysed. There is no adjustment for "
        f"multiplicity. {margin_note(dossier, list(effects))}"
    )
    return Table(caption, header, rows, note.strip())
