"""Missing outcomes."""

import numpy as np
import pytest

from sm_extcontrol import simulate

from ... import scenarios
from ...examples import FAMILIES, assert_same, flat, model, trial, with_dropout


@pytest.mark.parametrize("family", FAMILIES)
def test_nothing_changes_when_nothing_is_missing(family):
    data = trial(family)
    assert_same(model(data, family=family, dropout="~ x1").fit(), model(data, family=family).fit())


def test_patients_stay_and_the_assumption_is_stated():
    data = with_dropout(trial())
    res = model(data, dropout="~ x1", missing="raise").fit()
    assert res.nobs == len(data)
    assert np.isnan(res.model.endog).sum() == data.Y.isna().sum()
    assert "missing at random" in flat(res.summary())
    assert res.to_dict()["counts"]["outcome_missing"]["treated"] == data.Y[data.A == 1].isna().sum()


def test_unbiased_where_complete_cases_are_not():
    weighted, complete = (
        simulate(scenarios.dropping_out(modelled), 500, rng=0).summary_frame().loc["combined"]
        for modelled in (True, False)
    )
    assert abs(weighted["bias"]) < 3 * weighted["bias_mcse"]
    assert abs(weighted["coverage"] - 0.95) < 3 * weighted["coverage_mcse"]
    assert abs(complete["bias"]) > 10 * complete["bias_mcse"]
