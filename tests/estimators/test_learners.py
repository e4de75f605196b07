"""scikit-learn's learners work as its documentation shows them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import RandomForestRegressor, StackingClassifier, StackingRegressor
from sklearn.linear_model import LassoCV, LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sm_extcontrol import DataWarning
from sm_extcontrol._estimators.prognostic import learner_notes, predict_with
from sm_extcontrol._input.options import read_learner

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


def test_learners_inside_a_grid_are_seeded_on_a_copy():
    def grid(**seed):
        forests = [RandomForestRegressor(3, **seed), RandomForestRegressor(4, **seed)]
        return GridSearchCV(make_pipeline(LinearRegression()), {"linearregression": forests}, cv=2)

    s, learner = sample(), grid()
    assert_array_equal(score(learner, s), score(grid(random_state=0), s))
    assert learner.param_grid["linearregression"][0].random_state is None


def test_a_learner_that_cloning_leaves_fitted_gets_a_warning():
    frozen = pytest.importorskip("sklearn.frozen")
    data = trial()
    forest = RandomForestRegressor(3).fit(data[["x1", "x2", "sex"]].to_numpy(), data.Y)
    kept = frozen.FrozenEstimator(forest)
    for learner in (kept, make_pipeline(FunctionTransformer(), kept)):
        with pytest.warns(DataWarning, match="trial's outcomes"):
            model(data).fit(prognostic=learner)
    assert forest.random_state is None
    assert not learner_notes(make_pipeline(FunctionTransformer(), forest))


class Constrained(LinearRegression):
    """Takes constraints, and refuses names, as xgboost documents."""

    def __init__(self, monotone_constraints=None, interaction_constraints=None):
        super().__init__()
        self.monotone_constraints = monotone_constraints
        self.interaction_constraints = interaction_constraints

    def fit(self, x, y):
        assert list(x.columns) == ["site(T.south)", "site(T.west)", "x1"]
        return super().fit(x, y)


@pytest.mark.parametrize(
    "given", [{"monotone_constraints": {"x1": 1}}, {"interaction_constraints": [["x1"]]}]
)
def test_constraints_by_name(given):
    s = model(trial(), "Y ~ x1 + site").fit()._analysis.derived
    assert_allclose(score(Constrained(**given), s), score(LinearRegression(), s))


def test_a_shuffling_splitter_is_seeded_on_a_copy():
    s, learner = sample(), LassoCV(cv=KFold(3, shuffle=True))
    seeded = LassoCV(cv=KFold(3, shuffle=True, random_state=0))
    assert_array_equal(score(learner, s), score(seeded, s))
    assert learner.cv.random_state is None
