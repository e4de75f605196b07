"""What the score test of a win odds or a net benefit needs to know of the trial."""

import math
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class RankScores:
    """A summary of the trial's rank scores: each patient's net share of wins against the trial.

    The net benefit is the difference between the arms' mean scores. Rescaled to run from 0 to 1,
    the scores can be treated as a quasi-binomial outcome, whose variance is proportional to
    ``m (1 - m)`` at the mean m. With two levels, the rescaled scores are the binary outcome itself.
    """

    log_odds: bool  # the effect is the log win odds, and not the net benefit
    width: float  # the highest score minus the lowest
    mean: float  # of the rescaled scores, in both groups together
    share: float  # of the patients behind ``mean`` who are in the first group

    def net_benefit(self, effect: float) -> float:
        return math.tanh(effect / 2) if self.log_odds else float(effect)

    def group_means(self, effect: float) -> tuple[float, float]:
        """Give the two groups' rescaled means, moved together if one would be outside [0, 1]."""
        difference = min(max(self.net_benefit(effect) / self.width, -1.0), 1.0)
        second = self.mean - self.share * difference
        second = min(max(second, 0.0, -difference), 1.0, 1 - difference)
        return second + difference, second

    def of_controls(self, effect: float) -> "RankScores":
        """Make the control arm the first group, for a comparison with the external controls."""
        return replace(self, mean=self.group_means(effect)[1], share=1.0)
