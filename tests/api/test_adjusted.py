"""The estimate, interval and p-value that allow for interim looks."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from sm_extcontrol import ExternalControlModel, InferenceWarning, SequentialDesign
from sm_extcontrol._core.inference.base import Wald
from sm_extcontrol._core.inference.score import EffectScore
from sm_extcontrol._core.inference.stagewise import adjusted_for_looks
from sm_extcontrol._core.options import Hypothesis

from ..examples import model
from .test_sequential import ENDPOINTS, LARGER, first, look, looks

RPACT = json.loads((Path(__file__).parents[1] / "data" / "rpact_after_stopping.json").read_text())
SPENDING = {"asOF": "obrien_fleming", "asP": "pocock"}


def fit_with_z(n, z, alternative):
    """A trial of n whose estimate has the variance 1 / n, and this z."""
    treated, sign = np.arange(n) % 2 == 0, 1 if alternative == "larger" else -1
    y = np.resize([0.5, 0.5, -0.5, -0.5], n) + treated * sign * z / np.sqrt(n)
    built = ExternalControlModel(y, source=np.ones(n), treat=treated, propensity=0.5)
    return built.fit(cov_type="HC0", alternative=alternative)


@pytest.mark.qualification
@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@pytest.mark.parametrize("alternative", ["larger", "smaller"])
@pytest.mark.parametrize("case", RPACT["trials"])
def test_the_result_after_stopping_is_rpacts(case, alternative):
    fits = [fit_with_z(n, z, alternative) for n, z in zip(case["n"], case["z"], strict=True)]
    design = SequentialDesign(case["information"], SPENDING[case["spending"]])
    expected = np.array([case["median_unbiased"], *case["interval_95"]])
    if alternative == "smaller":
        expected = -expected[[0, 2, 1]]
    adjusted = design.analyse(fits).adjusted
    assert adjusted.index.tolist() == ["estimate", "ci_lower", "ci_upper", "pvalue"]
    assert_allclose(adjusted, [*expected, case["pvalue"]], rtol=0, atol=1e-6)


def test_the_estimate_is_median_unbiased_and_each_limit_errs_at_its_level():
    """The stagewise order is monotone, so its quantiles under the truth must give the truth."""
    design, amounts, truth = SequentialDesign([1, 3, 4], "pocock"), np.array([1, 3, 4]), 0.7
    rng, steps, critical = np.random.default_rng(0), [1, 2, 1], norm.isf(design.levels)
    z = rng.normal(np.multiply(truth, steps), np.sqrt(steps), (400_000, 3)).cumsum(1) / amounts**0.5
    stop = np.column_stack([z[:, :2] >= critical[:2], np.ones(len(z))]).argmax(1)
    z = z[np.arange(len(z)), stop]
    order = np.lexsort((z, -stop))
    for share, name in ((0.5, "estimate"), (0.975, "ci_lower"), (0.025, "ci_upper")):
        draw = order[int(share * len(order))]
        k, std_err = stop[draw], amounts[stop[draw]] ** -0.5
        test, hypothesis = Wald(z[draw] * std_err, std_err, np.inf), Hypothesis("larger")
        adjusted = adjusted_for_looks(test, hypothesis, amounts[: k + 1], design.levels[:k], 0.025)
        assert getattr(adjusted, name) == pytest.approx(truth, abs=0.01)


def test_there_is_none_while_the_trial_continues_and_a_later_look_changes_nothing():
    design = SequentialDesign([60, 120])
    assert design.analyse(looks(60)).adjusted is None
    with pytest.warns(InferenceWarning, match="ended the test"):
        adjusted = design.analyse(looks(60, 120, null=-1.0)).adjusted
    assert_allclose(adjusted, look(60, null=-1.0).summary_frame().iloc[-1, [0, 2, 3, 4]])


@pytest.mark.filterwarnings("ignore::sm_extcontrol.InferenceWarning")
@pytest.mark.parametrize("name", ["bounded", "risk", "odds", "hazard", "ordinal"])
def test_the_interval_and_the_pvalue_agree_with_the_verdict(name):
    make, arguments, options, _ = ENDPOINTS[name]
    options, design = LARGER | options, SequentialDesign([0.5, 1], -2)
    models = [model(first(make(), n), **arguments) for n in (60, 120)]
    side, near = (1, "ci_lower") if options["alternative"] == "larger" else (-1, "ci_upper")
    boundary = design.analyse([each.fit(**options) for each in models]).summary_frame()[near][2]
    for shift, rejects in ((-1e-3, True), (1e-3, False)):
        null = boundary + side * shift
        result = design.analyse([each.fit(**options | {"null": null}) for each in models])
        adjusted = result.adjusted
        assert result.summary_frame().decision.tolist()[0] == "continue"
        assert (result.decision == "reject") == (adjusted.pvalue <= 0.025) == rejects
        assert (side * (adjusted[near] - null) > 0) == rejects
        assert adjusted.ci_lower < adjusted.estimate < adjusted.ci_upper


def test_a_negligible_first_look_leaves_a_bounded_result_as_it_is():
    """The allowance for bias widens both limits, and stays out of the estimate."""
    fits = looks(30, 120, max_drift=0.2)
    adjusted = SequentialDesign([30, 120], -30).analyse(fits).adjusted
    assert_allclose(adjusted, fits[1].summary_frame().iloc[-1, [0, 2, 3, 4]], rtol=1e-6)


@pytest.mark.parametrize("z", [-40, -6, 12, 45])
def test_an_extreme_statistic_gives_an_ordered_finite_result(z):
    adjusted = adjusted_for_looks(Wald(z, 1, 50), Hypothesis("larger"), [1, 2], [0.0015], 0.025)
    assert -np.inf < adjusted.ci_lower <= adjusted.estimate <= adjusted.ci_upper < np.inf
    assert adjusted.pvalue == pytest.approx(0.0015 if z > 0 else 1, rel=1e-5)


def test_an_infinite_ratio_stays_infinite_and_keeps_its_finite_limit():
    test = EffectScore(np.inf, np.nan, 58.0, "binomial", 1.0, "poisson", (0.4, 0.0), (30.0, 30.0))
    adjusted = adjusted_for_looks(test, Hypothesis("larger"), [1, 2], [0.0015], 0.025)
    assert adjusted.estimate == adjusted.ci_upper == np.inf
    assert 0 < adjusted.ci_lower < test.interval(0.05)[0]
