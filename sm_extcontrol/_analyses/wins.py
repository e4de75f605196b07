"""The observed pairs of a ranked outcome: won, lost and tied on each tier."""

from typing import Any

import pandas as pd

from .._core.errors import NoMeaningError
from .fit import SummaryLevelFit


def tiers_of(fit: SummaryLevelFit) -> list[dict[str, Any]]:
    """Give each tier's description and counts of pairs; empty unless the outcome is ranked."""
    return (fit.observed or {}).get("treated", {}).get("wins_by_tier", [])


def wins_frame(fit: SummaryLevelFit) -> pd.DataFrame:
    """Tabulate the treated arm's wins and losses on each tier, and the pairs still tied."""
    if not (tiers := tiers_of(fit)):
        raise NoMeaningError(
            "`wins` is not available: it needs family='ordinal', or a Ranked(...) outcome."
        )
    index = pd.Index(["-" * tier["reversed"] + tier["name"] for tier in tiers], name="tier")
    return pd.DataFrame(tiers, index, ["wins", "losses", "ties"])


def same_order(first: SummaryLevelFit, second: SummaryLevelFit) -> bool:
    """Say whether two fits rank their tiers alike. A level may occur in only one fit."""
    for one, other in zip(tiers_of(first), tiers_of(second), strict=False):
        shared = [level for level in one["levels"] if level in other["levels"]]
        if shared != [level for level in other["levels"] if level in shared]:
            return False
        if len(shared) < 2 and one["reversed"] != other["reversed"]:
            return False
    return True


def require_direction(fit: SummaryLevelFit, better: str) -> None:
    """Refuse better="lower" where it could mean either the user's values or the ranks."""
    tiers = tiers_of(fit)
    if better == "lower" and (len(tiers) > 1 or any(tier["reversed"] for tier in tiers)):
        raise ValueError(
            "better='lower' would make a win the worse outcome, but the formula already says "
            "which outcome wins. Give better='higher', and put a minus sign in the formula before "
            "any outcome in which lower is better."
        )
