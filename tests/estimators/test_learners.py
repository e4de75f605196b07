"""scikit-learn's learners work as its documentation shows them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import StackingClassifier, StackingRegressor
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sm_extcontrol._estimators.learners import predict_with
from sm_extcontrol._input.learner import read_learner

from ..examples import model, trial


def sample(family="gaussian"):
    return model(trial(family), family=family).fit()._analysis.derived


def score(learner, s):
    return predict_with(read_learner(learner), s)


@pytest.mark.parametrize(
    "first_step",
    [
        make_column_transformer(("passthrough", ["x1"])),
        make_column_transformer(("passthrough", make_column_selector("x1"))),
        make_column_transformer(("passthrough", [0])),
        FunctionTransformer(lambda x: x[:, :1]),
    ],
)
def test_columns_by_name_or_by_position(first_step):
    s = sample()
    x1 = s.outcome.matrix[:, 1]
    line = np.polyfit(x1[s.external], s.y[s.external], 1)
    pipeline = make_pipeline(first_step, LinearRegression())
    assert_allclose(score(pipeline, s), np.polyval(line, x1[s.trial]))


@pytest.mark.parametrize(
    ("family", "learner"),
    [
        ("gaussian", StackingRegressor([("ols", LinearRegression())])),
        ("binomial", StackingClassifier([("logit", LogisticRegression())])),
        ("binomial", RidgeClassifier()),
    ],
)
def test_stacks_and_margins_give_a_graded_score(family, learner):
    s = sample(family)
    x = s.outcome.matrix
    linear = x[s.trial] @ np.linalg.lstsq(x[s.external], s.y[s.external], rcond=None)[0]
    assert np.corrcoef(score(learner, s), linear)[0, 1] > 0.95


def test_a_classifier_without_probabilities_needs_a_binary_outcome():
    with pytest.raises(ValueError, match="is a classifier"):
        score(RidgeClassifier(), sample("poisson"))


def test_a_shuffling_splitter_is_seeded_on_a_copy():
    s, learner = sample(), LassoCV(cv=KFold(3, shuffle=True))
    seeded = LassoCV(cv=KFold(3, shuffle=True, random_state=0))
    assert_array_equal(score(learner, s), score(seeded, s))
    assert learner.cv.random_state is None
