"""Generated frames and formulas give patsy's matrices, and predict as they were fitted."""

import warnings

import numpy as np
import pandas as pd
import patsy
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from ..examples import model

N = 90
# `u` and `v` have missing values, and appear only where patsy drops or fills them too.
FACTORS = [
    *("x", "k", "b", "g", "site", "u", "v", "flag", "C(k)", "C(b)", "C(site, Sum)", "C(stage)"),
    *("I(x > 0)", "I(k ** 2)", "I(~b)", "I(b & (k > 1))", "np.log(k + 1)", "I(x * u)"),
    *("u.fillna(0)", "u.isna()", "v.fillna('none')", "u.fillna(u.mean())", "I(x - x.mean())"),
    *("g.cat.codes", "I(g >= 'mid')", "I(stage == '3')", "I(flag == 'Y')", "site.str[0]"),
    *("np.where(b, x, 0)", "x.where(b, 1)", "k.isin([0, 3])", "k.map({0: 1, 1: 4, 3: 2})"),
    *("pd.cut(x, [-9, 0, 9]).cat.codes", "I(k.astype(str))", "x.clip(-1, 1)", "outside"),
]
OUTCOMES = [
    "Y",
    "I(Y - x)",
    "np.exp(Y / 9)",
    "I(Y + u.fillna(0))",
    "I(Y * (stage == '3'))",
    "I(Y - u)",
]


def frame(seed, index):
    rng, row = np.random.default_rng(seed), np.arange(N)
    k = rng.permutation(np.array([0, 1, 3])[row % 3])
    columns = {
        "S": 1 * (row < 60),
        "A": 1 * (row < 30),
        "Y": rng.normal(size=N),
        "x": rng.normal(size=N),
        "k": k,
        "b": rng.random(N) < 0.5,
        "g": pd.Categorical.from_codes(rng.choice([0, 1, 2], N), ["low", "mid", "high"], True),
        "site": rng.choice(["east", "north", "west"], N).astype(object),
        "stage": k.astype(str).astype(object),
        "flag": rng.choice(["Y", ""], N).astype(object),
        "u": np.where(rng.random(N) < 0.1, np.nan, rng.normal(size=N)),
        "v": np.where(rng.random(N) < 0.1, None, rng.choice(["p", "q"], N)),
    }
    labels = {"range": row, "shuffled": rng.permutation(N), "repeated": row % 7}[index]
    return pd.DataFrame(columns).iloc[rng.permutation(N)].set_axis(labels)


TERMS = st.lists(st.sampled_from(FACTORS), min_size=1, max_size=2, unique=True).map(":".join)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    index=st.sampled_from(["range", "shuffled", "repeated"]),
    outcome=st.sampled_from(OUTCOMES),
    terms=st.lists(TERMS, min_size=1, max_size=3),
    intercept=st.sampled_from(["1", "0"]),
    subset=st.booleans(),
)
def test_matrices_outcomes_and_predictions(seed, index, outcome, terms, intercept, subset):
    data, formula = frame(seed, index), f"{outcome} ~ {intercept} + {' + '.join(terms)}"
    keep = (np.arange(N) % 9 > 0) if subset else None
    rows = data[keep] if subset else data
    scope = {"np": np, "pd": pd, "outside": np.sin(np.arange(len(rows)))}
    y, x = patsy.dmatrices(
        formula,
        rows.reset_index(drop=True),
        patsy.EvalEnvironment([scope]),
        return_type="dataframe",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about dropped rows and collinear terms
        built = model(data, formula, subset=keep, eval_env=scope)
        res = built.fit()
    assert built.data.xnames == list(x.columns)
    assert_allclose(built.exog, x, atol=1e-12)
    assert_allclose(built.endog, y.iloc[:, 0], atol=1e-12)
    assert_allclose(res.predict(rows).iloc[x.index], res.predict(), atol=1e-9)
