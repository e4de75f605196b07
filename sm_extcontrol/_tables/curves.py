"""Each group's course over continuous time."""

from .._common.curves import Curve
from .._common.errors import NoMeaningError
from .._common.sample import Sample


def curves(sample: Sample) -> dict[str, Curve]:
    """Give a curve for each group of several patients, or refuse an endpoint that has none."""
    own = {
        name: sample.response.curve(group)
        for name, group in sample.groups.items()
        if sample.n_seen(group) > 1
    }
    if None in own.values():
        raise NoMeaningError(
            "`plot_survival` is not available: it needs a Surv(time, event) outcome."
        )
    return {name: curve for name, curve in own.items() if curve}
