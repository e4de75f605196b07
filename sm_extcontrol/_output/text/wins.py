"""A ranked outcome in words and tables: its order, its levels, and the pairs won and lost."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from ..._analyses.fit import SummaryLevelFit
from ..._analyses.wins import tiers_of
from ..._core.numbers import number, places, share
from .display import Display
from .table import Indented, Table
from .wording import level, sentence_case

Tier = Mapping[str, Any]
WITHHELD = "Withheld"  # a summary of one patient would be that patient's value
_PROBABILITY_DECIMALS = 3
_CENSORED = (
    "Where times are censored, a pair is compared only over the follow-up that both patients have, "
    "so the estimand depends on the trial's follow-up. The analysis assumes that, within each arm, "
    "censoring is independent of the outcomes."
)
_AS_GIVEN = " A number, such as a count, is compared as given, whatever the patient's follow-up."


def follow_up_assumption(fit: SummaryLevelFit) -> str:
    """Say how follow-up bears on a hierarchy that has a time to an event; otherwise empty."""
    tiers = tiers_of(fit)
    if not any(tier["timed"] for tier in tiers):
        return ""
    return _CENSORED + _AS_GIVEN * any(not (tier["timed"] or tier["levels"]) for tier in tiers)


def tier_name(shown: Display, tier: Tier) -> str:
    """Name a tier. The only tier of an outcome has the outcome's name."""
    return shown.outcome if len(tiers_of(shown.fit)) == 1 else shown.tier(tier)


def level_names(shown: Display, tier: Tier) -> list[str]:
    """Name a tier's levels, from worst to best."""
    if _is_expression(tier):
        shown.labels.require_no_bare_codes(tier["column"], tier["levels"])
    return [shown.labels.level(tier["column"], each) or str(each) for each in tier["levels"]]


def _is_expression(tier: Tier) -> bool:
    """Say whether a tier's levels may be other than the codes in the user's column."""
    return not tier["column"].isidentifier()


def order(shown: Display) -> str:
    """State the order by which patients were compared."""
    tiers = tiers_of(shown.fit)
    if len(tiers) > 1:
        steps = (f"({k}) {tier_name(shown, t)}, {_rule(shown, t)}" for k, t in enumerate(tiers, 1))
        return f"Each pair is decided by the first tier that separates it: {'; '.join(steps)}."
    if shown.better == "lower":
        return (
            "In each pair the higher value wins. A lower value is better, so a win is the worse "
            "outcome."
        )
    if tiers[0]["timed"]:
        return f"Patients are compared by their times, {_rule(shown, tiers[0])}."
    if _is_expression(tiers[0]) and not shown.labels.get(tiers[0]["column"]):
        return f"The values of {tiers[0]['column']} are {_rule(shown, tiers[0])}."
    return f"The outcome is {_rule(shown, tiers[0])}."


def _rule(shown: Display, tier: Tier) -> str:
    if tier["levels"]:
        names = level_names(shown, tier)
        return f"ordered from worst to best as {', '.join(names)}"
    if tier["timed"]:
        return f"where {'an earlier' if tier['reversed'] else 'a later'} event is better"
    worst, best = ("highest", "lowest") if tier["reversed"] else ("lowest", "highest")
    return f"ordered from worst (the {worst} value) to best (the {best})"


def pairs_sentence(shown: Display) -> str:
    """State the shares of the observed pairs that were won, lost and tied."""
    wins, losses, ties = _totals(shown)
    pairs = wins + losses + ties
    return (
        f"Of the {pairs:,} pairs of one patient from each arm, {shown.arm('treated')} won "
        f"{share(wins / pairs)} and lost {share(losses / pairs)}; {share(ties / pairs)} were tied."
    )


def wins_table(shown: Display, caption: str = "", note: str = "") -> Table:
    """Tabulate the pairs that each tier decided, and those that it left tied."""
    totals, tiers = _totals(shown), tiers_of(shown.fit)

    def row(name: str, *counts: int) -> list[str]:
        return [name, *(f"{count:,} ({share(count / sum(totals))})" for count in counts)]

    rows = [row(tier_name(shown, t), t["wins"], t["losses"], t["ties"]) for t in tiers]
    if len(tiers) > 1:
        rows.append(row("All tiers", *totals))
    return Table(caption, ["Pairs, n (%)", "Wins", "Losses", "Ties"], rows, note)


def _totals(shown: Display) -> tuple[int, int, int]:
    """Count the pairs won, lost and tied after the last tier."""
    tiers = tiers_of(shown.fit)
    return sum(t["wins"] for t in tiers), sum(t["losses"] for t in tiers), tiers[-1]["ties"]


def win_probability(shown: Display, row: Any) -> list[str]:
    """Write a row's estimate and limits as win probabilities; empty for a win ratio."""
    effect = shown.fit.effect
    if not (effect.pairwise and effect.counts_ties):
        return []
    values = np.array([row["estimate"], row["ci_lower"], row["ci_upper"]], float)
    probabilities = expit(values) if effect.ratio_label else np.clip((1 + values) / 2, 0, 1)
    return [number(each, _PROBABILITY_DECIMALS) for each in probabilities]


def probability_sentence(shown: Display, row: Any, alpha: float) -> str:
    """State the win probability that goes with a row's estimate; empty if there is none."""
    if not (written := win_probability(shown, row)):
        return ""
    estimate, low, high = written
    return (
        f"The win probability, with a tie counted as half a win, is {estimate} "
        f"({level(alpha)} CI {low} to {high})."
    )


def answer_sentences(shown: Display, alpha: float) -> str:
    """Give what a summary says after its answer: the win probability, and the order used."""
    row = shown.fit.effects(alpha).loc["combined"]
    return f"{probability_sentence(shown, row, alpha)} {order(shown)}".lstrip()


def group_cells(shown: Display, summary: Mapping[str, Any]) -> dict[Any, str]:
    """Describe one group on every tier. A row's key is its tier's position and its name."""
    tiers, cells = tiers_of(shown.fit), {}
    by_tier = summary.get("by_tier", [summary]) if summary["n"] > 1 else [summary] * len(tiers)
    for k, (tier, own) in enumerate(zip(tiers, by_tier, strict=True)):
        heading = sentence_case(tier_name(shown, tier)) if len(tiers) > 1 else ""
        if tier["levels"]:
            heading = f"{heading or 'Level'}, n (%)"
        if heading:
            cells[k, heading] = ""
        for name, text in _tier_cells(shown, tier, own).items():
            cells[k, Indented(name) if heading else name] = text
    return cells


def _tier_cells(shown: Display, tier: Tier, summary: Mapping[str, Any]) -> dict[str, str]:
    n, levels = summary["n"], level_names(shown, tier)
    names = levels or [f"Events{shown.horizon}, n/N (%)" if tier["timed"] else "Median (Q1, Q3)"]
    if n < 2:
        return dict.fromkeys(names, WITHHELD if n else "Not recorded")
    if levels:
        texts = [f"{count:,} ({share(count / n)})" for count in summary["by_level"]]
    elif tier["timed"]:
        texts = [f"{summary['events']:,}/{n:,} ({share(summary['events'] / n)})"]
    else:
        median, low, high = (summary[k] for k in ("median", "lower_quartile", "upper_quartile"))
        decimals = places(max(abs(low), abs(high)), 3)
        texts = [f"{number(median, decimals)} ({number(low, decimals)}, {number(high, decimals)})"]
    cells = dict(zip(names, texts, strict=True))
    if "n_missing" in summary and not tier["timed"]:
        cells["Missing, n"] = f"{summary['n_missing']:,}"
    return cells
