"""A ranked outcome's own results: the pairs won and lost, and the bars of its levels."""

from functools import partial

from ...plots.levels import bars_of, has_levels, levels
from ...text import wins
from ...text.table import Table
from ..document import Block, Figure
from ..inputs import Arm, Entry, ReportInputs, SharedControls, arms_of


def observed_ranks(inputs: ReportInputs) -> list[Block]:
    """Give the blocks that follow the table of observed outcomes; none for other endpoints."""
    blocks: list[Block] = []
    ranked = [entry for entry in inputs.entries.values() if entry.fit.effect.pairwise]
    tables: list[Table] = []
    for entry in ranked:
        table = _pairs(entry)
        if table not in tables:  # as two effects of one outcome have the same pairs
            tables.append(table)
    if inputs.several:  # a single analysis has these in its opening sentences and its table
        blocks += inputs.said({e.label: [wins.order(e.shown), _probability(e)] for e in ranked})
    with_levels = inputs.pooled(_level_arms, lambda entry: entry.shown.outcome)
    return [*blocks, *tables, *(_bars(inputs, pooled) for pooled in with_levels)]


def probability_rows(entry: Entry) -> list[list[str]]:
    """Give the win probability as a row of the table of estimates, if the effect has one."""
    if not (written := wins.win_probability(entry.shown, entry.line.row)):
        return []
    estimate, low, high = written
    assumed = f", with {entry.shown.assumption.label}" if entry.shown.borrows else ""
    return [[f"Win probability{entry.shown.horizon}{assumed}", estimate, f"{low} to {high}"]]


def _probability(entry: Entry) -> str:
    """Give the win probability with its own interval, which is not adjusted for multiplicity."""
    row = entry.fit.effects(entry.alpha).loc["combined"]
    return wins.probability_sentence(entry.shown, row, entry.alpha)


def _pairs(entry: Entry) -> Table:
    shown = entry.shown
    caption = f"Observed pairs{shown.horizon}: {shown.outcome} ({shown.contrast})"
    note = (
        f"Wins and losses are those of {shown.arm('treated')}, unadjusted, among the trial's "
        "patients with an outcome."
    )
    if len(wins.tiers_of(shown.fit)) > 1:
        note += " The pairs that are tied on one tier pass to the next."
    return wins.wins_table(shown, caption, note)


def _level_arms(entry: Entry) -> list[Arm]:
    if not has_levels(entry.shown):
        return []
    return arms_of(entry.shown, {g: {"summary": s} for g, s in _level_counts(entry).items()})


def _level_counts(entry: Entry) -> dict[str, dict[str, object]]:
    """Give each group's counts by level, without the treated arm's comparison with its controls."""
    kept, observed = ("n", "by_level", "by_source"), entry.fit.observed or {}
    return {group: {k: own[k] for k in kept if k in own} for group, own in observed.items()}


def _bars(inputs: ReportInputs, pooled: SharedControls) -> Figure:
    shown = pooled.shown
    bars = [bar for a in pooled.arms for bar in bars_of(pooled.heading(a), a.values["summary"])]
    caption = inputs.caption(pooled.analyses, f"Observed levels: {shown.outcome}")
    if "external" in shown.groups:
        caption += ". The external controls are not part of this trial, and are shown unadjusted"
    return Figure("levels", caption, partial(levels, shown, bars))
