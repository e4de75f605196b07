"""Data and shorthand shared by the tests and the benchmarks."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from sm_extcontrol import ExternalControlModel, datasets

DATA = Path(__file__).parent / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text())
FORMULA = "Y ~ x1 + x2 + sex"
FAMILIES = ("gaussian", "binomial", "poisson")


def reference_data(name):
    case = EXPECTED[name]
    if name != "nsw_cps":
        return pd.read_csv(DATA / case["file"])
    data = datasets.load_nsw_cps()
    return pd.concat([data[data.S == 1], data[data.S == 0].iloc[:: case["external_step"]]])


def reference_model(name, **changes):
    case = EXPECTED[name]
    given = {"participation": case["participation"], "propensity": case["propensity"]} | changes
    return model(reference_data(name), case["formula"], **given)


def model(data, formula=FORMULA, **given):
    given = {"source": "S", "treat": "A", "propensity": 0.5, "eval_env": 1} | given
    return ExternalControlModel.from_formula(formula, data, **given)


def trial(family="gaussian", n_trial=120, n_external=200, seed=0, drift=0.0, varying=False):
    """Synthetic data in shuffled order, with shifted external covariates."""
    rng = np.random.default_rng(seed)
    n = n_trial + n_external
    s = (np.arange(n) < n_trial).astype(int)
    x1, x2 = rng.normal(size=(2, n)) + 0.3 * (1 - s)
    sex = rng.integers(2, size=n)
    e = np.where(sex == 1, 0.65, 0.4) if varying else np.full(n, 0.5)
    a = s * (rng.random(n) < e if varying else np.arange(n) % 2)
    linear = 0.6 * x1 - 0.4 * x2 + 0.3 * sex + 0.15 * x1**2 + 0.5 * a + drift * (1 - s)
    y = {
        "gaussian": lambda: 5 + 2 * linear + rng.normal(size=n),
        "binomial": lambda: (rng.random(n) < expit(linear - 0.4)).astype(int),
        "poisson": lambda: rng.poisson(np.exp(0.5 + 0.6 * linear)),
    }[family]()
    site = rng.choice(["north", "south", "west"], n)
    columns = {"Y": y, "x1": x1, "x2": x2, "sex": sex, "site": site, "e": e, "S": s, "A": a}
    return pd.DataFrame(columns).iloc[rng.permutation(n)].reset_index(drop=True)


def with_dropout(data, seed=1):
    lost = np.random.default_rng(seed).random(len(data)) < expit(-1.3 + 0.6 * data.x1)
    return data.assign(Y=data.Y.mask(lost))


def assert_same(first, second, rtol=1e-9):
    np.testing.assert_allclose(first.summary_frame(), second.summary_frame(), rtol=rtol, atol=1e-14)
    np.testing.assert_allclose(first.lambda_, second.lambda_, rtol=rtol, atol=1e-12)


def flat(summary):
    """The text of a summary, without its line breaks."""
    return " ".join(str(summary).split())
