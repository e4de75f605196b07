"""The outcome over time: survival curves, or the visits."""

from functools import partial

import numpy as np
import pandas as pd

from ..._common.numbers import probability
from ..._common.sample import Sample
from ..._plots.display import Display, with_unit
from ..._plots.survival import survival
from ..._plots.visits import visits
from ..._tables.curves import curves
from ..._text import wording
from ..document import Block, Figure, Indented, Table
from .outcomes import mean_and_sd


def survival_blocks(shown: Display, sample: Sample) -> list[Block]:
    caption = f"Kaplan-Meier curves: {shown.outcome}"
    if "external" in shown.groups:
        caption += ". The external controls were not randomized"
    return [Figure("survival", caption, partial(survival, shown, curves(sample)))]


def visit_blocks(shown: Display, effects: pd.DataFrame, alpha: float) -> list[Block]:
    return [
        _remaining(shown),
        _effects(shown, effects, alpha),
        Figure("visits", f"{shown.outcome} by visit", partial(visits, shown, effects, alpha)),
    ]


def _remaining(shown: Display) -> Table:
    fit, rows = shown.fit, []
    for k, visit in enumerate(fit.description.visits):
        seen = {group: own["by_visit"][k] for group, own in (fit.observed or {}).items()}
        shares = (f"{own['n']:,} ({own['n'] / fit.counts[g]:.1%})" for g, own in seen.items())
        means = ("{} ({})".format(*mean_and_sd(shown, o)) if o["n"] else "" for o in seen.values())
        rows += [
            [shown.visit(visit)],
            [Indented("With an outcome, n (%)"), *shares],
            [Indented("Mean (SD)" + f", {shown.unit}" * bool(shown.unit)), *means],
        ]
    header = ["Visit", *map(shown.with_size, shown.groups)]
    return Table.of("Patients and observed outcomes at each visit", header, rows)


def _effects(shown: Display, effects: pd.DataFrame, alpha: float) -> Table:
    rows = [
        [
            shown.visit(visit),
            shown.effect(row.estimate),
            shown.limits(row),
            *[probability(row.pvalue)] * shown.compares,
        ]
        for visit, (_, row) in zip(shown.fit.description.visits, effects.iterrows(), strict=True)
        if not np.isnan(row.estimate)
    ]
    measure = with_unit(wording.sentence_case(shown.measure), shown.effect_unit)
    header = ["Visit", measure, f"{wording.level(alpha)} CI", *[shown.p_heading] * shown.compares]
    note = (
        "Each visit is analysed by the primary method, in all the patients analysed. There is no "
        "adjustment for multiplicity." + shown.margin_note * shown.compares
    )
    return Table.of(f"Estimated effect at each visit, {shown.contrast}", header, rows, note)
