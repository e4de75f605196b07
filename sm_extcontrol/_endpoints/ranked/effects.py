"""The win odds, the win ratio and the net benefit, from the shares of pairs won and lost."""

import math
from dataclasses import dataclass, replace

from ..._core.effects import Effect


@dataclass(frozen=True)
class WinEffect(Effect):
    """A function of W and L, the shares of pairs that the treated patient wins and loses."""

    def of_shares(self, wins: float, losses: float) -> tuple[float, float, float]:
        """Give the effect, and its derivatives in W and in L.

        The net benefit is W - L, and the log win ratio is log(W / L). The log win odds is the log
        win ratio after half of the ties are added to each of W and L.
        """
        if not self.ratio_label:
            return wins - losses, 1.0, -1.0
        if not self.counts_ties:
            return math.log(wins / losses), 1 / wins, -1 / losses
        net_benefit = wins - losses
        slope = 2 / (1 - net_benefit**2)
        return 2 * math.atanh(net_benefit), slope, -slope


def _effect(name: str, measure: str, definition: str, assumption: str) -> WinEffect:
    is_ratio = name.startswith("log_")
    return WinEffect(
        name,
        f"log {measure}" if is_ratio else measure,
        ratio_label=measure if is_ratio else None,
        mean_label=None,
        quantity="rank",
        pairwise=True,
        counts_ties=True,
        method=f"Every treated patient is compared with every control patient. {definition} Each "
        f"patient's influence on the unadjusted {measure} is computed from their own wins and "
        "losses against the other arm, and is analysed as a continuous outcome.",
        assumption=assumption,
    )


WIN_ODDS = _effect(
    "log_win_odds",
    "win odds",
    "The win probability is the share of pairs that the treated patient wins, with a tie counted "
    "as half a win, and the win odds is that probability's odds (Brunner, Vandemeulebroecke and "
    "M\u00fctze 2021).",
    "A win odds above 1 means that a treated patient is more likely to beat a control patient than "
    "to lose. It is not the odds ratio of a proportional odds model, and is usually closer to 1.",
)
WIN_RATIO = replace(
    _effect(
        "log_win_ratio",
        "win ratio",
        "The win ratio is the number of pairs that the treated patient wins, divided by the number "
        "lost (Pocock et al. 2012).",
        "The win ratio leaves out tied pairs, so it can be far from 1 when few pairs are decided.",
    ),
    counts_ties=False,
)
NET_BENEFIT = _effect(
    "net_benefit",
    "net benefit",
    "The net benefit is the share of pairs that the treated patient wins, minus the share lost "
    "(Buyse 2010).",
    "The net benefit is the share of pairs won minus the share lost. It is not the share of "
    "patients who benefit from treatment.",
)
EFFECTS = (WIN_ODDS, WIN_RATIO, NET_BENEFIT)
