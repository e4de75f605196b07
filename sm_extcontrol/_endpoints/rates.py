"""Event rates: total events over total exposure."""

from .._common.arrays import Array


def derived(count: Array, exposure: Array, weight: Array) -> Array:
    """Give ``r + (N - r T) / mean(T)``, whose spread is a Poisson sandwich's."""
    time = weight @ exposure
    if not time > 0:
        raise ValueError("An arm or the external source has no time at risk. Check `exposure`.")
    rate = weight @ count / time
    return rate + (count - rate * exposure) * weight.sum() / time
