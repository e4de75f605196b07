"""An endpoint that the package has never seen goes from a formula to a report and a saved file."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sm_extcontrol import ExternalControlResults
from sm_extcontrol._core.effects import Effect
from sm_extcontrol._core.response import Response, Statistic, Words
from sm_extcontrol._input.records.catalogue import READERS
from sm_extcontrol._input.records.reader import Reader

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


class EyesReader(Reader):
    word, no_dropout = "Eyes", "both eyes are always tested"

    def split(self, left):
        call = re.fullmatch(r"Eyes\((\w+), (\w+)\)", left)
        return call and call.groups()

    def read(self, given):
        return self.endpoint(*(part.numbers() for part in given.parts)), []


@pytest.fixture
def data():
    READERS.append(EyesReader(WorseEye))
    yield trial().assign(right=lambda d: 6 + d.x2, worse=lambda d: np.minimum(d.Y, d.right))
    READERS.pop()


def test_a_toy_endpoint_is_reported(data, tmp_path):
    plain, res = model(data, "worse ~ x1"), model(data, "Eyes(Y, right) ~ x1").fit()
    lefts = (data.Y < data.right)[data.A == 1]
    cell = f"{lefts.sum()} ({lefts.mean():.1%})"
    for part in ("Endpoint: sight in the worse eye", f"Left eye is worse {cell}", "tested alike"):
        assert part in flat(res.summary())
    page = Page(res.report(tmp_path / "a.html", decimals=3))
    assert page.row("Left eye is worse")[0] == cell
    assert page.row("Gap in sight")[0] == f"{plain.fit().params['combined']:.3f}"
    for part in (f"worse in {lefts.sum()} of 60", "tested alike", "No eye", "Eyes are paired"):
        assert part in page.text


def test_it_is_saved_loaded_and_fitted_again(data, tmp_path):
    res = model(data, "Eyes(Y, right) ~ x1").fit()
    res.save(tmp_path / "eyes.pickle")
    loaded = ExternalControlResults.load(tmp_path / "eyes.pickle")
    assert loaded.to_json() == res.to_json()
    expected = model(data, "worse ~ x1").fit(cross_fit=True).params
    assert_allclose(loaded.model.fit(cross_fit=True).params, expected)


@dataclass(frozen=True, eq=False)
class CentredEye(WorseEye):
    """Like a hazard ratio, it has no arm means: each source's controls are centred at zero."""

    effects = (Effect("difference", "gap in sight", mean_label=None),)

    def derive(self, rows, weight, options):
        y = np.minimum(self.left, self.right)
        y[rows.trial] -= y[rows.trial_controls].mean()
        y[rows.external] -= y[rows.external].mean()
        return y, []


@pytest.mark.parametrize("endpoint", [WorseEye, CentredEye])
def test_it_cannot_borrow_until_it_defines_the_drift(data, endpoint):
    READERS[-1] = EyesReader(endpoint)
    eyes = model(data, "Eyes(Y, right) ~ x1")
    with pytest.raises(ValueError, match=f"{endpoint.__name__}.derive_sources"):
        eyes.fit(cross_fit=True, max_drift=0.1)
    with pytest.raises(ValueError, match="does not define the drift"):
        eyes.fit(cross_fit=True).drift  # noqa: B018


def test_it_borrows_once_it_defines_the_drift_but_not_yet_by_source(data, monkeypatch):
    monkeypatch.setattr(WorseEye, "derive_sources", lambda self, *given: self.derive(*given)[0])
    eyes, plain = (
        model(data, f"{left} ~ x1").fit(cross_fit=True, max_drift=0.1)
        for left in ("Eyes(Y, right)", "worse")
    )
    assert_allclose(eyes.drift, plain.drift)
    data["study"] = np.where(data.S == 1, "trial", np.where(data.index % 2, "north", "south"))
    by_source = model(data, "Eyes(Y, right) ~ x1", source="study", trial="trial")
    with pytest.raises(ValueError, match=r"WorseEye\.derive_each_source"):
        by_source.fit(cross_fit=True, heterogeneity=0.1)


def test_it_gets_the_shared_refusals(data):
    for given, reason in (({"dropout": "~ x1"}, "always tested"), ({"exposure": "x2"}, "Use one")):
        with pytest.raises(ValueError, match=reason):
            model(data, "Eyes(Y, right) ~ x1", **given)
    with pytest.raises(ValueError, match=r"worse eye\) has neither"):
        model(data, "Eyes(Y, right) ~ x1").fit(at=3)
