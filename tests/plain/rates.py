"""An event rate: total events over total exposure."""

from .influence import pseudo_values


def rate(count, exposure, weight):
    """Give one group's derived outcomes."""
    return pseudo_values(lambda w: (w @ count) / (w @ exposure), weight)
