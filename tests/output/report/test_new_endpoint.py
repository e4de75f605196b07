"""An endpoint that the package has never seen reaches a summary and a report."""

from dataclasses import dataclass, replace

import numpy as np

from sm_extcontrol import ExternalControlModel
from sm_extcontrol._core.effects import Effect
from sm_extcontrol._core.response import Response, Statistic, Words

from ...examples import flat, model, trial
from .reading import Page


@dataclass(frozen=True, eq=False)
class WorseEye(Response):
    left: np.ndarray
    right: np.ndarray

    name = "worse_eye"
    effects = (Effect("difference", "gap in sight", mean_label="sight", method="Eyes are paired."),)
    words = Words(
        "sight in the worse eye",
        observed=(Statistic("Left eye is worse", "{lefts:count} ({lefts:share})"),),
        opening="The left eye was worse in",
        brief="{lefts:count} of {n:count}",
        assumption="Both eyes were tested alike.",
        handling="No eye was left out.",
    )

    def derive(self, rows, weight, options):
        return np.minimum(self.left, self.right), []

    def summarize(self, rows, group, options):
        lefts = self.left[group] < self.right[group]
        return {"n": len(lefts), "lefts": int(lefts.sum())}


def test_a_toy_endpoint(tmp_path):
    data = trial().assign(right=lambda d: 6 + d.x2, worse=lambda d: np.minimum(d.Y, d.right))
    plain = model(data, "worse ~ x1")
    study = plain._patients
    eyes = WorseEye(*(data[name].to_numpy()[study.order] for name in ("Y", "right")))
    res = ExternalControlModel._of(
        replace(study, sample=replace(study.sample, response=eyes)),
        replace(plain._description, endpoint=WorseEye),
        None,
    ).fit()
    lefts = (data.Y < data.right)[data.A == 1]
    cell = f"{lefts.sum()} ({lefts.mean():.1%})"
    for part in ("Endpoint: sight in the worse eye", f"Left eye is worse {cell}", "tested alike"):
        assert part in flat(res.summary())
    page = Page(res.report(tmp_path / "a.html", decimals=3))
    assert page.row("Left eye is worse")[0] == cell
    assert page.row("Gap in sight")[0] == f"{plain.fit().params['combined']:.3f}"
    for part in (f"worse in {lefts.sum()} of 60", "tested alike", "No eye", "Eyes are paired"):
        assert part in page.text
