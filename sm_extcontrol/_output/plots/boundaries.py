"""The boundaries of a design with interim looks, and a trial's path between them."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..._analyses.sequential import Looks
from ..._core.inference.spending import REJECT, GroupSequentialPlan
from ..text.sequential_design import level_text
from .canvas import BLUE, GREY, ORANGE, axes, legend_above, make_room

_LARGEST_Z = 8.0  # a larger statistic is drawn at this value


def plot_boundaries(design: GroupSequentialPlan, ax: Any = None, trial: Looks | None = None) -> Any:
    """Plot each look's critical z. With ``trial``, add its statistics, at their information."""
    ax = make_room(axes(ax))
    shares, levels = trial.schedule if trial else (design.information, design.levels)
    x, tested = 100 * np.array(shares), levels > 0
    upper = _normal_score(levels[tested])
    ax.axhline(_normal_score(design.alpha), color="0.6", ls=":", lw=1, label="Fixed design")
    ax.plot(x[tested], upper, color=BLUE, marker="o", label="Reject at or above")
    rejecting = (
        [look.number - 1 for look in trial.looks if look.decision == REJECT] if trial else []
    )
    for k, z in zip(np.flatnonzero(tested), upper, strict=True):
        offset = (-12, -14) if k in rejecting else (4, 6)  # away from the trial's own marker
        label = level_text(levels[k])
        ax.annotate(label, (x[k], z), offset, textcoords="offset points", fontsize=8, color=BLUE)
    stops = [(at, p) for at, p in zip(x[:-1], design.futility or (), strict=False) if p < 1]
    if stops:
        at, p = np.transpose(stops)
        ax.plot(at, _normal_score(p), color=ORANGE, marker="s", ls="--", label="Futile below")
    if trial:
        observed = _normal_score([look.row().pvalue for look in trial.looks])
        ax.plot(x[: len(observed)], observed, color=GREY, marker="D", ls="-.", label="This trial")
    ax.update_datalim([(0, 0)])
    ax.margins(y=0.12)
    ax.set(
        xlim=(0, 1.12 * max(x[-1], 100)),
        xlabel="Share of the planned information",
        ylabel="z, from the one-sided p-value",
    )
    ax.xaxis.set_major_formatter("{x:g}%")
    legend_above(ax)
    return ax.figure


def _normal_score(p: Any) -> Any:
    """Give ``Phi^-1(1 - p)``, limited to the range that is drawn."""
    return np.clip(-ndtri(p), -_LARGEST_Z, _LARGEST_Z)
