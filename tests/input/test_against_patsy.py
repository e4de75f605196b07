"""Generated frames and formulas give patsy's matrices, and predict as they were fitted."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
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
    # Users' functions
    *("band(stage, x)", "spelt(k)", "square(k)", "square(u)", "zero_filled(u)", "x.apply(abs)"),
    *("k.map(label)", "stage.map(early)", "x.pipe(square)", "top(g)"),
    # Text
    *("C(k.astype(str) + stage.astype(str))", "I(site + '-' + stage)", "I(k.map(str) == '3')"),
    *("site.str.upper()", "site.str.len()", "stage.str.zfill(2)", "site.str.cat(stage)"),
    *("stage.isin(['0', '3'])", "stage.astype(int)", "stage.replace('3', '1')"),
    "np.select([u > 0, u.isna()], [1, 2], 0)",
]
# These depend on the other rows in ways that a fit cannot remember.
ACROSS_ROWS = ["scaled(x)", "x.rank()", "mean_filled(u)", "pd.cut(x, 3, labels=False)"]
FUNCTIONS = {
    "band": lambda stage, x: np.where((stage == "1") | (x > 1), "high", "low"),
    "spelt": lambda k: k.astype(str) + "x",
    "square": lambda x: x**2,
    "zero_filled": lambda x: x.fillna(0),
    "label": lambda k: f"k{k}",
    "early": lambda stage: stage in "01",
    "top": lambda g: g == "high",
    "scaled": lambda x: (x - x.mean()) / x.std(),
    "mean_filled": lambda x: x.fillna(x.mean()),
}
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


ANY_FACTOR = st.sampled_from(FACTORS + ACROSS_ROWS)
TERMS = st.lists(ANY_FACTOR, min_size=1, max_size=2, unique=True).map(":".join)


@pytest.mark.qualification
@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 1000),
    index=st.sampled_from(["range", "shuffled", "repeated"]),
    outcome=st.sampled_from(OUTCOMES),
    terms=st.lists(TERMS, min_size=1, max_size=3),
    intercept=st.sampled_from(["1", "0"]),
    subset=st.booleans(),
    new=st.lists(st.integers(0, 40), min_size=1, max_size=6),
)
def test_matrices_outcomes_and_predictions(seed, index, outcome, terms, intercept, subset, new):
    data, formula = frame(seed, index), f"{outcome} ~ {intercept} + {' + '.join(terms)}"
    keep = (np.arange(N) % 9 > 0) if subset else None
    rows = data[keep] if subset else data
    scope = {"np": np, "pd": pd, "outside": np.sin(np.arange(len(rows))), **FUNCTIONS}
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

    few = rows.iloc[x.index[new]]
    if "outside" in formula or any(term in formula for term in ACROSS_ROWS):
        with pytest.raises(ValueError, match=r"depends on all the rows|values for \d+ rows"):
            res.predict(few)
    else:
        assert_allclose(res.predict(few), res.predict().iloc[new], atol=1e-9)
